"""Physics: from a `Pack` to thermal networks and discrete cell models."""
