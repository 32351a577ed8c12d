"""The size of the report for a long run of a large pack, and what writing it costs.

python -m benchmarks.report.size [--example paper] [--cells 96] [--hours 24] [-o report.html]
"""

import argparse
import re
import tempfile
import time
from pathlib import Path

from packtherm.pack.examples import example_pack
from packtherm.pack.load import parse_pack
from packtherm.report.page import report_file
from packtherm.report.run import Run
from packtherm.scopes import design_filter
from packtherm.simulation.loads import udds_profile
from packtherm.simulation.simulate import simulate
from packtherm.simulation.truth import Short, Truth
from packtherm.studies.recorders import record
from packtherm.studies.replay import make_estimator

LIMIT_BYTES = 20_000_000


def measure(example: str, cells: int, hours: float, path: Path) -> int:
    """Drives and recharges, with a short in one cell for the last tenth. Gives the file's size."""
    text = re.sub(r"(?m)^cells = \d+", f"cells = {cells}", example_pack(example).text, count=1)
    pack = parse_pack(text, example)
    short = Short(cell=1 + cells // 3, power_W=30, start_s=0.9 * 3600 * hours)
    log = simulate(pack, udds_profile(pack, 3600 * hours), truth=Truth(short=short)).log
    run = Run(design_filter(pack), log, "simulated drives", "generated C, float")
    estimator, started_s = make_estimator(run.design, "c"), time.process_time()
    record(pack, log, estimator, [report_file(run, path)])
    print(
        f"{example}: {len(pack.cells)} cells, {len(pack.sensors)} sensors, {len(log)} steps: "
        f"{path.stat().st_size / 1e6:.1f} MB; filter and report took "
        f"{time.process_time() - started_s:.0f} s of one core"
    )
    return path.stat().st_size


def main() -> None:
    """Exits with 1 if the report is too large."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--example", choices=["paper-sparse", "paper", "lfp280-home"], default="paper-sparse"
    )
    parser.add_argument("--cells", type=int, default=96)
    parser.add_argument("--hours", type=float, default=24.0)
    parser.add_argument("-o", "--output", type=Path, help="keep the report here")
    given = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        path = given.output or Path(folder) / "report.html"
        raise SystemExit(measure(given.example, given.cells, given.hours, path) >= LIMIT_BYTES)


if __name__ == "__main__":
    main()
