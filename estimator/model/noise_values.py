"""Reads and writes the value of one noise setting, in each form that it may take."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

from distimator.core import InputError

_FAMILIES = ("double", "single", "direct")
_GATES = ("first", "second")
_ROW_ROUNDING = 2e-3  # of a confusion matrix that was copied to three decimals


class Interval(NamedTuple):
    low: float
    high: float

    @property
    def middle(self) -> float:
        return (self.low + self.high) / 2


@dataclass(frozen=True)
class ByFamily:
    """A value for each pair, in trials of three pairs, of two, and of one."""

    lists: tuple[tuple[Interval, ...], ...]


PerPair = tuple[Interval, ...] | ByFamily
Reader = Callable[[str, Any], Interval]


def checked_keys(what: str, settings: object, allowed: tuple[str, ...]) -> Mapping[str, Any]:
    if settings is None:
        return {}
    if not isinstance(settings, Mapping):
        raise InputError(f"{what} must be a mapping with keys from {', '.join(allowed)}")
    for key in settings:
        if key not in allowed:
            raise InputError(f"unknown key {key!r} in {what}; use {', '.join(allowed)}")
    return settings


def read_probability(where: str, given: Any, *, below: float = 1.0) -> Interval:
    interval = _interval(where, given, "a probability", highest=1)
    if interval.high >= below:
        raise InputError(f"{where} must be below {below}, got {given!r}")
    return interval


def read_seconds(where: str, given: Any) -> Interval:
    return _interval(where, given, "a time in seconds", highest=1e100)


def read_lifetimes(where: str, given: Any) -> tuple[Interval, ...]:
    """Read T1 or T2 of the first qubits. One number serves all three."""
    values = given if _is_list(given) else [given] * 3
    if not 1 <= len(values) <= 3:
        raise InputError(f"{where} must list the qubits of pairs 0, 1 and 2, got {given!r}")
    times = tuple(read_seconds(where, each) for each in values)
    if not all(each.low for each in times):
        raise InputError(f"{where} must be above 0, got {given!r}")
    return times


def read_waiting(where: str, given: Any, read: Reader) -> PerPair:
    """Read a value for each pair. A family that is left out takes the last of the one before."""
    if not isinstance(given, Mapping):
        return _listed(where, given, 3, read)
    checked_keys(where, given, _FAMILIES)
    lists = []
    last: tuple[Interval, ...] = (Interval(0.0, 0.0),) * 3
    for family, pairs in zip(_FAMILIES, (3, 2, 1), strict=True):
        values = given.get(family)
        last = (
            last[-pairs:] if values is None else _listed(f"{where}.{family}", values, pairs, read)
        )
        lists.append(last)
    return ByFamily(tuple(lists))


def read_gate_error(where: str, given: Any) -> tuple[Interval, ...]:
    """Read the average infidelity of the first and second CNOT. One value serves both."""
    gates = checked_keys(where, given, _GATES) if isinstance(given, Mapping) else None
    values = [given] * 2 if gates is None else [gates.get(gate, 0) for gate in _GATES]
    return tuple(read_probability(where, each, below=0.4) for each in values)


def read_readout(where: str, given: Any) -> tuple[Interval, ...]:
    """Read [F0, F1], or a confusion matrix with a row for each prepared state."""
    if isinstance(given, Mapping):
        matrix = checked_keys(where, given, ("confusion",)).get("confusion")
        if not _is_confusion(matrix):
            raise InputError(
                f"{where}.confusion must be [[F0, 1 - F0], [1 - F1, F1]], with a row for each "
                f"prepared state that sums to 1, got {matrix!r}"
            )
        given = [matrix[0][0], matrix[1][1]]  # type: ignore[index]
    elif _is_confusion(given) and float(given[0][0]) > float(given[0][1]):
        raise InputError(
            f"{where} looks like a confusion matrix; give its diagonal, [F0, F1], or write "
            f"{{confusion: {given!r}}}"
        )
    readout = _listed(where, given, 2, lambda at, each: read_probability(at, each, below=math.inf))
    if sum(each.low for each in readout) <= 1:
        raise InputError(f"{where} needs F0 + F1 above 1 to say anything, got {given!r}")
    return readout


def intervals_in(value: Interval | PerPair) -> list[Interval]:
    if isinstance(value, ByFamily):
        return [each for values in value.lists for each in values]
    return [value] if isinstance(value, Interval) else list(value)


def plain(key: str, value: Interval | PerPair) -> Any:
    """Return a setting as the plain data from which it would be read."""
    if isinstance(value, Interval):
        return value.low if value.low == value.high else list(value)
    if isinstance(value, ByFamily):
        return {name: plain(key, each) for name, each in zip(_FAMILIES, value.lists, strict=True)}
    values = [plain(key, each) for each in value]
    return dict(zip(_GATES, values, strict=True)) if key == "gate_error" else values


def _is_list(given: Any) -> bool:
    return isinstance(given, list | tuple) or getattr(given, "ndim", 0) > 0


def _is_confusion(matrix: Any) -> bool:
    try:
        (right_0, wrong_0), (wrong_1, right_1) = ([float(x) for x in row] for row in matrix)
    except (TypeError, ValueError):
        return False
    return all(abs(row - 1) <= _ROW_ROUNDING for row in (right_0 + wrong_0, wrong_1 + right_1))


def _listed(where: str, given: Any, length: int, read: Reader) -> tuple[Interval, ...]:
    if not _is_list(given) or len(given) != length:
        raise InputError(f"{where} must be a list of {length} values, got {given!r}")
    return tuple(read(where, each) for each in given)


def _interval(where: str, given: Any, kind: str, *, highest: float) -> Interval:
    try:
        low, high = map(float, given if _is_list(given) else (given, given))  # YAML's 1e-3 is text
    except (TypeError, ValueError, OverflowError):
        low = high = -1.0
    if not 0 <= low <= high <= highest or isinstance(given, bool):
        raise InputError(f"{where} must be {kind} or [low, high], got {given!r}")
    return Interval(low, high)
