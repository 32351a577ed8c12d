"""Recognises the format of a file, and opens the binary ones. Each becomes a `Source`."""
