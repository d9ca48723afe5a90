"""What an estimate says."""

from collections.abc import Mapping
from dataclasses import dataclass, field, fields, is_dataclass
from functools import cached_property
from importlib import resources
from typing import Any, Literal, Self

import numpy as np
from numpy.typing import NDArray

from distimator.core import InputError

from ..bounds.budget import BudgetLine, error_budget
from ..data.alarm import Alarm
from ..data.counts import CELLS, Counts, relative_to
from ..data.histogram import Histogram
from ..data.triplets import bell_index
from ..model.noise import Noise
from ..model.states import Four
from .findings import findings
from .verdict import verdict
from .wording import bounded

FitStatus = Literal["ok", "no_data", "inconclusive", "model_mismatch"]

_BELL_VECTORS = np.array([[1, 0, 0, 1], [1, 0, 0, -1], [0, 1, 1, 0], [0, 1, -1, 0]]) / np.sqrt(2)
_PLAIN_KEYS = (
    *("status", "method", "delta", "target", "triplets", "pairs", "circuits"),
    *("q", "q_low", "q_high", "q_uncorrected", "correlations", "assumed_positive"),
    *("epsilon", "epsilon_statistical", "epsilon_systematic", "bound_valid"),
    *("distilled", "measured", "average", "gain", "hashing_yield", "key_fraction", "best_circuit"),
    *("budget", "warnings", "notes"),
)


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
class Distilled:
    """The predicted state of the pair that ``circuit`` keeps, and how often it is kept."""

    q: Four
    q_low: Four
    q_high: Four
    epsilon: float
    success_probability: float
    success_low: float
    success_high: float
    circuit: str = "double-zx"


@dataclass(frozen=True, kw_only=True)
class MeasuredState:
    """The mean state of pairs that were measured. ``q`` is None while a basis is missing."""

    q: Four | None
    q_low: Four
    q_high: Four
    epsilon: float
    trials: int
    correlations: Mapping[str, Bounded] = field(default_factory=dict, hash=False)


@dataclass(frozen=True, kw_only=True)
class Measured:
    """The pairs as they came, and as the most used distillation kept them."""

    input: MeasuredState | None = None
    kept: MeasuredState | None = None


@dataclass(frozen=True, kw_only=True)
class Average:
    """The mean fidelity over ``trials`` trials of ``circuits``, steady within each ``window``."""

    fidelity: float
    low: float
    high: float
    window: int
    trials: int
    circuits: tuple[str, ...]


@dataclass(frozen=True, kw_only=True)
class Estimate:
    """A Bell-diagonal state with bounds that all hold together, except with probability ``delta``.

    ``measured``, ``average`` and ``since_change`` each have a ``delta`` of their own.

    Attributes:
        counts: Of the ``double-zx`` trials. ``histogram`` has every trial, without the target.
        q: The weights relative to ``target``, so ``q[0]`` is the fidelity. None without a fit, or
            if the circuits fix only a part of the state.
        epsilon: Bounds the trace distance from ``q`` to the true Bell-diagonal state.
        epsilon_systematic: The part of ``epsilon`` that is due to intervals in the noise settings.
        q_uncorrected: What ``q`` would read without the noise correction, if there is one.
        correlations: ⟨ZZ⟩, ⟨XX⟩ and -⟨YY⟩ as ``zz``, ``xx`` and ``yy``, with the target as Φ+.
        assumed_positive: Those whose sign no direct trial has measured.
        gain: The distilled fidelity less the input's.
        hashing_yield: Perfect pairs that hashing would give for each input pair.
        best_circuit: The distillation that would do best, ``by_fidelity`` and ``by_yield``.
        bound_valid: False once an alarm has shown that the bounds' assumptions do not hold.
        since_change: After a drift alarm, the estimate from the trials since the change, if they
            pass as steady.
        notes: What the result rests on. Unlike ``warnings``, they are no sign of a fault.
        calibration: The noise that was undone; None for a pool of different ones.
    """

    status: FitStatus
    method: str
    delta: float
    counts: Counts
    target: str = "phi+"
    q: Four | None = None
    q_low: Four | None = None
    q_high: Four | None = None
    epsilon: float = 1.0
    epsilon_systematic: float = 0.0
    q_uncorrected: Four | None = None
    distilled: Distilled | None = None
    warnings: tuple[Alarm, ...] = ()
    since_change: "Estimate | None" = None
    histogram: Histogram = field(default_factory=Histogram, repr=False)
    correlations: Mapping[str, Bounded] = field(default_factory=dict, hash=False)
    assumed_positive: tuple[str, ...] = ()
    measured: Measured = field(default_factory=Measured)
    average: Average | None = None
    gain: Bounded | None = None
    hashing_yield: Bounded | None = None
    best_circuit: Mapping[str, str] | None = field(default=None, hash=False)
    notes: tuple[Alarm, ...] = ()
    calibration: Noise | None = field(default=None, repr=False)

    def __post_init__(self) -> None:
        if not self.histogram.trials:
            histogram = Histogram.of_counts(relative_to(self.counts, self.target))
            object.__setattr__(self, "histogram", histogram)

    @property
    def triplets(self) -> int:
        """The trials of every circuit."""
        return self.histogram.trials

    @property
    def pairs(self) -> int:
        return self.histogram.pairs

    @property
    def circuits(self) -> dict[str, int]:
        return self.histogram.circuits

    @property
    def epsilon_statistical(self) -> float:
        return self.epsilon - self.epsilon_systematic

    @property
    def key_fraction(self) -> Bounded | None:
        """The six-state protocol's asymptotic secret bits for each sifted pair, 1 - H(q)."""
        return self.hashing_yield

    @property
    def bound_valid(self) -> bool:
        return verdict(self).holds("state")

    @cached_property
    def budget(self) -> tuple[BudgetLine, ...]:
        """What each noise setting does to the fidelity. It costs a fit for each, once."""
        if self.q is None or self.calibration in (None, Noise()):
            return ()
        return error_budget(self.histogram.cells(self.target), self.calibration or Noise())

    def density_matrix(self) -> NDArray[np.float64]:
        """Return the 4×4 matrix in the basis 00, 01, 10, 11, for a pair heralded as the target."""
        if self.q is None:
            raise InputError(f"there is no estimate to convert; the status is {self.status}")
        vectors = _BELL_VECTORS[np.arange(4) ^ bell_index(self.target)]
        matrix: NDArray[np.float64] = vectors.T * self.q @ vectors
        return matrix

    def to_dict(self) -> dict[str, Any]:
        """Return the result as plain data, with the keys that the commands print as JSON."""
        return {
            **{name: _plain(getattr(self, name)) for name in _PLAIN_KEYS},
            "counts": dict(zip(CELLS, self.counts.cells, strict=True)),
            "since_change": self.since_change and self.since_change.to_dict(),
            "verdict": verdict(self).to_dict(),
            "histogram": self.histogram.to_list(),
        }

    def _repr_html_(self) -> str:
        from jinja2 import Template

        text = resources.files(__package__).joinpath("notebook.html").read_text("utf-8")
        template = Template(text, autoescape=True, trim_blocks=True, lstrip_blocks=True)
        return str(template.render(found=findings(self), bounded=bounded))


def _plain(value: Any) -> Any:
    if is_dataclass(value):
        value = {each.name: getattr(value, each.name) for each in fields(value)}
    if isinstance(value, Mapping):
        return {name: _plain(each) for name, each in value.items()}
    return [_plain(each) for each in value] if isinstance(value, tuple) else value
