"""The ways in. They import the readers late, because pandas is slow to load."""

from collections.abc import Sequence
from pathlib import Path

from distimator.core import PathLike

from .names import checked_order
from .table import Table


def open_table(
    path: PathLike, *, bit_order: Sequence[str] | None = None, sheet: str | None = None
) -> Table:
    """Open a table of triplets or counts, Stim's ``01`` output, or a count dictionary.

    Args:
        path: The file. Its content decides the format, not its name.
        bit_order: What the characters or unnamed columns hold, left to right as written:
            alice_z, alice_x, bob_z and bob_x, with "skip" for a position to ignore.
        sheet: The worksheet, if several hold a table. A text file ignores it.

    Raises:
        ValueError: For bad or ambiguous input, here or later from ``Table.batches``.
    """
    from .formats import read_table

    return read_table(Path(path), checked_order(bit_order), sheet)


def join_tables(alice_path: PathLike, bob_path: PathLike, *, sheet: str | None = None) -> Table:
    """Join two nodes' tables by id. Each has the columns id, z and x, in any row order."""
    from .formats import read_pair

    return read_pair(Path(alice_path), Path(bob_path), sheet)


def table_side(path: PathLike) -> str | None:
    """Return "alice" or "bob" if the header names that node's bits alone, and otherwise None."""
    from .formats import header_side

    try:
        return header_side(Path(path))
    except (ValueError, OSError):
        return None
