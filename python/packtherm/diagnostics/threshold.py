"""A number that carries its unit and its reason, so that Python, C and the docs share one table."""

import math
from types import ModuleType
from typing import Self

from packtherm.model.limits import steps_in


def time_constant_bits(time_s: float, step_s: float) -> int:
    """A time constant as 2^bits steps, which any core divides by cheaply."""
    return min(24, max(0, round(math.log2(time_s / step_s))))


class Threshold(float):
    """A quantity. In C it is a `value_t` of the same name."""

    unit: str
    reason: str

    def __new__(cls, value: float, unit: str, reason: str) -> Self:
        self = super().__new__(cls, value)
        self.unit, self.reason = unit, reason
        return self

    def __reduce__(self) -> tuple[type[float], tuple[float]]:
        return float, (float(self),)


class Count(Threshold):
    """A whole number. In C it is an unsigned integer of the same name."""


class Duration(Threshold):
    """A time in seconds, named `X_S`. In C it is the unsigned `X_STEPS`."""

    def __new__(cls, time_s: float, reason: str) -> Self:
        return super().__new__(cls, time_s, "s", reason)

    def steps(self, step_s: float) -> int:
        """The number of steps that cover it."""
        return steps_in(self, step_s)


class TimeConstant(Threshold):
    """That of a first-order lag in seconds, named `X_S`. In C it is `X_BITS`."""

    def __new__(cls, time_s: float, reason: str) -> Self:
        return super().__new__(cls, time_s, "s", reason)

    def bits(self, step_s: float) -> int:
        """The lag takes 2^bits steps."""
        return time_constant_bits(self, step_s)


def thresholds_of(*tables: ModuleType) -> dict[str, Threshold]:
    """The thresholds that some modules define, by name and in their order."""
    members = (member for table in tables for member in vars(table).items())
    return {name: value for name, value in members if isinstance(value, Threshold)}
