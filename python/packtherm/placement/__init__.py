"""Chooses sensor positions."""
