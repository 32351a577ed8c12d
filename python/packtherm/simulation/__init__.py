"""Loads, true fields and noisy logs."""
