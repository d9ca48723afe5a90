"""Reads and writes the value of one noise setting, in each form that it may take.

A reader takes ``where``, which names the setting in an error, and the value as it was ``given``.
"""

import contextlib
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

from distimator.core import MOST_PAIRS, InputError

from ..data.statistics import clopper_pearson

# The key of a list for trials of each size, from one pair up.
_SIZES = ("direct", "single", "double", *map(str, range(4, MOST_PAIRS + 1)))
USUAL_PAIRS = 3
_GATES = ("first", "second", "third", "fourth", "fifth", "sixth", "seventh", "eighth")
_MOST_GATES = 200
_ROW_ROUNDING = 2e-3  # A confusion matrix is often copied to three decimals.
_LONGEST_TIME_S = 1e100
_USELESS_GATE_ERROR = 0.4  # An infidelity r may shrink a parity by 1 - 5r/2, which is 0 here.

_MOST_CALIBRATION_TRIALS = 10**12

SAFE_TAIL = 1e-11
"""The tail of a counted readout before δ is known, as while the trials stream in."""


class Interval(NamedTuple):
    """The range in which a setting lies. Both ends are equal if it is known exactly."""

    low: float
    high: float

    @property
    def middle(self) -> float:
        return (self.low + self.high) / 2


class FromCounts(Interval):
    """F0 or F1, from a calibration that read ``right`` of so many ``trials`` rightly.

    Its ends are Clopper-Pearson's, and each is wrong with a chance of at most ``tail``. Its middle
    is the frequency that was seen, so the scores do not depend on the tail.
    """

    right: int
    trials: int

    @classmethod
    def of(cls, right: int, trials: int, tail: float = SAFE_TAIL) -> Self:
        counted = cls(*clopper_pearson(right, trials, tail))
        counted.right, counted.trials = right, trials
        return counted

    @property
    def middle(self) -> float:
        return self.right / self.trials

    # Equal ends must not pass for equal settings, because their middles differ.
    def __eq__(self, other: object) -> bool:
        return isinstance(other, FromCounts) and tuple(self) == tuple(other)

    def __ne__(self, other: object) -> bool:
        return not self == other

    __hash__ = Interval.__hash__


@dataclass(frozen=True)
class ColumnWait:
    """A wait that each trial brings along: ``offset`` + ``scale`` × the sum of some columns."""

    columns: tuple[str, ...]
    scale: float = 1.0
    offset: float = 0.0


@dataclass(frozen=True)
class BySize:
    """A value for each pair, in a list for each size of trial. The last is for a single pair."""

    lists: tuple[tuple[Any, ...], ...]


PerPair = tuple[Any, ...] | BySize
"""Each value is an Interval. A wait may also be a ColumnWait."""

Reader = Callable[[str, Any], Any]


def for_pairs(setting: PerPair, pairs: int) -> tuple[Any, ...]:
    """Return the value for each pair in a trial of this many. One that is not listed has 0."""
    if isinstance(setting, BySize):
        listed = setting.lists[-min(pairs, len(setting.lists))]
    else:
        listed = setting[-pairs:]  # The pairs of a smaller trial wait as a larger one's last do.
    return (Interval(0.0, 0.0),) * (pairs - len(listed)) + listed


def pairs_listed(setting: PerPair) -> int:
    """Return the size of the largest trial that a setting describes."""
    if all(each == Interval(0.0, 0.0) for each in values_in(setting)):
        return MOST_PAIRS
    return len(setting.lists if isinstance(setting, BySize) else setting)


def is_one_for_all(values: tuple[Interval, ...], *, copies: int) -> bool:
    """One value for all gates or qubits is held, and saved, as this many copies of it."""
    return len(values) == copies and len(set(values)) == 1


def checked_keys(what: str, settings: object, allowed: tuple[str, ...]) -> Mapping[str, Any]:
    """Accept a mapping with no key but those allowed. None counts as an empty one."""
    if settings is None:
        return {}
    if not isinstance(settings, Mapping):
        raise InputError(f"{what} must be a mapping with keys from {', '.join(allowed)}")
    for key in settings:
        if key not in allowed:
            raise InputError(f"unknown key {key!r} in {what}; use {', '.join(allowed)}")
    return settings


def read_probability(where: str, given: Any, *, below: float = 1.0) -> Interval:
    """Read the chance of an error. At ``below``, the bits would say nothing about the state."""
    interval = _interval(where, given, "a probability", highest=1)
    if interval.high >= below:
        raise InputError(f"{where} must be below {below}, got {given!r}")
    return interval


def read_seconds(where: str, given: Any) -> Interval:
    return _interval(where, given, "a time in seconds", highest=_LONGEST_TIME_S)


