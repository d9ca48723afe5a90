"""The numbers of a result, whether they hold or not. ``verdict.py`` says which do."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Literal

from ..bounds.budget import BudgetLine, error_budget
from ..bounds.intervals import Bounded, BoundedState, Distilled, MeasuredState
from ..bounds.uncorrected import Uncorrected
from ..data.alarm import Alarm
from ..data.counts import Counts, relative_to
from ..data.histogram import Histogram, catalogue_of
from ..model.noise import Noise
from ..model.states import Four
from ..stream.mean.sums import Average
from .evidence import Evidence
from .settings import Settings
from .tomography import Tomography

FitStatus = Literal["ok", "no_data", "inconclusive", "model_mismatch"]


@dataclass(frozen=True, kw_only=True)
class Measured:
    """The pairs as the direct trials read them, and as the distillation ``circuit`` kept them.

    Attributes:
        success: The share of that circuit's trials that kept their pair.
        gain: The kept pair's fidelity less the input's.
    """

    input: MeasuredState | None = None
    kept: MeasuredState | None = None
    circuit: str | None = None
    success: Bounded | None = None
    gain: Bounded | None = None


class Grounds:
    """What a result was concluded from. It is no dataclass, so that ``asdict`` leaves it whole."""

    def __init__(self, evidence: Evidence, settings: Settings) -> None:
        self.evidence, self.settings = evidence, settings


@dataclass(frozen=True, kw_only=True)
class Quantities:
    """The fields of an :class:`Estimate`, which explains them.

    ``_source`` holds what they were concluded from. A result that was built by hand has none, and
    is taken as plain counts.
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
    since_change: "Quantities | None" = None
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
    uncorrected: Uncorrected | None = None
    without_accidentals: Bounded | None = None
    standard_error: float | None = None
    products: Mapping[str, Bounded] = field(default_factory=dict, hash=False)
    tomography: Tomography | None = None
    _source: Grounds | None = field(default=None, repr=False, compare=False)

    def __post_init__(self) -> None:
        if not self.histogram.trials:
            histogram = Histogram.of_counts(relative_to(self.counts, self.target))
            object.__setattr__(self, "histogram", histogram)

    @property
    def trials(self) -> int:
        """Those of every circuit."""
        return self.histogram.trials

    @property
    def triplets(self) -> int:
        """Another name for ``trials``."""
        return self.trials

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

    @cached_property
    def budget(self) -> tuple[BudgetLine, ...]:
        """What each noise setting does to the fidelity. It costs a fit for each, once."""
        noise, settings = self.calibration, settings_of(self)
        if not (self.q and self.q_uncorrected) or noise is None or noise.varies:
            return ()
        noise = noise.with_tail(evidence_of(self).allotment(settings).tail(noise))
        cells = evidence_of(self).total().cells(self.target)
        return error_budget(cells, noise, self.q, self.q[0] - self.q_uncorrected[0])


def state_of(result: Quantities) -> BoundedState | None:
    """Return a result's own weights and bounds, if any state fits."""
    if result.q_low is None or result.q_high is None:
        return None
    return BoundedState(
        q=result.q, q_low=result.q_low, q_high=result.q_high, epsilon=result.epsilon
    )


def evidence_of(result: Quantities) -> Evidence:
    if result._source:
        return result._source.evidence
    histograms = {result.calibration or Noise(): result.histogram}
    return Evidence(histograms=histograms, alarms=result.warnings)


def settings_of(result: Quantities) -> Settings:
    if result._source:
        return result._source.settings
    noise = result.calibration or Noise()
    return Settings(
        method=result.method,
        delta=result.delta,
        noise=noise,
        target=result.target,
        define=catalogue_of(result.histogram),
    )
