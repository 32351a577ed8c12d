"""CAN traces, and the DBC files that decode them."""
