"""Columns of a simulated node's own, with a random value for every trial."""

import contextlib
import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from distimator.core import SIDES, InputError, own_columns

from .sampling import column_stream, random_words, uniform

_LARGEST = 1e12
_FORMS = (
    "geometric:MEAN with a mean of 1 or more, exponential:MEAN with a mean above 0, or "
    f"uniform:LOW:HIGH with the lower end first, and no number beyond ±{_LARGEST:g}"
)


# Each kind gives the value below which a given share of its draws lie.
@dataclass(frozen=True)
class _Geometric:
    """The number of attempts up to and including the first success."""

    mean: float
    lowest = 1.0

    def quantile(self, share: NDArray[np.float64]) -> NDArray[np.int64]:
        if self.mean == 1:
            return np.ones(len(share), np.int64)
        failures: NDArray[np.float64] = np.log1p(-share) / math.log1p(-1 / self.mean)
        return 1 + failures.astype(np.int64)


@dataclass(frozen=True)
class _Exponential:
    mean: float
    lowest = 0.0

    def quantile(self, share: NDArray[np.float64]) -> NDArray[np.float64]:
        return -self.mean * np.log1p(-share)


@dataclass(frozen=True)
class _Uniform:
    lowest: float
    highest: float

    def quantile(self, share: NDArray[np.float64]) -> NDArray[np.float64]:
        return self.lowest + (self.highest - self.lowest) * share


_Kind = _Geometric | _Exponential | _Uniform


class Draws:
    """The ``draws`` of a :class:`Source`. A column goes by its stored name, ``alice_attempts``.

    Attributes:
        layouts: For each node, the bare names and the types of the columns that it gives.
    """

    def __init__(self, draws: Mapping[str, str] | None, seed: int) -> None:
        if not isinstance(draws, Mapping | None):
            raise InputError(
                f"`draws` must map names to kinds, as {{'attempts': 'geometric:300'}} does, "
                f"got {draws!r}"
            )
        self._seed = seed
        self._kinds: dict[str, _Kind] = {}
        declared: dict[str, list[str]] = {side: [] for side in SIDES}
        for given, text in (draws or {}).items():
            side, name = _side_and_name(given)
            kind = self._kinds[f"{side}_{name}"] = _read_kind(given, text)
            declared[side].append(f"{name}:int" if isinstance(kind, _Geometric) else name)
        self.layouts = {side: own_columns.own_layout(names) for side, names in declared.items()}

    def values(self, column: str, start: int, count: int) -> NDArray[Any]:
        """Return a column for ``count`` ids from ``start``. No other column changes it."""
        words = random_words(self._seed, column_stream(column), start, count)
        return self._kinds[column].quantile(uniform(words))

    def lowest(self, column: str) -> float:
        return self._kinds[column].lowest

    def find(self, name: str, side: str) -> str:
        """Return the column that a wait in this node's noise names."""
        try:
            return own_columns.find_column(name, self._kinds, side=side)
        except InputError as error:
            raise InputError(
                f"the simulator has nothing to take {side}.wait_s from ({error}). Add the column "
                f"with `draws`, such as {name}=geometric:300 for a number of attempts or "
                f"{name}=exponential:0.06 for a time"
            ) from None


def _side_and_name(given: object) -> tuple[str, str]:
    """A column is Alice's unless its name says otherwise."""
    if not isinstance(given, str) or ":" in given:
        raise InputError(f"`draws` needs a plain name for each column, got {given!r}")
    side, _, name = given.partition("_")
    return (side, name) if side in SIDES and name else ("alice", given)


def _read_kind(name: str, text: object) -> _Kind:
    kind, *parts = str(text).split(":")
    numbers = []
    with contextlib.suppress(ValueError):
        numbers = [float(part) for part in parts]
    if all(abs(number) <= _LARGEST for number in numbers):
        match kind, numbers:
            case "geometric", [mean] if mean >= 1:
                return _Geometric(mean)
            case "exponential", [mean] if mean > 0:
                return _Exponential(mean)
            case "uniform", [low, high] if low <= high:
                return _Uniform(low, high)
    raise InputError(f"in `draws`, {name[:60]!r} must be {_FORMS}; got {str(text)[:60]!r}")
