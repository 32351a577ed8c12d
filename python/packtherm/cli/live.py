"""What `monitor` shows."""

import math
import signal
import sys
from collections.abc import Iterator
from contextlib import ExitStack, suppress
from enum import IntFlag

from rich.console import Console, Group
from rich.live import Live
from rich.table import Table
from rich.text import Text

from packtherm.chain.client import Round
from packtherm.cli.console import complain, say
from packtherm.errors import CheckError
from packtherm.estimates import Alarm, Status
from packtherm.files import stop_signals
from packtherm.pack.pack import Pack

_NUMBERS = {
    "max °C": "max_C",
    "± K": "max_margin_K",
    "min °C": "min_C",
    "core °C": "core_C",
    "heat W": "heat_W",
    "extra W": "extra_heat_W",
}
_HEADER = ("cell", *_NUMBERS, "alarm", "status")
_LINES_AROUND_TABLE = 8


def _words(bits: IntFlag) -> str:
    return ", ".join(str(bit.name).lower().replace("_", " ") for bit in bits)


def _row(pack: Pack, result: Round, cell: int) -> list[str]:
    numbers, status = [""] * len(_NUMBERS), _words(Status(int(result.status[cell])))
    if found := result.summaries.get(cell):
        values = (getattr(found, name) for name in _NUMBERS.values())
        numbers = ["" if math.isnan(value) else f"{value:z.2f}" for value in values]
        if 1 <= found.bad_sensor <= len(pack.fed[cell]):
            status += f" ({pack.sensors[pack.fed[cell][found.bad_sensor - 1]].name!r})"
    return [str(cell + 1), *numbers, _words(Alarm(int(result.alarm[cell]))), status]


def _by_urgency(result: Round) -> list[int]:
    """Cells in alarm, then the silent ones, then the hottest."""
    hottest_C = {cell: summary.max_C for cell, summary in result.summaries.items()}
    cells = range(len(result.status))
    return sorted(cells, key=lambda c: (not result.alarm[c], c in hottest_C, -hottest_C.get(c, 0)))


def _headline(time_s: float, result: Round) -> str:
    parts = [f"{len(result.summaries)} of {len(result.status)} cells"]
    if result.summaries:
        hottest = max(result.summaries.values(), key=lambda summary: summary.max_C)
        margin = "" if math.isnan(hottest.max_margin_K) else f", ± {hottest.max_margin_K:.2f} K"
        parts.append(f"hottest {hottest.max_C:.2f} °C in cell {hottest.number}{margin}")
    if not math.isnan(result.limit_A):
        parts.append(f"limit {result.limit_A:.1f} A")
    for sign, own_A in (("charge", result.charge_limit_A), ("discharge", result.discharge_limit_A)):
        if abs(own_A - result.limit_A) > 0:
            parts.append(f"{sign} {own_A:.1f} A")
    alarms = (f"cell {c + 1} {_words(Alarm(int(a)))}" for c, a in enumerate(result.alarm) if a)
    parts += [f"ALARM {alarm}" for alarm in alarms]
    seen = Status(0)
    for status in set(result.status.tolist()):
        seen |= status
    return f"{time_s:.10g} s: " + "; ".join([*parts, _words(seen)] if seen else parts)


def _screen(pack: Pack, time_s: float, result: Round, lines: int) -> Group:
    table = Table(box=None)
    for name in _HEADER:
        table.add_column(name, justify="left" if name in {"alarm", "status"} else "right")
    for cell in sorted(_by_urgency(result)[: max(lines - _LINES_AROUND_TABLE, 3)]):
        style = "bold red" if result.alarm[cell] else "yellow" if result.status[cell] else None
        table.add_row(*map(Text, _row(pack, result, cell)), style=style)
    return Group(Text(_headline(time_s, result)), table)


def show_rounds(pack: Pack, rounds: Iterator[tuple[float, Round]]) -> None:
    """A live table on a terminal, and a line a step elsewhere, until the end or Ctrl-C.

    Raises `CheckError` then if the chain was not the pack's, or if a cell never reported.
    """
    faults: list[str] = []
    silent = None
    with suppress(KeyboardInterrupt), ExitStack() as stack:
        for number in stop_signals():  # A closed terminal ends it as Ctrl-C does.
            if signal.getsignal(number) != signal.SIG_IGN:  # Not under nohup.
                before = signal.signal(number, signal.default_int_handler)
                stack.callback(signal.signal, number, before)
        console = Console()
        live = Live(console=console, auto_refresh=False) if sys.stdout.isatty() else None
        if live:
            stack.enter_context(live)
        for time_s, result in rounds:
            news = [fault for fault in result.faults if fault not in faults]
            faults += news
            complain("warning", *news)
            silent = (set(range(len(pack.cells))) if silent is None else silent) - {
                *result.summaries
            }
            if live:
                live.update(_screen(pack, time_s, result, console.height), refresh=True)
            else:
                say(_headline(time_s, result))
                sys.stdout.flush()
    if faults:
        raise CheckError("\n".join(faults))
    if silent:
        raise CheckError(
            f"cell {min(silent) + 1} never reported; check its power, image and up link"
        )
