"""The arithmetic that the checks share, as in the generated C."""


def follow(value: float, target: float, bits: int) -> float:
    """One step of a first-order lag with the time constant 2^bits steps."""
    return value + (target - value) / (1 << bits)


def cap(value: float, limit: float) -> float:
    """The nearest value from -limit to limit."""
    return min(max(value, -limit), limit)


def share_of(steps: int, bits: int) -> float:
    """The share of 2^bits steps that some steps make up; at most 1."""
    return min(steps / (1 << bits), 1.0)
