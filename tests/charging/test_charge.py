import json
import re
from dataclasses import replace

import numpy as np
import pytest

from packtherm import InputError, Truth, charge, simulate
from packtherm.charging import fields
from packtherm.charging.conditions import Conditions
from packtherm.charging.loop import run
from packtherm.charging.packs import Population
from packtherm.charging.results import RuleResult, verdict
from packtherm.charging.rules import perfect_knowledge
from packtherm.logs.log import blank_log
from tests.support import OCV, make_pack, pack_text, run_cli

TABLE = {"at_C": [0.0, 40.0], "soc": [0.0, 1.0], "current_A": [[40, 20], [160, 80]]}
TABLES = {
    "pack": {"step_s": 10.0},
    "cell": {"grid": [2, 3, 3]},
    "electrical": OCV | {"polarisation_mohm": 1.0, "polarisation_s": 40.0},
    "plates": [{"name": "coolant", "face": "-z", "h_W_per_m2K": 400.0, "temperature_C": 20.0}],
    "heaters": [{"name": "foil", "face": "-z"}],
    "filter": {"scope": "module"},
    "limit": {"max_C": 45.0, "charge": TABLE},
}
ERRORS = ("heat", "heat_spread", "cooling", "cooling_spread", "conductivity", "heat_capacity")
EXACT = make_pack(**TABLES, uncertainty={f"{name}_percent": 0.0 for name in ERRORS})


def charged(rule=perfect_knowledge, pack=EXACT, **changes):
    conditions = Conditions(**{"start_C": (25.0,), "packs": 2} | changes).checked(pack)
    packs = Population(pack, conditions).some(10.0).at_rest()
    return run(packs, rule(packs), conditions, 20000), packs


def steady(current_A):
    return lambda packs: lambda step: np.full(step.current_A.shape, current_A)


@pytest.mark.parametrize("dense_states", [0, 320])
def test_a_steady_charge_takes_its_time_and_warms_as_simulate_says(dense_states, monkeypatch):
    monkeypatch.setattr(fields, "_MAX_DENSE_STATES", dense_states)
    outcome, _ = charged(steady(100.0))
    assert outcome.time_s == pytest.approx(0.7 * 40 * 3600 / 100)
    profile = replace(blank_log(EXACT, 102), current_A=np.full(102, -100.0))
    true = simulate(EXACT, profile, truth=Truth(grid=(3, 5, 5), start_soc=0.1))
    assert outcome.peak_C == pytest.approx(true.max_C.max(), abs=0.2)


def test_the_excess_is_over_the_table_at_the_coldest_spot():
    outcome, _ = charged(steady(60.0), start_C=(0.0,), from_soc=0.0, to_soc=0.1, pump_above_C=30)
    assert outcome.excess == pytest.approx(60 / 40 - 1, abs=0.001)


def test_perfect_knowledge_runs_along_the_table_and_max_C():
    outcome, _ = charged(start_C=(35.0,))
    assert (outcome.excess < 1e-9).all() and outcome.peak_C == pytest.approx(44.95, abs=0.05)


def test_the_charger_holds_the_voltage():
    slow, _ = charged(max_V=4.05)
    assert slow.time_s.min() > 1.1 * charged()[0].time_s.max()
    last_A = slow.trace[-1, 0, 0]
    assert last_A == pytest.approx((4.05 - 4.0) / 0.003, rel=0.25)


def test_a_heater_helps_in_the_cold_and_a_weak_cell_costs_time_in_the_warm():
    cold = {"start_C": (0.0,), "pump_above_C": 30.0}
    assert charged(**cold, heater_W=100.0)[0].time_s.max() < 0.95 * charged(**cold)[0].time_s.min()
    assert charged(weak_cell=2)[0].time_s.min() > 1.05 * charged()[0].time_s.max()


def test_the_command_compares_the_three_rules_and_draws_them(tmp_path):
    stated = {"coverage_percent": 99.0} | {f"{name}_percent": 5.0 for name in ERRORS}
    (tmp_path / "pack.toml").write_text(pack_text(**TABLES, uncertainty=stated))
    options = "--start 5,30 --to-soc 0.6 --pump-above 30 --packs 8 --report charge.html --json"
    done = run_cli("charge", "pack.toml", *options.split(), cwd=tmp_path)
    found = json.loads(done.stdout)
    own, perfect, sensor = (found[name] for name in ("packtherm", "perfect", "sensor_rule"))
    assert own["unsafe_packs"] == perfect["unsafe_packs"] == sensor["unsafe_packs"] == 0
    assert (np.array(perfect["time_s"]) < np.minimum(own["time_s"], sensor["time_s"])).all()
    assert max(sensor["excess_percent"]) > 0 or max(sensor["peak_C"]) > 44.5  # It has no slack.
    page = (tmp_path / "charge.html").read_text()
    assert found["verdict"][0] in page and page.count('"permitted_A":[') == 6


@pytest.mark.parametrize(
    ("own_s", "sensor_s", "words"),
    [
        ((100, 100), (90, 90), "The sensor rule wins: it takes 10.0 % less time"),
        ((100, 100), (160, 90), "20.0 % less time than .* From 25 °C the sensor rule wins."),
        ((100, 100), (100, 100), "It is level"),
        ((np.inf, 100), (90, 110), "does not finish from 0 °C. The sensor rule wins, and"),
        ((100, 100), (100, np.inf), "No safe sensor rule finishes from 25 °C."),
    ],
)
def test_the_verdict_says_when_the_sensor_rule_wins(own_s, sensor_s, words):
    rules = (RuleResult("", time_s, (), (), 0) for time_s in (own_s, (80, 80), sensor_s))
    assert re.search(words, " ".join(verdict(Conditions(start_C=(0, 25)), *rules, 0)))


@pytest.mark.parametrize(
    ("changes", "options", "words"),
    [
        ({"limit": None}, {}, r"add \[limit\]"),
        ({}, {"to_soc": 80}, "last state of charge is 80; give 0 to 1"),
        ({}, {"from_soc": 0.9}, "at least 0.01 above the first"),
        ({}, {"start_C": [25, 50]}, "50 °C is not below limit.max_C"),
        ({}, {"start_C": "warm"}, "a start temperature is 'warm'"),
        ({}, {"charger_A": float("nan")}, "charger's current is nan"),
        ({}, {"weak_cell": 4}, "weak cell is 4; give 1 to 3"),
        ({"heaters": None}, {"heater_W": 50}, r"no \[\[heaters\]\]"),
        ({"plates": None}, {"pump_above_C": 30}, "no pump or fan"),
        ({"pack": {"step_s": 60.0}}, {"max_V": 3.6, "packs": 1}, "even perfect knowledge does not"),
    ],
)
def test_conditions_that_cannot_be_met_are_refused(changes, options, words):
    with pytest.raises(InputError, match=words):
        charge(make_pack(**TABLES | changes), **options)
