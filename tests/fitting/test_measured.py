"""The figures of docs/validation.md keep their targets."""

import pytest

import packtherm
from benchmarks.validation import chamber, cylinders, leaf, plate, pouch
from benchmarks.validation.common import rms


@pytest.mark.parametrize(
    ("run", "target_K", "is_example"),
    [
        (cylinders.UNINSULATED, 0.25, True),
        (cylinders.INSULATED, 0.272, False),
        (cylinders.SMALL, 0.337, True),
    ],
    ids=["uninsulated", "insulated", "26650"],
)
def test_the_core_beats_the_published_error_on_unseen_data_too(data_dir, run, target_K, is_example):
    study = cylinders.study(data_dir, run)
    assert max(study.fitted_K, study.unseen_K) < target_K
    if is_example:  # It holds this very fit, and raises no alarm on a healthy run.
        example = packtherm.example_pack(run.example)
        assert rms(cylinders.core_error_K(example, study.log) - study.whole_error_K) < 0.01
        assert not packtherm.replay(example, study.log, filter="c").alarm.any()


def test_the_pouch_model_matches_the_camera_with_the_authors_conductivities(data_dir):
    field = pouch.fit_field(data_dir)
    assert rms(field.error_K) < 0.2
    found = field.fit.pack.spec.core.conductivity_W_per_mK
    assert found == pytest.approx([26.4, 0.485, 25.1], rel=0.15)


@pytest.mark.parametrize("ambient_C", chamber.RUNS)
def test_the_18650_example_predicts_its_can_without_a_reading(data_dir, ambient_C):
    example = packtherm.example_pack("cylinder-18650")
    assert chamber.score(data_dir, example, ambient_C).voltage_K < 0.8


def test_a_fit_at_two_ambients_predicts_the_can_at_a_third(data_dir):
    assert chamber.score(data_dir, chamber.fit_to(data_dir, [10, -20]).pack, 0).voltage_K < 0.8


def test_the_cold_plate_has_half_the_error_of_a_plain_guess_at_a_higher_current(data_dir):
    found = plate.replay_120_A(data_dir, plate.fit_80_A(data_dir), [(4,), (3, 10)])
    assert rms(found.filter_K) < min(rms(found.nearest_K), rms(found.mean_K)) / 2
    assert found.inside > 0.95
    assert found.mean_margin_K < 11  # The aim of 6 K is missed; see docs/validation.md.


def test_the_leaf_holds_its_margins_at_a_higher_current_than_it_was_fitted_at(data_dir):
    _, log = leaf.read_run(data_dir, "2_75c")
    assert log.voltage_V[0].tolist() == [4.129, 4.193, 4.193, 4.148, 4.181, 4.191]
    (found,) = leaf.fit_and_validate(data_dir).groups
    assert found.rms_K < 2.5  # They rise by 13 to 16.5 K.
    assert found.inside_percent > 95
