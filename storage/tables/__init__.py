"""Data that was recorded elsewhere: trials or counts, in files or in memory."""

from .opening import join_tables, open_table, table_side
from .problems import RUN_TO_END
from .request import ColumnNames
from .rows.table import Table

__all__ = ["RUN_TO_END", "ColumnNames", "Table", "join_tables", "open_table", "table_side"]
