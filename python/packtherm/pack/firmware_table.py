"""The `[firmware]` table."""

from packtherm.pack.table import Table


class FirmwareTable(Table):
    """`[firmware]`: links, sensors' electronics and build options."""
