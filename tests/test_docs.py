"""The docs' commands, snippets and links. The tutorial runs in test_install.py."""

import re
import subprocess
import tomllib

import pytest
import typer.main

from benchmarks.alarms import thresholds
from packtherm import generate
from packtherm.cli import app
from packtherm.images.board import load_board
from packtherm.pack.load import pack_from_tables, parse_pack
from packtherm.pack.schema import PackFile
from tests.docs_blocks import PAGES, ROOT, blocks, command_lines

COMMANDS = typer.main.get_command(app).commands
FIRST_PACK = blocks(ROOT / "docs" / "pack-file.md", "toml")[0][2]


def every(*languages):
    return [
        pytest.param(body, id=page.stem)
        for page in PAGES
        for _, _, body in blocks(page, *languages)
    ]


def test_each_command_line_in_the_docs_and_the_help_is_one_that_the_parser_takes():
    bodies = [param.values[0] for param in every("sh", "console")]
    bodies += [command.help.partition("Example:")[2] for command in COMMANDS.values()]
    lines = [line for body in bodies for line in command_lines(body)]
    assert {name for name, *_ in lines} == set(COMMANDS)
    for name, *arguments in lines:
        COMMANDS[name].make_context(name, arguments)


@pytest.mark.parametrize("body", every("toml"))
def test_each_toml_block_is_valid_in_a_pack_file_or_a_board(body, tmp_path):
    tables = tomllib.loads(body)
    if "base" in tables:
        (tmp_path / "board.toml").write_text(body)
        assert load_board(tmp_path)
    else:
        assert pack_from_tables(tomllib.loads(FIRST_PACK) | tables, "snippet").cells


@pytest.mark.parametrize("body", every("python"))
def test_each_python_block_runs(body, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    generate(parse_pack(FIRST_PACK, "pack.toml"), "generated")
    names = {}
    exec(body, names)
    for name, function in names.items():
        if name.startswith("test_"):
            function()
    assert "packtherm" in names


@pytest.mark.parametrize("numeric", ["float", "fixed"])
def test_the_c_snippet_builds(tmp_path, numeric):
    generate(parse_pack(FIRST_PACK, "pack.toml"), tmp_path, numeric=numeric)
    (tmp_path / "snippet.c").write_text(blocks(ROOT / "docs" / "c-api.md", "c")[0][2])
    command = [
        "gcc",
        "-std=c99",
        "-Wall",
        "-Wextra",
        "-Werror",
        "-includeunistd.h",
        *tmp_path.glob("*.c"),
        "-o",
        tmp_path / "a",
    ]
    assert subprocess.run(command, capture_output=True, text=True).stderr == ""


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_each_link_leads_somewhere(page):
    for name, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / name if name else page
        assert target.exists(), name
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(), re.M)
            assert anchor in [
                re.sub(r"[^\w\- ]", "", h.lower()).replace(" ", "-") for h in headings
            ]


def test_the_docs_name_every_key_of_the_pack_file():
    text = "".join(page.read_text() for page in PAGES)
    schema = PackFile.model_json_schema()
    keys = {
        key for table in (schema, *schema["$defs"].values()) for key in table.get("properties", ())
    }
    assert [
        key for key in sorted(keys) if not re.search(rf"[`.\[]{key}[`\] ]|^{key} =", text, re.M)
    ] == []


@pytest.mark.parametrize("page", thresholds.PAGES)
def test_the_table_of_thresholds_is_that_of_the_code(page):
    table = (ROOT / "docs" / page).read_text().partition("| Name | Value | Reason |\n")[2]
    rows = [line[2:-2].split(" | ") for line in table.splitlines()[1:]]
    assert rows == thresholds.rows(thresholds.PAGES[page])
