"""Whether a fit can be trusted, and what its user should know."""

import numpy as np

from packtherm.arrays import Floats
from packtherm.filters.noise import abnormal_heat_W, node_noise_K
from packtherm.fitting.response import first_readings_C
from packtherm.fitting.thermal import places
from packtherm.model.discrete import build_model
from packtherm.pack.pack import Pack
from packtherm.simulation.inputs import held

_SAMPLE_CELLS = 8  # So many with readings show how the cells differ.
_UNEVEN_START_K = 2.0
_POOR_FIT = 0.25  # The model's rms error as a share of the readings' spread.
_NAMED_SENSORS = 3


def poor_error_K(pack: Pack, misfit_K: Floats, readings_C: Floats) -> float:
    """The model's rms error if it explains the log poorly, else 0."""
    error_K = float(np.sqrt(np.nanmean(misfit_K**2)))
    noise_K = max(sensor.noise_K for sensor in pack.sensors)
    return error_K if error_K > max(_POOR_FIT * np.nanstd(readings_C), 2 * noise_K) else 0.0


def shared_misfit_K(pack: Pack, misfit_K: Floats) -> Floats:
    """[row, sensor] the mean misfit at each sensor's place. The rest is how the cells differ."""
    latest_K, place = held(misfit_K, np.full(misfit_K.shape[1], np.nan)), places(pack)
    same = (place[:, None] == place).astype(float)
    mean_K = np.nan_to_num(latest_K) @ same / np.maximum(~np.isnan(latest_K) @ same, 1)
    return np.where(np.isnan(misfit_K), np.nan, mean_K)


def log_warnings(new: Pack, misfit_K: Floats, readings_C: Floats) -> list[str]:
    """What is amiss in one log. `misfit_K` [row, sensor] is `readings_C` less the model's."""
    warnings = []
    noise_K = max(sensor.noise_K for sensor in new.sensors)
    if (spread_K := np.ptp(first_readings_C(new, readings_C))) > _UNEVEN_START_K + 6 * noise_K:
        warnings.append(
            f"the first readings differ by {spread_K:.1f} K, but the fit takes the pack to start "
            "at one temperature; use a log that starts at rest"
        )
    if error_K := poor_error_K(new, shared_misfit_K(new, misfit_K), readings_C):
        warnings.append(
            f"the model explains this log poorly ({error_K:.2f} K rms); check the heat, the "
            "ambient temperature and where the sensors sit before you trust these values, and "
            'leave out a sensor that has failed with --map "NAME_C=". The noise levels are not '
            "fitted to such a log"
        )
    elif error_K := poor_error_K(new, misfit_K, readings_C):
        squares = np.nansum(misfit_K**2, axis=0) / np.maximum((~np.isnan(misfit_K)).sum(0), 1)
        worst = ", ".join(new.sensors[i].name for i in np.argsort(-squares)[:_NAMED_SENSORS])
        warnings.append(
            f"the model follows the cells' mean, but single sensors differ by {error_K:.2f} K rms, "
            f"most of all {worst}. The margins now allow for that; to narrow them, describe what "
            'sets those cells apart, or leave out a sensor that has failed with --map "NAME_C="'
        )
    return warnings


def _filter_warnings(old: Pack, new: Pack) -> list[str]:
    """What other process noise does to the filter."""
    warnings = []
    if not new.robust and node_noise_K(new) < node_noise_K(old) / 3:
        warnings.append(
            "with less node noise the filter leans on the model, and is slow to follow what this "
            'log did not show, such as a fault; kind = "robust" in [filter] allows for that'
        )
    before_W, after_W = (abnormal_heat_W(p, build_model(p).capacity_J_per_K) for p in (old, new))
    if new.spec.alarms.enabled and new.robust and not 0.8 < after_W / before_W < 1.25:
        warnings.append(
            f"the alarm for abnormal heat follows heat_noise_W, and moves from {before_W:.3g} W to "
            f"{after_W:.3g} W; set alarms.abnormal_heat_W to choose it yourself"
        )
    return warnings


def pack_warnings(old: Pack, new: Pack, readings_C: Floats) -> list[str]:
    """What the fit did not see, and what it does to the filter."""
    warnings = []
    read = np.flatnonzero(~np.isnan(readings_C).all(axis=0))
    seen = {new.sensors[index].cell for index in read}
    if len(seen) < min(len(new.cells), _SAMPLE_CELLS):
        warnings.append(
            f"{len(new.cells) - len(seen)} of {len(new.cells)} cells have no readings, so the fit "
            "says little of how they differ; their error may be far above what `check` expects"
        )
    if old.spec.overrides:
        warnings.append("values in [[overrides]] were not fitted, and still go over the new ones")
    return warnings if new.module else warnings + _filter_warnings(old, new)
