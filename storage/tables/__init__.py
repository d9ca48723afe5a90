"""Data that was recorded elsewhere: trials or counts, in files or in memory."""

from .opening import join_tables, open_table, table_side
from .table import Table

__all__ = ["Table", "join_tables", "open_table", "table_side"]
