"""`packtherm charge` on several packs and chargers: python -m benchmarks.limit.charges

The cases are chosen to show where the sensor rule wins, too.
"""

import time
from collections.abc import Iterator
from typing import Any

import packtherm
from benchmarks.markdown import table
from packtherm.pack.load import pack_from_tables, pack_tables
from packtherm.pack.pack import Pack


def _cases() -> Iterator[tuple[str, Pack, dict[str, Any]]]:
    example, thermostat = packtherm.example_pack("fast-charge"), {"pump_above_C": 30.0}
    yield "The example", example, thermostat
    yield "Cell 4 is weak", example, thermostat | {"weak_cell": 4}
    yield "From 40 °C alone", example, thermostat | {"start_C": 40.0}
    tables = pack_tables(example)
    unfitted = tables | {"uncertainty": {"coverage_percent": 99, "load_W": 40}}
    yield "Default `[uncertainty]`", pack_from_tables(unfitted, "unfitted"), thermostat
    untabled = tables | {"limit": {"max_C": 45}}
    yield "No table", pack_from_tables(untabled, "untabled"), thermostat | {"charger_A": 200.0}


def _row(name: str, pack: Pack, options: dict[str, Any]) -> tuple[object, ...]:
    start_s = time.process_time()
    found = packtherm.charge(pack, **options)
    minutes = (f"{rule.mean_time_s / 60:.1f}" for rule in found.rules)
    return name, *minutes, found.packtherm.unsafe_packs, f"{time.process_time() - start_s:.0f}"


if __name__ == "__main__":
    rules = [f"{rule}, min" for rule in ("packtherm", "Perfect knowledge", "Sensor rule")]
    header = ["Case", *rules, "Unsafe packs of 100", "CPU time, s"]
    table("Mean time from 10 to 80 %", header, (_row(*case) for case in _cases()))
