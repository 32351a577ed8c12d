"""Logs: reading what users measured, and writing our own form."""
