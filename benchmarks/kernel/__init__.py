"""The generated C: what it costs, and how close it is to the reference."""
