"""Prints a benchmark's results as they stand in the docs."""

from collections.abc import Iterable, Sequence


def table(title: str, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """A Markdown table; each row appears as soon as it is known."""
    print(f"\n{title}\n")
    for row in (header, ["---"] * len(header)):
        print(f"| {' | '.join(row)} |")
    for values in rows:
        print(f"| {' | '.join(map(str, values))} |", flush=True)
