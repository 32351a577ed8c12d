"""Checks on the values: sentinel values, implausible sizes and the sign of the current."""
