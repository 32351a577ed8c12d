"""The pack file: its tables, their validation, and the resolved `Pack`."""
