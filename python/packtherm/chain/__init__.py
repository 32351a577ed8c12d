"""The host at the end of a chain of MCUs, real or emulated."""
