"""The time and memory that reading a log takes."""
