"""What travels along the chain, and how long it takes."""
