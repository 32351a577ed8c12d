"""The tables of thresholds in the docs: python -m benchmarks.alarms.thresholds"""

from types import ModuleType

from benchmarks.markdown import table
from packtherm.diagnostics import thresholds, voltage_thresholds
from packtherm.diagnostics.threshold import thresholds_of

PAGES = {"diagnostics.md": thresholds, "voltage-alarms.md": voltage_thresholds}


def _number(value: float) -> str:
    """Small powers of two read better as fractions."""
    parts = 1 / value if value > 0 else 0.0
    return f"1/{parts:g}" if parts in [2.0**bits for bits in range(4, 20)] else f"{value:g}"


def rows(module: ModuleType) -> list[list[str]]:
    """Each threshold's name, its value with the unit, and its reason."""
    return [
        [f"`{name}`", f"{_number(value)} {value.unit}".strip(), value.reason]
        for name, value in thresholds_of(module).items()
    ]


if __name__ == "__main__":
    for page, each in PAGES.items():
        table(page, ["Name", "Value", "Reason"], rows(each))
