"""Breaks the long lines of generated C, whose length depends on the prefix and the numbers."""

import re
from collections.abc import Iterator

_WIDTH, _INDENT = 100, 4
_BREAKS = (" || ", " && ", " ? ", " : ", ", ", " > ", " < ", " >= ", " <= ", " + ", " - ", " = ")
_TOKENS = re.compile("|".join([r"/\*.*?(?:\*/|$)", r"[(){}\[\]]", *map(re.escape, _BREAKS)]))


def _pieces(line: str, indent: str) -> Iterator[str]:
    while len(line) > _WIDTH:
        depth, places = 0, []
        for token in _TOKENS.finditer(line):
            depth += (token[0] in "({[") - (token[0] in ")}]")
            if token[0] in _BREAKS and _WIDTH // 3 < token.end() <= _WIDTH + 1:
                # The outermost operator, and of those the loosest and the last.
                places.append((depth + (token[0] == " = "), _BREAKS.index(token[0]), -token.end()))
        if not places or line[(end := -min(places)[2]) :].startswith("/*"):
            break
        yield line[: end - 1]
        line = indent + line[end:]
    yield line


def wrapped(text: str) -> str:
    """The same code. Comments, directives and lines with strings stay as they are."""
    lines: list[str] = []
    in_comment = False
    for line in text.split("\n"):
        code = line.lstrip()
        plain = not (in_comment or code.startswith("#") or code.endswith("\\") or '"' in code)
        indent = " " * (len(line) - len(code) + _INDENT)
        lines += _pieces(line, indent) if plain and len(indent) < _WIDTH // 4 else [line]
        if marks := re.findall(r"/\*|\*/", line):
            in_comment = marks[-1] == "/*"
    return "\n".join(lines)
