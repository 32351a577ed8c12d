"""Charges random packs in closed loop, under the generated C and under its two rivals."""
