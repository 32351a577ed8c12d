"""Fits a pack file's parameters to a measured log."""
