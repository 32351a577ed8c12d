"""Runs every study and writes the page. Exits with 1 if a figure misses its target."""

import argparse
import os
import sys
from pathlib import Path

import jinja2
import numpy as np

import packtherm
from benchmarks.validation import block, chamber, cylinders, leaf, plate, plots, pouch
from benchmarks.validation.common import HERE, rms
from packtherm.files import replacing, write_folder
from packtherm.fitting.fit import Fit

_INSIDE_PERCENT = 95.0


def _value(found: Fit, name: str) -> str:
    estimate = next(e for e in found.estimates if e.parameter.name == name)
    if estimate.interval is None:
        return "not determined"
    return f"{estimate.value:.3g} ({estimate.interval[0]:.3g} to {estimate.interval[1]:.3g})"


def _write(data: Path, docs: Path) -> list[str]:
    """Writes the page and its pictures, and returns the targets that were missed."""
    runs = (cylinders.UNINSULATED, cylinders.INSULATED, cylinders.SMALL)
    bare, wrapped, small = studies = [cylinders.study(data, run) for run in runs]
    authors = [cylinders.authors_error_K(data, run) for run in runs[:2]]
    biot_K = cylinders.biot_error_K(small.log)
    field = pouch.fit_field(data)
    fives = {name: pouch.five_points(data, five) for name, five in pouch.LAYOUTS.items()}
    modules, cells = leaf.study(data), block.study(data)
    drives = {ambient_C: chamber.unseen(data, ambient_C) for ambient_C in chamber.RUNS}
    example, cooled = packtherm.example_pack("cylinder-18650"), plate.fit_80_A(data)
    one, two = (plate.replay_120_A(data, cooled, fed) for fed in (plate.SINGLES, plate.PAIRS))

    environment = jinja2.Environment(
        undefined=jinja2.StrictUndefined, trim_blocks=True, keep_trailing_newline=True
    )
    environment.filters |= {"K": "{:.3f}".format, "rms": rms, "value": _value}
    environment.filters |= {"K2": "{:.2f}".format, "percent": lambda part: f"{100 * part:.1f} %"}
    page = environment.from_string((HERE / "page.md.j2").read_text("utf-8")).render(
        bare=bare,
        wrapped=wrapped,
        small=small,
        authors_K=[rms(saved[saved[:, 0] >= cylinders.SETTLED_S, 1]) for saved in authors],
        settled_s=cylinders.SETTLED_S,
        authors_end_s=cylinders.AUTHORS_END_S,
        biot_K=biot_K,
        with_voltage_K=[cylinders.unseen_with_voltage_K(data, run) for run in runs],
        without_can_K=cylinders.unseen_without_can_K(data, cylinders.SMALL),
        field=field,
        worst_point_K=np.sqrt(np.mean(field.error_K**2, axis=0)).max(),
        fives=fives,
        leaf=modules,
        block=cells,
        drives=drives,
        fitted_drives=[chamber.score(data, example, ambient_C) for ambient_C in drives],
        cooled=cooled,
        replays={"One": one, "Two": two},
    )
    rivals = [("authors' filter", saved[:, 0], saved[:, 1]) for saved in authors]
    pictures = {
        "cores.png": plots.cores(studies, [*rivals, ("Biot formula", small.log.time_s, biot_K)]),
        "pouch.png": plots.pouch(field, next(iter(fives.values()))),
        "leaf.png": plots.leaf(modules.fitted),
    }
    with replacing(docs / "validation.md") as scratch:
        scratch.write_text(page, "utf-8")
        write_folder(docs / "validation", pictures)
    targets = {
        "32113 uninsulated, fitted": (bare.fitted_K, 0.25),
        "32113 uninsulated, unseen": (bare.unseen_K, 0.30),
        "32113 insulated, fitted": (wrapped.fitted_K, 0.272),
        "32113 insulated, unseen": (wrapped.unseen_K, 0.30),
        "26650, fitted": (rms(small.whole_error_K), 0.337),
        "26650, unseen": (small.unseen_K, 0.337),
        "pouch, fitted": (rms(field.error_K), 0.2),
        "18650, unseen": (max(drive.voltage_K for drive in drives.values()), 0.8),
        **{
            f"plate, {name}": (rms(e.filter_K), min(rms(e.nearest_K), rms(e.mean_K)) / 2)
            for name, e in (("one sensor", one), ("two sensors", two))
        },
    }
    for name, (error_K, target_K) in targets.items():
        print(f"{name}: {error_K:.3f} K rms; the target is {target_K:.3g} K")
    missed = [name for name, (error_K, target_K) in targets.items() if not error_K < target_K]
    margins = {
        "plate, one sensor": (100 * one.inside, one.mean_margin_K, 6.0),
        "plate, two sensors": (100 * two.inside, two.mean_margin_K, 6.0),
        **{
            f"{name}, {group.name}": (group.inside_percent, group.margin_K, widest_K)
            for name, found, widest_K in (("Leaf", modules, np.inf), ("block", cells, 4.0))
            for group in found.fitted.groups
        },
    }
    for name, (inside, margin_K, widest_K) in margins.items():
        print(f"{name}: {inside:.1f} % inside a mean margin of {margin_K:.2f} K")
        if inside < _INSIDE_PERCENT or margin_K > widest_K:
            missed.append(f"the margins of {name}")
    return missed


def main() -> int:
    """Parses the command line and runs."""
    parser = argparse.ArgumentParser("python -m benchmarks.validation", description=__doc__)
    parser.add_argument("-o", "--output", type=Path, default=HERE.parents[1] / "docs")
    docs = parser.parse_args().output
    if not (data := os.environ.get("PACKTHERM_DATA")):
        parser.error("set PACKTHERM_DATA to the folder of measurements; see docs/validation.md")
    try:
        missed = _write(Path(data), docs)
    except (packtherm.PackthermError, OSError) as error:
        parser.error(str(error))
    print(f"Missed: {'; '.join(missed)}." if missed else f"Wrote {docs / 'validation.md'}.")
    return bool(missed)


if __name__ == "__main__":
    sys.exit(main())
