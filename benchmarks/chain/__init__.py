"""The chain of MCUs: emulated, and on simulated wires."""
