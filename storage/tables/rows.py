"""Turn parsed cells into bits and exact integers, with one bit convention for the whole file."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from distimator.core import BITS, InputError

from .arrangement import Layout
from .cells import cell_frames
from .names import CELLS, FLIPS
from .problems import shown
from .values import EXACT_FLOAT, Mark, mark, outcome, whole

Rows = dict[str, NDArray[Any]]
"""Equal-length columns by name. "line" holds the file's line numbers."""

MAX_COUNT = 10**15
_COUNT_COLUMNS = ("count", "total", *CELLS, *FLIPS)


@dataclass(frozen=True, kw_only=True)
class _Convention:
    """Whether bits are written +1/-1, and the first cell that shows it."""

    signed: bool
    cell: str
    line: int


def read_rows(layout: Layout) -> Iterator[Rows]:
    """Yield the layout's columns as numbers, in file order."""
    bit_names = sorted(layout.columns.keys() & {*BITS, "z", "x"}, key=layout.columns.__getitem__)
    convention = None
    for frame in cell_frames(layout):
        rows: Rows = {"line": frame.index.to_numpy()}
        if bit_names:
            marks = _marks(layout, frame, bit_names)
            convention = (
                convention
                or _shown_convention(frame, bit_names, marks)
                or _convention_ahead(layout, bit_names, int(frame.index[0]))
            )
            rows.update(
                zip(bit_names, _bits(layout, frame, bit_names, marks, convention), strict=True)
            )
        if "bits" in layout.columns:
            outcomes = _by_spelling(layout, frame, "bits", partial(outcome, order=layout.order))
            for shift, name in enumerate(reversed(BITS)):
                rows[name] = (outcomes >> shift & 1).astype(np.uint8)
        for name in layout.columns:
            if name not in (*bit_names, "bits"):
                rows[name] = _numbers(layout, frame, name)
        yield rows


def _marks(layout: Layout, frame: pd.DataFrame, names: list[str]) -> NDArray[np.uint8]:
    """Return the Mark of each cell, with shape (columns, rows)."""
    marks = np.empty((len(names), len(frame)), np.uint8)
    for column, name in zip(marks, names, strict=True):
        spellings = frame[name].cat
        known = np.array([mark(text) for text in spellings.categories], np.uint8)
        column[:] = known.take(spellings.codes.to_numpy())
    if found := _first(frame, names, marks == int(Mark.NO_BIT)):
        cell, line, name = found
        what = shown(cell) if cell.strip() else "an empty cell"
        raise layout.refusal(f"{what} is not a bit (0/1, True/False or +1/-1)", line, name)
    return marks


def _first(
    frame: pd.DataFrame, names: list[str], where: NDArray[np.bool_]
) -> tuple[str, int, str] | None:
    """Return the text, line and column of the first chosen cell in reading order."""
    if not where.any():
        return None
    row = int(where.any(axis=0).argmax())
    name = names[int(where[:, row].argmax())]
    return str(frame[name].iloc[row]), int(frame.index[row]), name


def _shown_convention(
    frame: pd.DataFrame, names: list[str], marks: NDArray[np.uint8]
) -> _Convention | None:
    if found := _first(frame, names, marks != int(Mark.BARE_ONE)):
        cell, line, _ = found
        return _Convention(signed=mark(cell) >= Mark.PLUS_ONE, cell=cell, line=line)
    return None


def _convention_ahead(layout: Layout, names: list[str], first_line: int) -> _Convention:
    """Read on until some cell is not a bare 1."""
    for frame in cell_frames(layout):
        if convention := _shown_convention(frame, names, _marks(layout, frame, names)):
            return convention
    reason = (
        "every bit in the file is written 1, which is bit 1 among 0/1 but bit 0 among +1/-1; "
        "write one of them as True or as +1"
    )
    raise layout.refusal(reason, first_line, names[0])


def _bits(
    layout: Layout,
    frame: pd.DataFrame,
    names: list[str],
    marks: NDArray[np.uint8],
    convention: _Convention,
) -> NDArray[np.uint8]:
    is_binary = marks <= int(Mark.TRUE)
    foreign = is_binary if convention.signed else ~is_binary & (marks != int(Mark.BARE_ONE))
    if found := _first(frame, names, foreign):
        cell, line, name = found
        reason = (
            f"{shown(cell)} does not go with {shown(convention.cell)} on line {convention.line}; "
            "write the whole file as 0/1 or as +1/-1"
        )
        raise layout.refusal(reason, line, name)
    bits = marks == int(Mark.MINUS_ONE) if convention.signed else marks != int(Mark.ZERO)
    return np.asarray(bits, np.uint8)


def _by_spelling(
    layout: Layout, frame: pd.DataFrame, name: str, read: Callable[[str], int]
) -> NDArray[np.int64]:
    """Read each distinct text of a column once, in order of appearance."""
    codes = frame[name].cat.codes.to_numpy()
    spellings = frame[name].cat.categories
    values = np.zeros(len(spellings), np.int64)
    for code in pd.unique(codes).tolist():
        try:
            values[code] = read(spellings[code])
        except ValueError as error:
            line = int(frame.index[(codes == code).argmax()])
            raise layout.refusal(str(error), line, name) from None
    return values.take(codes)


def _flag(text: str) -> int:
    if text.strip() and mark(text) not in (Mark.ZERO, Mark.TRUE, Mark.BARE_ONE):
        raise InputError(f"{shown(text)} is not 0, 1, True or False")
    return bool(text.strip()) and mark(text) != Mark.ZERO


def _numbers(layout: Layout, frame: pd.DataFrame, name: str) -> NDArray[Any]:
    read = partial(whole, comma_groups=layout.separator == ",")
    if name == "frame":
        return _by_spelling(layout, frame, name, partial(read, low=0, high=63)).astype(np.uint8)
    if name == "excluded":
        return _by_spelling(layout, frame, name, _flag).astype(bool)
    if name in _COUNT_COLUMNS:
        return _by_spelling(layout, frame, name, partial(read, low=0, high=MAX_COUNT))
    dtype = np.dtype(np.uint64 if name == "id" else np.int64)
    low, high = int(np.iinfo(dtype.name).min), int(np.iinfo(dtype.name).max)
    values = frame[name].to_numpy()
    if values.dtype.kind == "O":  # written as floats, or beside an empty row
        with suppress(ValueError, OverflowError):
            return values.astype(dtype)
        with suppress(ValueError, OverflowError):
            values = values.astype(np.float64)
    if values.dtype.kind in "iu" and low <= int(values.min()) and int(values.max()) <= high:
        return values.astype(dtype, copy=False)
    if values.dtype.kind == "f":
        # A time that went through a float still orders the run. An id might match the wrong row.
        limit = EXACT_FLOAT if name == "id" else 2**63
        if ((values >= low) & (values < limit) & (np.rint(values) == values)).all():
            return values.astype(dtype)
    numbers = []
    for line, cell in zip(frame.index, frame[name], strict=True):
        try:
            numbers.append(read(str(cell), low, high))
        except ValueError as error:
            raise layout.refusal(str(error), line, name) from None
    return np.array(numbers, dtype)
