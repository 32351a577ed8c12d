import re

import packtherm
from tests.docs_blocks import ROOT

PACKAGE = ROOT / "python" / "packtherm"


def test_imports_run_one_way_in_the_order_that_the_architecture_page_gives():
    page = (ROOT / "docs" / "architecture.md").read_text()
    order = re.findall(r"^\| `(\w+)` \|", page, re.M)
    helpers = {path.stem for path in PACKAGE.glob("*.py")} - set(order)
    assert set(order) >= {path.parent.name for path in PACKAGE.glob("*/__init__.py")}
    backward = []
    for path in PACKAGE.rglob("*.py"):
        home = path.relative_to(PACKAGE).parts[0].removesuffix(".py")
        allowed = helpers | set(order[: order.index(home) + 1] if home in order else ())
        imported = set(re.findall(r"^\s*from packtherm\.(\w+)", path.read_text(), re.M))
        if not home.startswith("__"):
            backward += [f"{path.name} imports {name}" for name in imported - allowed]
    assert backward == []


def test_each_public_name_loads_and_is_documented():
    docs = "".join(page.read_text() for page in (ROOT / "docs").glob("*.md"))
    for name in packtherm.__all__:
        assert getattr(packtherm, name).__name__ == name
        assert getattr(packtherm, name).__doc__
        assert re.search(rf"[`.]{name}\b", docs), name
