"""A number with its interval, and a state with its bounds."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Self

from ..model.states import Four


@dataclass(frozen=True, kw_only=True)
class Bounded:
    """A number with its interval. ``value`` is None where the data only bound it."""

    value: float | None
    low: float
    high: float

    @classmethod
    def about(cls, value: float | None, low: float, high: float) -> Self:
        """Widen the interval, if need be, to hold the value."""
        ends = [float(each) for each in (low, high, value) if each is not None]
        return cls(value=value, low=min(ends), high=max(ends))


@dataclass(frozen=True, kw_only=True)
class BoundedState:
    """A Bell-diagonal state with bounds that hold together.

    Attributes:
        q: The four weights. None if the data bound them without fixing them.
        q_low, q_high: Each weight's interval.
        epsilon: Bounds the trace distance from ``q`` to the true state; 1 if there is no ``q``.
    """

    q: Four | None
    q_low: Four
    q_high: Four
    epsilon: float

    @property
    def fidelity(self) -> Bounded:
        """The first weight, with its interval."""
        value = None if self.q is None else self.q[0]
        return Bounded(value=value, low=self.q_low[0], high=self.q_high[0])


@dataclass(frozen=True, kw_only=True)
class Distilled(BoundedState):
    """The predicted state of the pair that ``circuit`` keeps, and how often it is kept."""

    q: Four
    success_probability: float
    success_low: float
    success_high: float
    circuit: str = "double-zx"


@dataclass(frozen=True, kw_only=True)
class MeasuredState(BoundedState):
    """The mean state of pairs that were measured. ``q`` is None while a basis is missing.

    Attributes:
        standard_error: The fidelity's one-sigma error. It is approximate, and is no bound.
    """

    trials: int
    correlations: Mapping[str, Bounded] = field(default_factory=dict, hash=False)
    standard_error: float | None = None
