"""Whole jobs, built from the earlier stages."""
