import numpy as np
import pytest

from packtherm import InputError
from packtherm.images.ntc import ntc_curve
from tests.images.built import pack_of


def curve_of(keys):
    return ntc_curve(pack_of("single", f"[firmware.ntc]\n{keys}"))


def ohms(curve, pull_up_ohm):
    ratio = np.array(curve.ratios) / 65536
    return pull_up_ohm * ratio / (1 - ratio)


def test_a_steinhart_hart_table_inverts_its_equation():
    a, b, c = 1.129e-3, 2.341e-4, 8.775e-8
    curve = curve_of(f"steinhart_hart = [{a}, {b}, {c}]")
    log_ohm = np.log(ohms(curve, 10e3))
    expected_C = 1 / (a + b * log_ohm + c * log_ohm**3) - 273.15
    assert curve.first_C + np.arange(len(curve.ratios)) == pytest.approx(expected_C, abs=0.07)


def test_a_beta_table_has_its_resistance_at_25_and_its_slope():
    curve = curve_of("r25_ohm = 100e3\nbeta_K = 4250\npull_up_ohm = 68e3")
    at_25, at_85 = ohms(curve, 68e3)[[25 - curve.first_C, 85 - curve.first_C]]
    assert at_25 == pytest.approx(100e3, rel=1e-4)
    assert np.log(at_25 / at_85) / (1 / 298.15 - 1 / 358.15) == pytest.approx(4250, rel=1e-3)
    assert (np.diff(curve.ratios) < 0).all()


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ("pull_up_ohm = 100", "can read .* and -40 to 100 °C is needed"),
        ("steinhart_hart = [9e-3, 2e-4, 0]", "can read no temperature"),
        ("steinhart_hart = [1.129, 2.341, 0.877]", "give A, B and C"),
        ("beta_K = 3950", "needs r25_ohm"),
        ("beta_K = 3950\nsteinhart_hart = [1e-3, 2e-4, 1e-7]", "takes no beta_K"),
    ],
)
def test_a_curve_that_cannot_serve_is_refused(keys, cause):
    with pytest.raises(InputError, match=cause):
        curve_of(keys)
