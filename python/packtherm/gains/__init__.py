"""Offline design: Riccati solutions, pruning, stability and expected error."""
