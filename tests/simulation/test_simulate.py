import numpy as np
import pytest

from packtherm import InputError, Short, Truth, simulate
from packtherm.simulation.loads import udds_profile, udds_speed_m_per_s
from tests.support import OCV, make_pack, steady_heat

INSULATED = {"h_W_per_m2K": 0.0}
CAPACITY_J_PER_K = 2.2e6 * 0.12 * 0.03 * 0.09


def test_the_udds_has_the_epas_length_distance_and_top_speed():
    mph = udds_speed_m_per_s() / 0.44704
    assert (len(mph), round(mph.sum() / 3600, 2), round(mph.max(), 1)) == (1370, 7.45, 56.7)


def test_the_drive_draws_the_same_charge_at_any_step_and_a_long_one_recharges():
    drawn = [
        udds_profile(make_pack(pack={"step_s": step})).current_A.sum() * step
        for step in (0.25, 1.0, 10.0)
    ]
    assert drawn == pytest.approx([drawn[1]] * 3)
    assert drawn[1] > 0
    assert udds_profile(make_pack(), 2 * 1370).current_A.sum() == pytest.approx(0, abs=1e-6)


def test_a_seed_repeats_and_the_readings_have_the_stated_noise():
    pack = make_pack(filter={"sensor_noise_K": 0.5})
    first, again, other = (
        simulate(pack, steady_heat(pack, 0, 4000), seed=s).log.reading_C for s in (1, 1, 2)
    )
    assert (first == again).all() and (first != other).all()
    assert first.std(0) == pytest.approx(0.5, rel=0.05)


@pytest.mark.parametrize("at_mm", [None, (10.0, 0.0, 80.0), (33.0, 27.0, 0.0)])
def test_scales_and_a_short_anywhere_add_their_energy_and_stay_out_of_the_log(at_mm):
    pack = make_pack(cooling=INSULATED)
    short = Short(cell=2, power_W=20, start_s=40, at_mm=at_mm)
    truth = Truth(grid=(7, 4, 5), heat=1.5, heat_spread=0.1, heat_capacity=2, short=short)
    run = simulate(pack, steady_heat(pack, 4, 101), truth=truth)
    assert (run.mean_C[-1] - 25).sum() * 2 * CAPACITY_J_PER_K == pytest.approx(
        3 * 6 * 100 + 20 * 60
    )
    assert (run.log.heat_W == 4).all()


def test_the_field_of_a_finer_truth_is_given_at_the_packs_own_nodes():
    pack = make_pack()
    coarse, fine = (
        simulate(pack, steady_heat(pack, 10, 600), truth=Truth(grid=g), field=True)
        for g in (None, (9, 8, 6))
    )
    assert fine.field_C == pytest.approx(coarse.field_C, abs=0.25)
    assert np.abs(fine.field_C - coarse.field_C).max() > 0.001


@pytest.mark.parametrize(
    ("changes", "truth", "message"),
    [
        ({}, Truth(conductivity=0), "conductivity is 0"),
        ({}, Truth(grid=(9, 9)), "give 2 or more for x, y, z"),
        ({}, Truth(grid=(99, 99, 99)), "the limit is 50000"),
        ({}, Truth(short=Short(cell=4, power_W=1)), "give 1 to 3"),
        ({}, Truth(short=Short(cell=1, power_W=1, at_mm=(1, 99, 1))), "outside the cell"),
        ({"electrical": OCV | {"resistance_mohm": None}}, Truth(), "electrical.resistance_mohm"),
    ],
)
def test_what_cannot_be_simulated_is_refused(changes, truth, message):
    with pytest.raises(InputError, match=message):
        simulate(make_pack(**changes), truth=truth)
