from dataclasses import replace

import numpy as np
import pytest

import packtherm
from packtherm.errors import InputError
from packtherm.fitting.circuit import CircuitFit
from packtherm.fitting.document import with_a_pair, with_estimates
from packtherm.fitting.loading import sensed_C
from packtherm.fitting.parameters import choose_parameters
from packtherm.logs.log import blank_log
from tests.support import OCV, make_pack

ONE = {"pack": {"cells": 1, "step_s": 4.0}, "filter": {"scope": "module"}}
PULSES_A = np.tile(np.repeat([0, 80, 0, -80, 0, 40, 0], [5, 3, 10, 3, 10, 90, 120]), 4) * 1.0


def pulse_test(ambient_C=25.0, **electrical):
    pack = make_pack(**ONE, electrical=OCV | electrical)
    profile = replace(blank_log(pack, len(PULSES_A)), current_A=PULSES_A)
    profile = replace(profile, sink_C=np.full_like(profile.sink_C, ambient_C))
    truth = packtherm.Truth(voltage_noise_mV=0.5)
    return packtherm.simulate(pack, profile, truth=truth).log


def test_a_plain_fit_adds_the_pair_that_the_voltage_shows():
    log = pulse_test(resistance_mohm=1.5, polarisation_mohm=1.2, polarisation_s=80.0)
    found = packtherm.fit(make_pack(**ONE, electrical=OCV), log).pack.spec.electrical
    assert found.resistance_mohm == pytest.approx(1.5, rel=0.03)
    assert found.polarisation_mohm == pytest.approx(1.2, rel=0.05)
    assert found.polarisation_s == pytest.approx(80, rel=0.15)


def test_a_cell_without_polarisation_shows_no_pair():
    pack, log = make_pack(**ONE, electrical=OCV), pulse_test(resistance_mohm=2.4)
    assert not CircuitFit(pack, [log], [sensed_C(pack, log)]).shows_a_pair()


def test_each_temperature_gets_its_own_pair_and_one_without_a_log_follows_its_neighbour():
    table = {"resistance_at_C": [-30.0, 0.0, 40.0], "resistance_mohm": [9.0, 3.0, 1.0]}
    true = table | {"polarisation_mohm": [9.0, 2.5, 0.3], "polarisation_s": 50.0}
    logs = [pulse_test(ambient_C, **true) for ambient_C in (0.0, 35.0)]
    pack = with_a_pair(make_pack(**ONE, electrical=OCV | table))
    circuit = CircuitFit(pack, logs, [sensed_C(pack, log) for log in logs])
    estimates = circuit.estimates(choose_parameters(pack, ["resistance", "polarisation"]))
    found = with_estimates(pack, estimates).spec.electrical
    assert found.polarisation_mohm[1:] == pytest.approx([2.5, 0.3], abs=0.15)
    assert found.polarisation_mohm[0] == pytest.approx(3 * 2.5, rel=0.1)
    assert [e.parameter.name for e in estimates if not e.interval] == [
        "resistance.-30",
        "polarisation.-30",
    ]


def test_a_pair_cannot_be_fitted_without_voltages():
    log = pulse_test()
    log = replace(log, voltage_V=np.full_like(log.voltage_V, np.nan))
    with pytest.raises(InputError, match="needs an OCV table"):
        packtherm.fit(make_pack(**ONE, electrical=OCV), log, ["polarisation"])
