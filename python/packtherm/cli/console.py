"""What commands print. Results go to standard output; progress and remarks to standard error."""

import dataclasses
import json
import math
import re
import sys
import time
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

from packtherm.progress import Progress, silent

_CONTROL = re.compile(r"[\x00-\x09\x0b-\x1f\x7f-\x9f]")
_LINE_EVERY_S = 5.0


def _inert(text: str) -> str:
    """Users' names may hold control characters, which a terminal would obey."""
    return _CONTROL.sub(lambda found: repr(found[0])[1:-1], text)


def say(text: str = "") -> None:
    """A line of the result."""
    print(_inert(text))


def complain(kind: str, *texts: str) -> None:
    """Errors, warnings or notes."""
    for text in texts:
        print(_inert(f"{kind}: {text}"), file=sys.stderr)


def table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Aligned columns: the first to the left, the others to the right."""
    lines = [[str(cell) for cell in row] for row in (header, *rows)]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    for first, *rest in lines:
        others = (cell.rjust(width) for cell, width in zip(rest, widths[1:], strict=True))
        say("  ".join([first.ljust(widths[0]), *others]))


def _plain(value: Any) -> Any:
    if dataclasses.is_dataclass(value):
        value = {field.name: getattr(value, field.name) for field in dataclasses.fields(value)}
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def print_json(result: object, **more: object) -> None:
    """A dataclass or dict as one JSON object. What is not a finite number becomes null."""
    print(json.dumps(_plain(result) | _plain(more), indent=2))


def _progress_lines() -> Progress:
    """A line when a task first begins, and another every few seconds."""
    begun: set[str] = set()
    started_s = last_s = time.monotonic()

    def show(task: str, done: int, total: int) -> None:
        nonlocal last_s
        if task not in begun or time.monotonic() - last_s > _LINE_EVERY_S:
            begun.add(task)
            last_s = time.monotonic()
            share = done / max(total, 1)
            complain("progress", f"{task}: {share:.0%}, after {last_s - started_s:.0f} s")

    return show


@contextmanager
def progress_bar(in_pipe: bool = False) -> Iterator[Progress]:
    """A bar for the task at hand if standard error is a terminal; else lines, with `in_pipe`."""
    if not sys.stderr.isatty():
        yield _progress_lines() if in_pipe else silent
        return
    from rich import progress
    from rich.console import Console

    columns = (
        progress.SpinnerColumn(),
        progress.TextColumn("{task.description}", markup=False),
        progress.BarColumn(),
        progress.TaskProgressColumn(),
        progress.TimeRemainingColumn(),
    )
    with progress.Progress(*columns, console=Console(stderr=True), transient=True) as bars:
        bar = bars.add_task("Starting", total=None)

        def show(task: str, done: int, total: int) -> None:
            if task != bars.tasks[bar].description or done < bars.tasks[bar].completed:
                bars.reset(bar, description=task)
            bars.update(bar, completed=done, total=total)

        yield show
