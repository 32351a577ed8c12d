"""What is left of `[uncertainty]` after a fit."""

from collections.abc import Sequence

import numpy as np

from packtherm.arrays import Floats
from packtherm.fitting.document import rounded
from packtherm.fitting.parameters import UNIFORM, Parameter
from packtherm.fitting.residuals import form_error, left_out_error_K, scatter
from packtherm.fitting.sensitivity import Sensitivity, sensitivity
from packtherm.fitting.thermal import UNDETERMINED, Readings, ThermalFit
from packtherm.pack.estimation import COMMON_ERRORS

USUAL_COVERAGE_PERCENT = 99.0

_INFORMATIVE = 0.5  # The logs must narrow some combination of the errors to this share.
_WIDER = 1.03
_MOST = {"percent": 90.0, "K": 10.0}

# One pack's logs cannot show how other packs and other loads differ. These half-widths, in percent,
# are assumed for that. Heat from a resistance varies more with the load than heat from the voltage.
_UNSEEN_PERCENT = {"heat": 5.0, "cooling": 5.0, "conductivity": 3.0, "heat_capacity": 2.0}
_UNSEEN_OHMIC_PERCENT = 15.0


def _posterior(readings: Readings, model: Sensitivity) -> Floats | None:
    """[error, error] the mean squares of `COMMON_ERRORS` about the values that are written, as
    shares. None if the logs say next to nothing of them."""
    J = model.whiten(model.jacobian).reshape(-1, len(model.prior))
    covariance = np.linalg.inv(J.T @ J + np.diag(model.prior**-2))
    # Values that were not fitted, or that ended at a limit, may not be the most probable ones.
    shift = covariance @ (J.T @ model.whiten(model.error_K).ravel() - model.away / model.prior**2)
    scaled = model.shares / np.linalg.norm(model.shares * model.prior, axis=1, keepdims=True)
    if np.linalg.eigvalsh(scaled @ covariance @ scaled.T)[0] > _INFORMATIVE**2:
        return None
    bias = model.shares @ shift
    if not readings.pack.heaters:  # One factor on all four changes no temperature.
        bias -= np.median(bias)
    return np.asarray(model.shares @ covariance @ model.shares.T + np.outer(bias, bias))


def _common_errors(readings: Readings, squares: Floats) -> dict[str, object]:
    """The keys of the four errors that have changed, and their correlation."""
    keys = [f"{error}_percent" for error in COMMON_ERRORS]
    stated = np.array([getattr(readings.pack.spec.uncertainty, key) for key in keys])
    unseen = np.array([_UNSEEN_PERCENT[error] for error in COMMON_ERRORS])
    if any(
        run.inputs.ohmic_A2.sum() > (run.inputs.current_A**2).sum() / 2 for run in readings.runs
    ):
        unseen[COMMON_ERRORS.index("heat")] = _UNSEEN_OHMIC_PERCENT
    seen = squares * (100 * UNIFORM) ** 2
    whole = seen + np.diag(np.minimum(unseen, stated) ** 2)
    widths = np.sqrt(np.diag(whole))
    found = np.minimum(widths, np.maximum(stated, np.sqrt(np.diag(seen))))
    changed = (found < UNDETERMINED * stated) | (found > _WIDER * stated)
    values: dict[str, object] = {keys[i]: float(found[i]) for i in np.flatnonzero(changed)}
    return values | {"correlation": (np.round(whole / np.outer(widths, widths), 3) + 0.0).tolist()}


def remaining_uncertainty(
    readings: Readings, parameters: Sequence[Parameter], thermal: ThermalFit, poor: bool
) -> dict[str, object]:
    """The keys of `[uncertainty]` to write; none if the logs determine nothing.

    `parameters` are as for `sensitivity`. A `poor` fit widens errors, and narrows none.
    """
    stated, model = readings.pack.spec.uncertainty, sensitivity(readings, parameters, thermal)
    if (squares := _posterior(readings, model)) is None:
        return {}
    coverage_percent = stated.coverage_percent or USUAL_COVERAGE_PERCENT
    spreads = scatter(readings, model)
    error_K = left_out_error_K(readings, model) - spreads.explained_K
    model_K, share = form_error(readings, error_K, model.rise_K, coverage_percent / 100)
    values = _common_errors(readings, squares) | spreads.values
    values["model_K"] = max(model_K, stated.model_K)
    values["model_percent"] = max(100 * share, stated.model_percent)
    for key, value in values.items():
        if isinstance(value, float):
            values[key] = rounded(min(value, _MOST[key.rsplit("_", 1)[1]]), 2)
    if poor:
        return {
            key: value
            for key, value in values.items()
            if isinstance(value, float) and value > getattr(stated, key)
        }
    fitted = list(dict.fromkeys([*stated.fitted, *values]))
    return values | {"coverage_percent": coverage_percent, "fitted": fitted}
