"""Holds packtherm against public measurements, and writes docs/validation.md."""