def read_wait(where: str, given: Any) -> Interval | ColumnWait:
    """Read a time, or the columns that give one for every trial."""
    if not isinstance(given, Mapping):
        return read_seconds(where, given)
    named = checked_keys(where, given, ("column", "scale", "offset")).get("column")
    columns: Any = named if _is_list(named) else [named]
    if not (len(columns) and all(isinstance(each, str) and each for each in columns)):
        raise InputError(f"{where} needs the name of a column, or a list of them, got {given!r}")
    scale, offset = (
        _read_one_time(f"the {key} of {where}", given.get(key, usual))
        for key, usual in (("scale", 1), ("offset", 0))
    )
    if not scale:
        raise InputError(f"the scale of {where} must be above 0")
    return ColumnWait(tuple(map(str, columns)), scale, offset)


def _read_one_time(where: str, given: Any) -> float:
    with contextlib.suppress(InputError):
        if not _is_list(given):
            return read_seconds(where, given).low
    raise InputError(
        f"{where} must be one time in seconds, of 0 or more, got {given!r}; give any doubt as an "
        "interval in t1_s and t2_s"
    )


def read_lifetimes(where: str, given: Any) -> tuple[Interval, ...]:
    """Read T1 or T2 of the first qubits. One number serves all."""
    values = given if _is_list(given) else [given] * USUAL_PAIRS
    if not 1 <= len(values) <= MOST_PAIRS:
        raise InputError(
            f"{where} must list the qubits of pairs 0, 1 and so on, up to {MOST_PAIRS} of them, "
            f"got {given!r}"
        )
    times = tuple(read_seconds(where, each) for each in values)
    if any(time.low == 0 for time in times):
        raise InputError(f"{where} must be above 0, got {given!r}")
    return times


def read_waiting(where: str, given: Any, read: Reader) -> PerPair:
    """Read a value for each pair. A size that is left out takes the last of the next larger."""
    if not isinstance(given, Mapping):
        if not (_is_list(given) and 1 <= len(given) <= MOST_PAIRS):
            raise InputError(
                f"{where} must be a list with a value for each of 1 to {MOST_PAIRS} pairs, "
                f"got {given!r}"
            )
        return _listed(where, given, len(given), read)
    if "column" in given:
        raise InputError(
            f"{where} needs an entry for each pair, as in {{single: [WAIT, 0]}} or "
            f"{{double: [WAIT, WAIT, 0]}}, where WAIT is {dict(given)}"
        )
    by_size = checked_keys(where, {str(key): each for key, each in given.items()}, _SIZES)
    largest = max([USUAL_PAIRS, *(_SIZES.index(key) + 1 for key in by_size)])
    lists = []
    last: tuple[Interval, ...] = (Interval(0.0, 0.0),) * largest
    for pairs in range(largest, 0, -1):
        key = _SIZES[pairs - 1]
        if by_size.get(key) is None:
            last = last[-pairs:]
        else:
            last = _listed(f"{where}.{key}", by_size[key], pairs, read)
        lists.append(last)
    return BySize(tuple(lists))


def read_gate_error(where: str, given: Any) -> tuple[Interval, ...]:
    """Read the average infidelity of each two-qubit gate, in order. One value serves all.

    Two plain numbers are one interval, as they are everywhere else.
    """
    if isinstance(given, Mapping):
        checked_keys(where, given, _GATES)
        count = max([2, *(_GATES.index(gate) + 1 for gate in given)])
        values = [given.get(gate, 0) for gate in _GATES[:count]]
    elif _is_list(given) and (len(given) != 2 or any(map(_is_list, given))):
        values = list(given)
        if not 1 <= len(values) <= _MOST_GATES:
            raise InputError(f"{where} may list 1 to {_MOST_GATES} gates, got {len(values)}")
    else:
        values = [given, given]
    return tuple(read_probability(where, each, below=_USELESS_GATE_ERROR) for each in values)


def read_readout(where: str, given: Any) -> tuple[Interval, ...]:
    """Read [F0, F1], or a confusion matrix or its counts, with a row for each prepared state."""
    if isinstance(given, Mapping) and "counts" in given:
        return _read_counts(where, checked_keys(where, given, ("counts",))["counts"])
    if isinstance(given, Mapping):
        given = _diagonal_of_confusion(where, given)
    elif _is_confusion(given) and float(given[0][0]) > float(given[0][1]):
        # Two intervals also have this shape, but an interval's first end is never the larger.
        raise InputError(
            f"{where} looks like a confusion matrix; give its diagonal, [F0, F1], or write "
            f"{{confusion: {given!r}}}"
        )
    f0, f1 = _listed(where, given, 2, _read_readout_fidelity)
    if f0.low + f1.low <= 1:
        raise InputError(f"{where} needs F0 + F1 above 1 to say anything, got {given!r}")
    return f0, f1


