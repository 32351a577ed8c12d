"""Healthy packs in varied service: what the alarms must stay quiet on."""

from dataclasses import replace

import numpy as np

from packtherm.logs.log import Log
from packtherm.pack.pack import Pack
from packtherm.simulation.loads import udds_profile, varying_profile
from packtherm.simulation.simulate import Simulation, simulate
from packtherm.simulation.truth import stated_errors


def _service(pack: Pack, hours: float, random: np.random.Generator) -> Log:
    """Spells of rest, driving and heavy load of up to 60 W on average, under a drifting ambient."""
    rows = round(hours * 3600 / pack.step_s)
    log = udds_profile(pack, hours * 3600)
    heat_W, start = np.full(log.heat_W.shape, np.nan), 0
    while start < rows:
        spell = slice(start, min(rows, start + int(random.uniform(300, 3000) / pack.step_s)))
        kind = random.choice(["rest", "drive", "heavy"])
        if kind != "drive":
            mean_W = random.uniform(20, 60) * (kind == "heavy")
            duration_s = (spell.stop - start) * pack.step_s
            heat_W[spell] = varying_profile(pack, mean_W, duration_s, start).heat_W
        start = spell.stop
    phase = 2 * np.pi * (log.time_s / random.uniform(3600, 86400) + random.random())
    ambient_C = random.uniform(-20, 35) + random.uniform(0, 8) * np.sin(phase)
    return replace(log, heat_W=heat_W, sink_C=log.sink_C - log.sink_C[0, 0] + ambient_C[:, None])


def healthy_run(pack: Pack, hours: float, seed: int) -> Simulation:
    """Each parameter error is at either end of `[uncertainty]` or between; sensors have offsets."""
    random = np.random.default_rng(seed)
    worst = stated_errors(pack, 1)
    scales = {
        name: 1 + (getattr(worst, name) - 1) * np.clip(random.uniform(-2, 2), -1, 1)
        for name in ("heat", "cooling", "conductivity", "heat_capacity")
    }
    profile = _service(pack, hours, random)
    start_C = profile.sink_C[0, 0] + random.choice([0, 15])
    truth = replace(worst, **scales, sensor_offset_K=0.3, start_C=start_C)
    return simulate(pack, profile, truth=truth, seed=seed)
