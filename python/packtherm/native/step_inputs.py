"""Checks the inputs of `Filter.step`, and lays them out as one row of a log."""

from typing import Any

import numpy as np

from packtherm.arrays import Floats
from packtherm.errors import InputError
from packtherm.logs.log import Log
from packtherm.model.charge import MAX_SOH, MIN_SOH
from packtherm.pack.pack import Pack

_MIN_CHAIN_FLOW = 0.9  # As in `replay`: a flow meter's reading wavers.
_MOST_NAMES = 6
_SHARES = (("soc", 0, 1), ("group_soc", 0, 1), ("group_soh", MIN_SOH, MAX_SOH))


def _listed(what: str, names: list[str]) -> str:
    shown = names if len(names) <= _MOST_NAMES else [*names[:2], "...", names[-1]]
    return f"{what} ({', '.join(shown)})"


def _numbers(name: str, given: Any, count: int, each: str) -> Floats:
    """`count` numbers. None is NaN, and a plain number will do for one."""
    try:
        values = np.asarray(given)
        if values.dtype == object:
            values = np.asarray([np.nan if value is None else value for value in given])
        elif isinstance(given, np.ma.MaskedArray):
            values = np.where(given.mask, np.nan, values)
    except (TypeError, ValueError):
        values = None
    if values is None or values.dtype.kind not in "biuf":
        wanted = f"numbers, one for each {each}" if each else "a number"
        raise InputError(f"{name} is {given!r:.60}; give {wanted}")
    if values.size != count or values.ndim > 1:
        found = f"{values.size} values" if values.size != 1 else "1 value"
        found = f"the shape {values.shape}" if values.ndim > 1 else found
        wanted = f"give {count}, one for each {each}" if each else "give one number"
        raise InputError(f"{name} has {found}; {wanted if count else 'this pack has none'}")
    return values


class StepInputs:
    """`log` has one row, whose arrays `set` fills in anew for each step."""

    def __init__(self, pack: Pack) -> None:
        self._pack, cells, sinks = pack, len(pack.cells), len(pack.sinks)
        self._balancing, self._flow = np.zeros((1, cells), bool), np.ones((1, sinks))
        self._heater_W, self._soc = np.zeros((1, len(pack.heaters))), np.zeros(1)
        self._group_soc, self._group_soh = np.zeros((2, 1, cells // pack.parallel))
        self.log = log = Log(
            time_s=np.zeros(1),
            current_A=np.zeros(1),
            voltage_V=np.zeros((1, cells)),
            heat_W=np.zeros((1, cells)),
            ripple_W=np.zeros((1, cells)),
            sink_C=np.zeros((1, sinks)),
            reading_C=np.zeros((1, len(pack.sensors))),
            flow=self._flow,
            heater_W=self._heater_W,
            soc=self._soc,
            balancing=self._balancing,
            group_soc=self._group_soc,
            group_soh=self._group_soh,
        )
        group = f"group of {pack.parallel} cells in parallel" if pack.parallel > 1 else "cell"
        sink = _listed("sink", [each.name for each in pack.sinks])
        sensor = _listed("sensor", [each.name for each in pack.sensors])
        heater = _listed("heater", [each.name for each in pack.heaters])
        # Each input's place as [copy, value], its default, and what it has a value for. A log has
        # a copy of a group's value for each of its cells.
        self._inputs: dict[str, tuple[np.ndarray, Any, str]] = {
            "current_A": (log.current_A[None], np.nan, ""),
            "voltage_V": (log.voltage_V.reshape(-1, pack.parallel).T, np.nan, group),
            "reading_C": (log.reading_C, np.nan, sensor),
            "sink_C": (log.sink_C, np.array([each.default_C for each in pack.sinks]), sink),
            "flow": (self._flow, 1.0, sink),
            "heater_W": (self._heater_W, 0.0, heater),
            "heat_W": (log.heat_W, np.nan, "cell"),
            "added_heat_W": (log.ripple_W, 0.0, "cell"),
            "soc": (self._soc[None], np.nan, ""),
            "balancing": (self._balancing.reshape(-1, pack.parallel).T, False, group),
            "group_soc": (self._group_soc, np.nan, group),
            "group_soh": (self._group_soh, np.nan, group),
        }

    def set(self, **given: Any) -> None:
        """Takes the arguments of `Filter.step`. Raises `InputError`."""
        for name, value in given.items():
            place, default, each = self._inputs[name]
            if value is None:
                place[:] = default
                continue
            values = _numbers(name, value, place.shape[1], each)
            if (
                name == "balancing"
                and values.dtype != bool
                and ((values != 0) & (values != 1)).any()
            ):
                raise InputError(f"balancing is {value!r:.60}; give True or False for each {each}")
            place[:] = values
        for name, low, high in _SHARES:
            for value in self._inputs[name][0][0].tolist() if given.get(name) is not None else ():
                if value < low or value > high:
                    raise InputError(
                        f"{name} is {value:g}; give {low:g} to {high:g} (not %), or None if it is "
                        "not known"
                    )
        if not self._pack.module and (slow := self._flow[0, 1:] < _MIN_CHAIN_FLOW).any():
            raise InputError(
                f"{self._pack.source}: a coolant's flow is {self._flow[0, 1:][slow][0]:g}, which a "
                'filter for each cell cannot model; set scope = "module" under [filter]'
            )
