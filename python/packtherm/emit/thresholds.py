"""The table of thresholds as C macros."""

import re
import textwrap
from collections.abc import Iterable, Iterator

from packtherm.diagnostics import thresholds, voltage_thresholds
from packtherm.diagnostics.threshold import Count, Duration, Threshold, TimeConstant, thresholds_of
from packtherm.emit.literals import quantity
from packtherm.pack.pack import Pack


def _macro(name: str, value: Threshold, step_s: float, fixed: bool) -> tuple[str, str]:
    if isinstance(value, Duration):
        return name.removesuffix("_S") + "_STEPS", f"{value.steps(step_s)}u"
    if isinstance(value, TimeConstant):
        return name.removesuffix("_S") + "_BITS", str(value.bits(step_s))
    return name, f"{int(value)}u" if isinstance(value, Count) else quantity(value, fixed)


def used_thresholds(
    pack: Pack, fixed: bool, sources: Iterable[str]
) -> Iterator[tuple[str, str, list[str]]]:
    """The name, the value and the lines of the comment of each macro that `sources` use."""
    used = set(re.findall(rf"\b{pack.prefix.upper()}_(\w+)", "\n".join(sources)))
    for name, value in thresholds_of(thresholds, voltage_thresholds).items():
        macro, text = _macro(name, value, pack.step_s, fixed)
        if macro in used:
            comment = f"{value:g} {value.unit}".strip() + f". {value.reason}"
            yield macro, text, textwrap.wrap(comment, 93)
