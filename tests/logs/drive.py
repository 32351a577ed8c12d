"""Half an hour of two cells, a row every 10 s, and ways to write it down."""

from datetime import datetime, timedelta

import numpy as np
import pytest

from tests.logs.support import read, small_pack

ROWS = np.arange(181)
TIME = 10 * ROWS
AMPS = np.array([0, 100, 100, 20, 20, -60])[ROWS // 6 % 6]
VOLTS = np.round(3.95 - 0.0012 * AMPS - 0.0004 * ROWS, 3)
TOP1 = np.round(25.3 + 0.035 * ROWS + 0.3 * np.sin(1.7 * ROWS), 1)
TOP2 = np.round(24.8 + 0.030 * ROWS + 0.3 * np.cos(2.3 * ROWS), 1)
NET_AH = AMPS[:-1].sum() * 10 / 3600

COLUMNS = {
    "Current (A)": AMPS,
    "Cell 1 (V)": VOLTS,
    "Cell 2 (V)": VOLTS,
    "T1 (C)": TOP1,
    "T2 (C)": TOP2,
}
SECONDS = {"Time (s)": TIME}
SENSORS = {"cell1_top_C": "T1", "cell2_top_C": "T2"}
ELECTRICAL = "resistance_mohm = 1.2\nocv_soc = [0, 0.1, 1]\nocv_V = [3.0, 3.5, 4.2]\n"
PACK = small_pack(cells=2, electrical=ELECTRICAL)


def moments(start="2025-06-14 10:00", seconds=TIME):
    return [datetime.fromisoformat(start) + timedelta(seconds=float(each)) for each in seconds]


def stamps(form="%Y-%m-%d %H:%M:%S", start="2025-06-14 10:00", seconds=TIME):
    return [moment.strftime(form) for moment in moments(start, seconds)]


def each(form, values):
    return [form.format(value) for value in values]


def whole(values, scale):
    return np.rint(values * scale).astype(int)


def put(values, where, value):
    changed = np.array(values, object)
    changed[where] = value
    return changed


def text(columns, separator=",", rows=slice(None), header=True):
    """A table. A column that is one value has it in every row."""
    count = max(len(values) for values in columns.values() if np.ndim(values))
    filled = [values if np.ndim(values) else [values] * count for values in columns.values()]
    lines = [list(columns)] * header + list(zip(*filled, strict=True))[rows]
    quoted = ([f'"{v}"' if separator in str(v) else str(v) for v in line] for line in lines)
    return "".join(separator.join(line) + "\n" for line in quoted)


def timed(time, **more):
    """The drive under the time columns `time`."""
    return text(time | COLUMNS, **more)


def changed(columns, without=""):
    """The drive with other or further columns, and without those whose labels start so."""
    kept = {k: v for k, v in COLUMNS.items() if not k.startswith(tuple(without.split()))}
    return text(SECONDS | kept | columns)


def read_drive(folder, *contents, columns=None, pack=PACK, **options):
    return read(folder, *contents, pack=pack, columns=SENSORS | (columns or {}), **options)


def assert_is_the_drive(log, volts=True, lost=()):
    """`lost` are rows in which values may be missing, but not wrong."""
    assert len(log) == TIME[-1] + 1
    found = np.column_stack([log.current_A, log.reading_C, log.voltage_V])[::10]
    expected = np.column_stack([AMPS, TOP1, TOP2, VOLTS, VOLTS])
    excused = np.isin(ROWS, ROWS[lost] if lost != () else [])[:, None] & np.isnan(found)
    used = slice(None if volts else 3)
    assert np.where(excused, expected, found)[:, used] == pytest.approx(expected[:, used], abs=1e-3)
