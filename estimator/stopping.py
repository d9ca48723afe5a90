"""When a run has the answer that it was started for."""

from dataclasses import dataclass

from distimator.core import checks

from .data.counts import MAX_TRIPLETS
from .results.estimate import Estimate, verdict
from .results.quantities import evidence_of
from .stream.signs import check_correlated
from .stream.stuck import may_be_stuck

_LEAST_GROWTH = 0.002  # between looks, so a run is at most about this much longer than it needs
_GROWTH_IF_COSTLY = 0.05  # for a run with many calibrations, whose looks are costly
_NARROW = 0.01  # past this, more trials hardly narrow the fidelity without accidentals
_HOPELESS_AFTER = 1 << 16  # trials; by then a Werner source of fidelity 1/2 shows as correlated


@dataclass(frozen=True, kw_only=True)
class StopRule:
    """A run stops at the first of these that it reaches; with none, when it is told to.

    Attributes:
        triplets: Matched trials in the whole file.
        duration_s: Time spent recording, over all sessions of a resumed run.
        precision: The anytime bound on the trace distance.
        fidelity: A threshold, once the anytime interval shows it to be met or missed.
    """

    triplets: int | None = None
    duration_s: float | None = None
    precision: float | None = None
    fidelity: float | None = None

    def __post_init__(self) -> None:
        if self.triplets is not None:
            checks.whole("triplets", self.triplets, 0, MAX_TRIPLETS)
        if self.duration_s is not None:
            checks.positive("duration_s", self.duration_s, "seconds")
        if self.precision is not None:
            checks.precision(self.precision)
        if self.fidelity is not None:
            checks.fraction("fidelity", self.fidelity)

    @property
    def watches(self) -> bool:
        """Whether the data decide when to stop, which only the anytime bound allows."""
        return self.precision is not None or self.fidelity is not None

    def verdict(self, result: Estimate) -> str | None:
        """Return why this anytime estimate ends the run, if it does."""
        holds = verdict(result).holds("state")
        is_early = result.triplets < _HOPELESS_AFTER
        if holds and is_early and may_be_stuck(result.histogram, result.target):
            return None  # stuck bits can fake any answer before their alarm has enough readings
        if result.q_low is None or result.q_high is None:
            return "no_fit" if result.triplets else None  # there is no bound left to wait for
        if answer := self._answer(result, result.q_low[0], result.q_high[0]):
            return answer if holds else "void"
        if result.triplets < _HOPELESS_AFTER:
            return None
        if any(check_correlated(result.histogram.cells(result.target).agreements())):
            return "uncorrelated"  # such bits never pin the state down
        if result.q is None:
            return "no_fit"  # nor do circuits that see only a part of it
        return None

    def _answer(self, result: Estimate, low: float, high: float) -> str | None:
        if self.fidelity is not None and low >= self.fidelity:
            return "fidelity_met"
        if self.fidelity is not None and high < self.fidelity:
            without = result.without_accidentals
            if without is None or without.high < self.fidelity:
                return "fidelity_missed"
            if without.low >= self.fidelity or high - low < _NARROW:
                return "accidentals"
        return "precision" if self.precision and result.epsilon <= self.precision else None

    def next_look(self, result: Estimate) -> int:
        """Return the size at which to ask again: part of the way to where the answer is expected.

        It depends on the data alone, so the same data stop at the same trial at any speed.
        """
        size, growth = result.triplets, 0.5
        if self.precision is not None:
            growth = min(_part_of_the_way(result.epsilon / self.precision), growth)
        if self.fidelity is not None and result.q and result.q_low and result.q_high:
            gap = self.fidelity - result.q[0]
            reach = (result.q_high if gap > 0 else result.q_low)[0] - result.q[0]
            # An interval that has cleared the threshold waits only for the one without accidentals.
            has_cleared = result.without_accidentals is not None and 0 <= reach < gap
            if gap and not has_cleared:
                growth = min(growth, _part_of_the_way(reach / gap))
            growth = min(growth, 0.1)
        least = min(_LEAST_GROWTH * len(evidence_of(result).histograms), _GROWTH_IF_COSTLY)
        return size + max(1, int(size * max(growth, least)))


def _part_of_the_way(too_wide_by: float) -> float:
    """Return a quarter of the growth that would narrow a bound by this factor."""
    return (too_wide_by * too_wide_by - 1) / 4  # a power would raise where this gives infinity
