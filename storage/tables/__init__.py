"""Data that was recorded elsewhere: trials or counts, in files or in memory."""

from .opening import join_tables, open_table, table_side
from .request import ColumnNames
from .rows.table import Table

__all__ = ["ColumnNames", "Table", "join_tables", "open_table", "table_side"]
