"""The HTML report: its margin and its size."""
