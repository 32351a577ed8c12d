"""The page's pictures."""

from collections.abc import Sequence
from io import BytesIO

import numpy as np
from matplotlib.figure import Figure
from PIL import Image

from benchmarks.validation.cylinders import CORE, SURFACE, Study
from benchmarks.validation.leaf import SENSORS
from benchmarks.validation.pouch import Field, FivePoints
from packtherm.arrays import Floats
from packtherm.fitting.validate import Validation

_OURS, _THEIRS, _QUIET = "#d55e00", "#0072b2", "#999999"


def _figure(height: float) -> Figure:
    return Figure(figsize=(11, height), dpi=90, layout="constrained")


def _png(figure: Figure) -> bytes:
    drawn, small = BytesIO(), BytesIO()
    figure.savefig(drawn, format="png")
    Image.open(drawn).convert("RGB").quantize(96, Image.Quantize.FASTOCTREE).save(small, "PNG")
    return small.getvalue()


def cores(studies: Sequence[Study], rivals: Sequence[tuple[str, Floats, Floats]]) -> bytes:
    """Each run's split fit, beside a rival's (name, times, errors)."""
    figure = _figure(5.2)
    axes = figure.subplots(2, len(studies), sharex="col")
    for (upper, lower), study, (name, times_s, errors_K) in zip(
        axes.T, studies, rivals, strict=True
    ):
        time_s, core_C = study.log.time_s, study.log.reading_C[:, CORE]
        upper.plot(time_s, core_C, "k", lw=2.5, label="core, measured")
        upper.plot(time_s, core_C + study.split_error_K, _OURS, lw=0.9, label="core, estimated")
        upper.plot(time_s, study.log.reading_C[:, SURFACE], _QUIET, label="surface (the input)")
        lower.plot(times_s, errors_K, _THEIRS, lw=0.6, label=name)
        lower.plot(time_s, study.split_error_K, _OURS, lw=0.6, label="packtherm")
        for axis in (upper, lower):
            axis.axvspan(study.run.split_s, time_s[-1], color="#eeeeee", zorder=0)
        upper.set(title=f"{study.run.name} (shaded: unseen)", ylabel="°C")
        lower.set(xlabel="time, s", ylabel="core error, K", ylim=(-1.1, 1.1))
        lower.legend(loc="lower right", frameon=False)
    axes[0, 0].legend(loc="lower right", frameon=False)
    return _png(figure)


def pouch(field: Field, five: FivePoints) -> bytes:
    """The last frame, and the errors over the whole run."""
    figure = _figure(2.8)
    images = {
        "Last frame, measured, °C": field.log.reading_C[-1],
        "Fitted model, K rms": np.sqrt(np.mean(field.error_K**2, axis=0)),
        "Five sensors (white), K rms": np.sqrt(np.mean(five.filter_error_K**2, axis=0)),
    }
    x_mm, _, z_mm = np.array([sensor.position_mm for sensor in field.fit.pack.sensors]).T
    for axis, (title, values) in zip(figure.subplots(1, 3), images.items(), strict=True):
        colours, limits = ("viridis", (0.0, 0.4)) if "rms" in title else ("inferno", None)
        mesh = axis.pcolormesh(*(a.reshape(11, 11) for a in (x_mm, z_mm, values)), cmap=colours)
        mesh.set_clim(limits)
        figure.colorbar(mesh, shrink=0.8)
        axis.set(title=title, xlabel="x, mm", ylabel="z, mm", aspect="equal")
    return _png(figure)


def leaf(found: Validation) -> bytes:
    """Each sensor that was left out, against its estimate."""
    figure = _figure(3.0)
    axes = figure.subplots(1, len(found.evidence), sharey=True)
    for axis, own in zip(axes, found.evidence, strict=True):
        others = [each for each in found.evidence if each is not own]
        for each, label in zip(others, ("fed", "_"), strict=True):
            axis.plot(each.time_s, each.reading_C, _QUIET, lw=0.8, label=label)
        axis.plot(own.time_s, own.reading_C, "k", label="measured")
        estimate_C = own.reading_C + own.error_K
        low_C, high_C = (estimate_C + side * own.margin_K for side in (-1, 1))
        axis.plot(own.time_s, estimate_C, _OURS, label="estimated")
        axis.fill_between(own.time_s, low_C, high_C, color=_OURS, alpha=0.15, lw=0, label="margin")
        axis.set(title=f"{SENSORS[own.sensor]} left out", xlabel="time, s")
    axes[0].set(ylabel="°C")
    axes[0].legend(frameon=False)
    return _png(figure)
