"""Checks of single arguments, so that every layer refuses a wrong one in the same words.

Each returns the value. A name that is a plain word is put in backticks, as an argument's.
"""

import contextlib
import difflib
import math
from collections.abc import Collection, Iterable
from typing import Any, TypeVar

from .errors import InputError
from .rows import SIDES

T = TypeVar("T")
_FINEST_PRECISION = 1e-100  # below this, the number of trials that it needs overflows a float
_NOT_A_NUMBER = (TypeError, ValueError, ArithmeticError)


def number(name: str, value: Any, low: float = -math.inf, high: float | None = None) -> float:
    """The limits are allowed. Infinity passes only where ``high`` is given as that."""
    with contextlib.suppress(*_NOT_A_NUMBER):
        if (math.isfinite(value) if high is None else value <= high) and low <= value:
            return float(value + 0.0)  # which refuses a Decimal now, and not in the middle of a run
    raise _wrong(name, f"be a number{_limits(low, high)}", value)


def whole(name: str, value: Any, low: int = 0, high: int | None = None) -> int:
    """Accept 1e3 as well as 1000."""
    with contextlib.suppress(*_NOT_A_NUMBER):
        if low <= value and (high is None or value <= high) and value == int(value):
            return int(value)
    raise _wrong(name, f"be a whole number{_limits(low, high)}", value)


def positive(name: str, value: Any, unit: str) -> float:
    with contextlib.suppress(*_NOT_A_NUMBER):
        if 0 < value < math.inf:
            return float(value)
    raise _wrong(name, f"be a positive number of {unit}", value)


def fraction(name: str, value: Any) -> float:
    """Neither 0 nor 1 is allowed."""
    with contextlib.suppress(*_NOT_A_NUMBER):
        if 0 < value < 1:
            return float(value)
    raise _wrong(name, "lie between 0 and 1", value)


def precision(value: Any) -> float:
    """Check a trace distance that a run is to reach."""
    if fraction("precision", value) < _FINEST_PRECISION:
        raise InputError(
            f"`precision` is {value!r}, which no run can reach: even 10^15 trials give only "
            "about 1e-7"
        )
    return float(value)


def saved_precision(value: Any) -> float | None:
    """Earlier releases took any precision, and what they saved must still open."""
    return None if value is None else max(float(value), _FINEST_PRECISION)


def one_of(name: str, value: T, choices: Iterable[str]) -> T:
    known: list[Any] = list(choices)
    if value not in known:
        either = " or ".join(known) if len(known) == 2 else f"one of {', '.join(known)}"
        raise _wrong(name, f"be {either}", value)
    return value


def side_index(side: str) -> int:
    return SIDES.index(one_of("side", side, SIDES))


def keywords(given: Iterable[str], known: Collection[str]) -> None:
    """Refuse a misspelt name among ``**options``, as Python does in a plain signature."""
    for name in given:
        if name not in known:
            near = difflib.get_close_matches(name, known, 1)
            hint = f"did you mean {near[0]!r}?" if near else f"the options are {', '.join(known)}"
            raise TypeError(f"unexpected keyword argument {name!r}; {hint}")


def _limits(low: float, high: float | None) -> str:
    if high is None or high == math.inf:
        return f", {low:g} or more" if low > -math.inf else ""
    start, end = (f"{each:g}" if abs(each) >= 1e12 else f"{each:,.12g}" for each in (low, high))
    return f" from {start} to {end}"


def _wrong(name: str, rule: str, value: object) -> InputError:
    return InputError(f"{f'`{name}`' if name.isidentifier() else name} must {rule}, got {value!r}")
