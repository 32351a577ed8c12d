"""The HTML report: its doubts and its size."""
