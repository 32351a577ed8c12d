"""The current limits and the fast charge."""
