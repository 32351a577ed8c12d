"""The fenced blocks of the README and the docs."""

import re
import shlex
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, *languages):
    """(language, the paragraph before it, its content) for each block in these languages."""
    found = re.findall(
        r"((?:[^\n`][^\n]*\n|`[^`][^\n]*\n)*)\n```(\w*)\n(.*?)^```$", page.read_text(), re.S | re.M
    )
    return [(language, before, body) for before, language, body in found if language in languages]


def command_lines(body):
    """The arguments of each packtherm command in a block."""
    lines = (shlex.split(line, comments=True) for line in body.replace("\\\n", " ").splitlines())
    return [line[1:] for line in lines if line[:1] == ["packtherm"]]
