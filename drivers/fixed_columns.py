"""Checks the fixed columns of a node's rows against the circuits that they may name."""

from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from distimator.core import CHECK_BITS, NO_BIT, NO_CIRCUIT, InputError, layouts, own_columns
from distimator.estimator import Catalogue

RUN_TO_THE_END = (
    "every trial must run to its end, even after a failed check, because which bits are missing "
    "would depend on the state"
)

HOW_TO_DEFINE = (
    "give the detector `define`, and if it makes its own Outcomes, give those define=self.catalogue"
)


def circuit_column(values: ArrayLike | None, rows: int, catalogue: Catalogue) -> NDArray[np.uint8]:
    if values is None:
        return np.full(rows, NO_CIRCUIT, np.uint8)
    # As objects, numbers beside names are not turned into text.
    column = np.array(values, object) if isinstance(values, list | tuple) else np.asarray(values)
    if column.ndim == 0:
        return np.repeat(circuit_column(column.reshape(1), 1, catalogue), rows)
    if column.ndim == 1 and column.dtype.kind not in "biu":
        column = np.array([_circuit(each, catalogue) for each in column.tolist()], object)
    numbers = whole_numbers("circuit", column, 0, NO_CIRCUIT)
    if len(numbers) != rows:
        raise InputError(f"circuit has {len(numbers)} rows but id has {rows}")
    # Deleting the known bytes is much faster than looking each one up.
    if wrong := numbers.tobytes().translate(None, _known_bytes(catalogue)):
        raise InputError(f"no circuit has the number {wrong[0]}")
    return numbers


@lru_cache(maxsize=16)
def _known_bytes(catalogue: Catalogue) -> bytes:
    return bytes([*catalogue.numbered, NO_CIRCUIT])


def _circuit(value: object, catalogue: Catalogue) -> object:
    if isinstance(value, bytes):
        value = value.decode(errors="replace")
    if own_columns.is_empty(value):
        return NO_CIRCUIT
    try:
        return catalogue.number(value) if isinstance(value, str) else value
    except InputError as error:
        raise InputError(str(error) if catalogue.own else f"{error}: {HOW_TO_DEFINE}") from None


def frame_column(
    values: ArrayLike | None, circuits: NDArray[np.uint8], catalogue: Catalogue
) -> NDArray[Any]:
    dtype = catalogue.row_columns["frame"]
    unknown = layouts.unknown_in(dtype)
    if values is None:
        return np.full(len(circuits), unknown, dtype)
    frames = whole_numbers("frame", values, 0, unknown, dtype)
    large = (frames > int(catalogue.largest_frames[NO_CIRCUIT])) & (frames != unknown)
    if large.any() and len(frames) == len(circuits):
        frames_there, numbers = frames[large], circuits[large]
        largest = catalogue.largest_frames[numbers]
        largest[numbers == NO_CIRCUIT] = catalogue.largest_frames.max()
        if len(wrong := np.flatnonzero(frames_there > largest)):
            row = wrong[0]
            problem = f"frame must lie between 0 and {largest[row]}, got {frames_there[row]}"
            if catalogue.own and numbers[row] != NO_CIRCUIT:
                problem += f" in a trial of {catalogue[numbers[row]].name}"
            raise InputError(problem)
    return frames


def left_out(circuits: NDArray[np.uint8], catalogue: Catalogue) -> NDArray[np.uint8]:
    """Return the column of a bit that rows did not give.

    The other node or the channel may yet name a circuit that needs it, so a row that names none
    says that it has no value. Without own circuits it is 0, which is all that older formats hold.
    """
    column = np.zeros(len(circuits), np.uint8)
    if catalogue.own:
        column[circuits == NO_CIRCUIT] = NO_BIT
    return column


def bit_column(
    name: str, values: ArrayLike | None, circuits: NDArray[np.uint8], catalogue: Catalogue
) -> NDArray[np.uint8]:
    """Check a bit after the first. It may be left out, or empty, unless the circuit measures it."""
    if values is None:
        if (needed := catalogue.measures(circuits, name)).any():
            raise _missing(name, circuits[needed][0], catalogue)
        if name == "x" and (circuits == NO_CIRCUIT).any():
            raise InputError("the rows have no x, and name no circuit that does without it")
        return left_out(circuits, catalogue)
    column = _array(name, values)
    if column.shape != circuits.shape:
        return whole_numbers(name, values, 0, 1)
    if column.dtype.kind not in "biu":
        values = _without_blanks(name, values, circuits, catalogue)
    elif catalogue.own and (absent := column == NO_BIT).any():
        if (needed := absent & catalogue.measures(circuits, name)).any():
            raise _missing(name, circuits[needed][0], catalogue)
        return np.where(absent, np.uint8(NO_BIT), whole_numbers(name, column * ~absent, 0, 1))
    return whole_numbers(name, values, 0, 1)


def _without_blanks(
    name: str, values: ArrayLike, circuits: NDArray[np.uint8], catalogue: Catalogue
) -> ArrayLike:
    """Put 0 for each empty value that its row's circuit does without, and refuse any other."""
    column = np.asarray(values)
    if column.dtype.kind == "f":
        blank = np.isnan(column)
    else:
        blank = np.array([own_columns.is_empty(each) for each in column.tolist()], np.bool_)
    if not blank.any():
        return values
    needed = blank & (catalogue.measures(circuits, name) | (circuits == NO_CIRCUIT))
    filled = np.array(values, object)
    if needed.any():
        problem = f"{name} must hold exact whole numbers, got {filled[needed][0]!r}"
        raise InputError(f"{problem}; {RUN_TO_THE_END}" if name in CHECK_BITS else problem)
    filled[blank] = 0
    return filled


def _missing(name: str, number: int, catalogue: Catalogue) -> InputError:
    problem = f"the rows have no {name}, but their circuit {catalogue[number].name} measures it"
    return InputError(f"{problem}; {RUN_TO_THE_END}" if name in CHECK_BITS else problem)


def whole_numbers(
    name: str, values: ArrayLike, low: int, high: int, stored_as: str = "u1"
) -> NDArray[Any]:
    column = _array(name, values)
    if column.ndim != 1:
        raise InputError(f"{name} must hold one value for each row, got shape {column.shape}")
    dtype = np.dtype(stored_as)
    if column.size == 0 or (column.dtype == dtype and high == np.iinfo(dtype).max):
        return np.ascontiguousarray(column, dtype)
    if column.dtype.kind in "fO" and not isinstance(values, np.ndarray):
        # NumPy turns a list that mixes small and very large integers into rounded floats.
        column = np.array(values, dtype=object)
    if column.dtype.kind not in "biu":
        for value in _doubtful(column):
            exact = isinstance(value, int | np.integer) or (
                isinstance(value, float) and value.is_integer() and abs(value) <= 2**53
            )
            if not exact:
                raise InputError(f"{name} must hold exact whole numbers, got {value!r}")
    for value in (int(column.min()), int(column.max())):
        if not low <= value <= high:
            raise InputError(f"{name} must lie between {low} and {high}, got {value}")
    return np.ascontiguousarray(column, dtype)


def _array(name: str, values: ArrayLike) -> NDArray[Any]:
    try:
        return np.asarray(values)
    except ValueError as error:
        raise InputError(f"{name} must hold one value for each row") from error


def _doubtful(column: NDArray[Any]) -> list[Any]:
    if column.dtype.kind == "f":
        column = column[~((column == np.floor(column)) & (np.abs(column) <= 2**53))][:1]
    return list(column.tolist())
