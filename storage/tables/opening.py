"""The ways in. They import the readers late, because pandas is slow to load."""

from collections.abc import Sequence

from distimator.core import InputError, PathLike
from distimator.estimator import Define

from .request import ColumnNames, IdRange, checked_request
from .rows.table import Table


def open_table(
    source: object,
    *,
    bit_order: Sequence[str] | None = None,
    sheet: str | None = None,
    columns: ColumnNames | None = None,
    dataset: str | None = None,
    circuit: str | None = None,
    define: Define = None,
    only_kept: bool = False,
    target: str = "phi+",
    ids: IdRange | None = None,
) -> Table:
    """Open trials or counts that another program recorded.

    Args:
        source: A file, whose content decides its format. Or data in memory: a DataFrame, a mapping
            of arrays, a counts dictionary, an array of shots, or a QCoDeS or xarray dataset.
        bit_order: What the characters or unnamed columns hold, left to right as written:
            alice_z, alice_x, bob_z and bob_x, with "excluded" or "included" for a flag, and "skip"
            for a position to ignore. It cannot speak of several registers or keys.
        sheet: The worksheet, if several hold a table. Other formats ignore it.
        columns: Our names for the data's own, such as ``{"alice_z": "ch1"}``. A name that
            is not ours, here or in ``bit_order``, is given to one of ``Table.own_columns``.
        dataset: The path of the shots or counts, if nested data hold several.
        circuit: The circuit of data that name none. By default it is double-zx.
        define: The lab's own circuits. An export or a saved result brings its own as well.
        only_kept, target: The trials all passed, so any checks that the data lack are filled in
            as pairs of this target would pass them.
        ids: If given, the trials with other ids are neither read nor judged.

    Raises:
        InputError: For bad or ambiguous input, here or later from ``Table.batches``.
    """
    from .pipeline import read_table

    request = checked_request(
        bit_order=bit_order,
        sheet=sheet,
        columns=columns,
        dataset=dataset,
        circuit=circuit,
        define=define,
        only_kept=only_kept,
        target=target,
        ids=ids,
    )
    return read_table(source, request)


def join_tables(
    alice: object,
    bob: object,
    *,
    sheet: str | None = None,
    columns: ColumnNames | None = None,
    dataset: str | None = None,
    circuit: str | None = None,
    define: Define = None,
    only_kept: bool = False,
    target: str = "phi+",
    ids: IdRange | None = None,
) -> Table:
    """Join two nodes' tables by id. Each has the columns id, z and x, in any row order."""
    from .pipeline import read_pair

    request = checked_request(
        sheet=sheet,
        columns=columns,
        dataset=dataset,
        circuit=circuit,
        define=define,
        only_kept=only_kept,
        target=target,
        ids=ids,
    )
    return read_pair(alice, bob, request)


def table_side(path: PathLike) -> str | None:
    """Return "alice" or "bob" if a file names that node's bits alone, and otherwise None."""
    from .pipeline import named_side

    try:
        return named_side(path)
    except (InputError, OSError):
        return None
