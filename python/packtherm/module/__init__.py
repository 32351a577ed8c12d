"""The module scope: one filter, of a few modes a cell, for all cells."""
