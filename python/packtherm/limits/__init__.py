"""Run time: the margins and the current limit."""
