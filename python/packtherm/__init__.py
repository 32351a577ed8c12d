"""Temperature-field estimation for battery packs."""
