"""The `[log]` table."""

from packtherm.pack.table import Table


class LogTable(Table):
    """`[log]`: how the columns of a foreign log map to this pack."""
