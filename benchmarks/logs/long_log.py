"""Time and peak memory of `packtherm replay --filter c` on long logs.

    python -m benchmarks.logs.long_log

Exits with 1 if a million rows take 500 MB, or if the time per row grows with the length.
"""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

import packtherm

ROWS = (250_000, 1_000_000)
LIMIT_MB = 500
CASES = (("paper-sparse", 1.0), ("paper", 1.0), ("paper", 0.9))  # An example, and s between rows.


def write_log(pack: packtherm.Pack, path: Path, rows: int, interval_s: float) -> None:
    """A simulated drive, over and over; the current changes sign so that the charge stays put."""
    log = packtherm.simulate(pack).log
    names = ["time_s", "current_A", *(f"cell{n + 1}_V" for n in range(len(pack.cells)))]
    names += [f"{sensor.name}_C" for sensor in pack.sensors]
    drive = np.column_stack([log.current_A, log.voltage_V, log.reading_C])
    back = drive[::-1].copy()
    back[:, 0] *= -1
    back[:, 1 : 1 + len(pack.cells)] -= 2 * back[:, :1] * pack.spec.electrical.resistance_ohm(25.0)
    lines = [",".join(f"{value:.4f}" for value in row) for row in np.vstack([drive, back])]
    with path.open("w") as stream:
        stream.write(",".join(names) + "\n")
        stream.writelines(
            f"{row * interval_s:.1f},{lines[row % len(lines)]}\n" for row in range(rows)
        )


def replay(folder: Path) -> tuple[float, float, float]:
    """The seconds on the clock and on the processor, and the peak resident MB, of one replay."""
    command = [sys.executable, "-c", "from packtherm.cli import main; main()", "replay"]
    command += ["pack.toml", "log.csv", "-o", "out.csv", "--filter", "c"]
    start = time.perf_counter()
    process = subprocess.Popen(command, cwd=folder, stdout=subprocess.DEVNULL)
    _, status, usage = os.wait4(process.pid, 0)
    if status:
        raise SystemExit("the replay failed")
    peak_MB = usage.ru_maxrss * (1e-6 if sys.platform == "darwin" else 1024e-6)
    return time.perf_counter() - start, usage.ru_utime + usage.ru_stime, peak_MB


def main() -> int:
    """Prints a table."""
    print(
        "| Pack | Sensors | Rows | s between rows | File, MB | Time, s | Processor, s | Peak, MB |"
    )
    print("|---" * 8 + "|")
    failed = False
    for name, interval_s in CASES:
        pack, per_row_s = packtherm.example_pack(name), []
        for rows in ROWS:
            with tempfile.TemporaryDirectory() as scratch:
                folder = Path(scratch)
                (folder / "pack.toml").write_text(pack.text, "utf-8")
                write_log(pack, folder / "log.csv", rows, interval_s)
                size_MB = (folder / "log.csv").stat().st_size / 1e6
                clock_s, processor_s, peak_MB = replay(folder)
            print(
                f"| `{name}` | {len(pack.sensors)} | {rows:,} | {interval_s:g} | {size_MB:.0f} | "
                f"{clock_s:.0f} | {processor_s:.1f} | {peak_MB:.0f} |",
                flush=True,
            )
            per_row_s.append(processor_s / rows)
            failed |= peak_MB >= LIMIT_MB
        failed |= per_row_s[-1] > 1.3 * per_row_s[0]
    return failed


if __name__ == "__main__":
    sys.exit(main())
