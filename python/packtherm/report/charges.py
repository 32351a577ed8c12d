"""The page that draws the three charges of `packtherm charge`."""

import numpy as np

from packtherm.arrays import Floats
from packtherm.charging.loop import TRACED
from packtherm.charging.results import ChargeStudy, describe_conditions, describe_sensor_rule
from packtherm.pack.pack import Pack
from packtherm.report.shell import render_page

_MAX_POINTS = 600


def _curves(trace: Floats, step_s: float) -> dict[str, list[float | None]]:
    """One charge [step, quantity], up to its end. A pack without a table has no `permitted_A`."""
    steps = int(np.isfinite(trace[:, 0]).sum())
    shown = np.unique(np.linspace(0, steps - 1, _MAX_POINTS).round().astype(int))
    columns = {"minutes": shown * step_s / 60, **dict(zip(TRACED, trace[shown].T, strict=True))}
    columns["soc"] = 100 * columns["soc"]
    return {
        name: [round(value, 2) if np.isfinite(value) else None for value in column.tolist()]
        for name, column in columns.items()
    }


def charges_page(pack: Pack, found: ChargeStudy) -> bytes:
    """One file that opens offline."""
    assert pack.spec.limit
    starts = range(len(found.conditions.start_C))
    data = {
        "max_C": pack.spec.limit.max_C,
        "names": [rule.name for rule in found.rules],
        "charges": [[_curves(each[..., n], found.step_s) for each in found.traces] for n in starts],
    }
    return render_page(
        "charges.html.j2",
        data=data,
        scripts=["charges.js"],
        pack=pack,
        found=found,
        conditions=describe_conditions(pack, found.conditions),
        sensor_rule=describe_sensor_rule(pack, found.sensor_settings),
    )