def values_in(value: Interval | PerPair) -> list[Any]:
    """Return every value that a setting holds."""
    if isinstance(value, BySize):
        return [each for values in value.lists for each in values]
    return [value] if isinstance(value, Interval) else list(value)


def plain(key: str, value: Interval | ColumnWait | PerPair) -> Any:
    """Return a setting as the plain data from which it would be read."""
    if isinstance(value, Interval):
        return value.low if value.low == value.high else list(value)
    if isinstance(value, ColumnWait):
        named = value.columns[0] if len(value.columns) == 1 else list(value.columns)
        offset = {"offset": value.offset} if value.offset else {}
        return {"column": named, "scale": value.scale, **offset}
    if isinstance(value, BySize):
        return {_SIZES[len(each) - 1]: plain(key, each) for each in value.lists}
    if isinstance(value[0], FromCounts):
        f0, f1 = value
        return {"counts": [[f0.right, f0.trials - f0.right], [f1.trials - f1.right, f1.right]]}
    values = [plain(key, each) for each in value]
    if key == "gate_error" and 2 <= len(values) <= len(_GATES):
        return dict(zip(_GATES, values, strict=False))
    return values


def _read_counts(where: str, matrix: Any) -> tuple[FromCounts, FromCounts]:
    rows = _two_by_two(matrix)
    counts = [count for row in rows for count in row]
    is_whole = all(0 <= each <= _MOST_CALIBRATION_TRIALS and each.is_integer() for each in counts)
    if not (rows and is_whole and all(map(sum, rows))):
        raise InputError(
            f"{where}.counts must be [[read 0, read 1] of 0 prepared, [read 0, read 1] of 1 "
            f"prepared], in whole numbers and with some of each state, got {matrix!r}"
        )
    f0, f1 = (FromCounts.of(int(row[state]), int(sum(row))) for state, row in enumerate(rows))
    if f0.middle + f1.middle <= 1:
        raise InputError(f"{where} needs F0 + F1 above 1 to say anything, got {matrix!r}")
    if f0.low + f1.low <= 1:
        raise InputError(
            f"{where}.counts are too few to show that F0 + F1 is above 1, got {matrix!r}; "
            "calibrate with more shots"
        )
    return f0, f1


def _read_readout_fidelity(where: str, given: Any) -> Interval:
    """Read F0 or F1. Unlike the chance of an error, it may be 1."""
    return _interval(where, given, "a probability", highest=1)


def _diagonal_of_confusion(where: str, given: Mapping[str, Any]) -> list[Any]:
    matrix: Any = checked_keys(where, given, ("confusion", "counts")).get("confusion")
    if _is_confusion(matrix):
        return [matrix[0][0], matrix[1][1]]
    problem = (
        f"{where}.confusion must be [[F0, 1 - F0], [1 - F1, F1]], with a row for each prepared "
        f"state that sums to 1, got {matrix!r}"
    )
    columns = [list(column) for column in zip(*_two_by_two(matrix), strict=True)]
    if _is_confusion(columns):
        problem += f". Its columns sum to 1, so it looks transposed; if it is, give {columns}"
    raise InputError(problem)


def _is_list(given: Any) -> bool:
    return isinstance(given, list | tuple) or getattr(given, "ndim", 0) > 0


def _two_by_two(matrix: Any) -> list[list[float]]:
    """Return the rows of a 2 × 2 matrix of numbers, and no rows for anything else."""
    try:
        (a, b), (c, d) = matrix
        return [[float(a), float(b)], [float(c), float(d)]]
    except (TypeError, ValueError, OverflowError):
        return []


def _is_confusion(matrix: Any) -> bool:
    """Whether this is a 2 × 2 matrix of numbers whose rows sum to 1."""
    rows = _two_by_two(matrix)
    return bool(rows) and all(abs(sum(row) - 1) <= _ROW_ROUNDING for row in rows)


def _listed(where: str, given: Any, length: int, read: Reader) -> tuple[Interval, ...]:
    if not _is_list(given) or len(given) != length:
        raise InputError(f"{where} must be a list of {length} values, got {given!r}")
    return tuple(read(where, each) for each in given)


def _interval(where: str, given: Any, kind: str, *, highest: float) -> Interval:
    """Read a number or [low, high], from 0 to ``highest``. ``kind`` describes it in the error."""
    ends = given if _is_list(given) else (given, given)
    try:
        low, high = map(float, ends)  # Text must pass too, because YAML reads 1e-3 as text.
        valid = 0 <= low <= high <= highest and not isinstance(given, bool)
    except (TypeError, ValueError, OverflowError):
        valid = False
    if not valid:
        raise InputError(f"{where} must be {kind} or [low, high], got {given!r}")
    return Interval(low, high)
