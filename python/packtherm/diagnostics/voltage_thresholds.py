"""The thresholds of the voltage alarms."""
