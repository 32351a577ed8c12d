"""Alarms and the current limit."""
