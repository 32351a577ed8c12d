"""Run time: the monitors of the inputs, the alarms, and their thresholds."""
