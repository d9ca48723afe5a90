"""The ways in. They import the readers late, because pandas is slow to load."""

from typing import Any

from distimator.core import InputError, PathLike

from .request import checked_request
from .table import Table


def open_table(source: object, **reading: Any) -> Table:
    """Open trials or counts that another program recorded.

    Args:
        source: A file, whose content decides its format. Or data in memory: a DataFrame, a mapping
            of arrays, a counts dictionary, an array of shots, or a QCoDeS or xarray dataset.
        reading: The arguments of :func:`checked_request`.

    Raises:
        InputError: For bad or ambiguous input, here or later from ``Table.batches``.
    """
    from .formats import read_table

    return read_table(source, checked_request(**reading))


def join_tables(alice: object, bob: object, **reading: Any) -> Table:
    """Join two nodes' tables by id. Each has the columns id, z and x, in any row order."""
    from .formats import read_pair

    return read_pair(alice, bob, checked_request(**reading))


def table_side(path: PathLike) -> str | None:
    """Return "alice" or "bob" if a file names that node's bits alone, and otherwise None."""
    from .formats import named_side

    try:
        return named_side(path)
    except (InputError, OSError):
        return None
