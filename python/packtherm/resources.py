"""Finds the templates, firmware, boards and examples, in a wheel and in a checkout."""

from pathlib import Path


def resource(*parts: str) -> Path:
    """The path of something shipped with the package, named as in the repository's top folder."""
    package = Path(__file__).resolve().parent
    bundled = package / "_data"
    return (bundled if bundled.is_dir() else package.parents[1]).joinpath(*parts)


def example_names() -> list[str]:
    """The names of the example packs."""
    return sorted(path.stem for path in resource("examples").glob("*.toml"))
