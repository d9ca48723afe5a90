"""All that a stream of trials has shown, small enough to save or send."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Self

from .data.counts import CELLS, FLIPS, Counts
from .data.histogram import Histogram
from .estimating import estimate
from .inference.average import with_average
from .model.noise import Noise
from .results.estimate import Alarm, Estimate, Measured
from .stream.mean.sums import MeanSums
from .stream.stuck import check_balance
from .stream.totals import without_settled_signs

_NO_STRETCH_HOLDS = {"stuck_detector", "unsteady"}  # stuck bits can look perfect
_UNSTEADY = {"drift", "unsteady"}
_SYMPTOMS = {"kept_mismatch", "noise_too_large"}
_IN_BLOCKS = Alarm(
    code="bases_in_blocks",
    message="The bases were measured in blocks, not drawn at random, so the measured state holds "
    "only for a steady source.",
)


@dataclass(frozen=True, kw_only=True)
class Tally:
    """Counts and latched alarms.

    Attributes:
        counts: Of the ``double-zx`` trials, with the heralds undone and the target not yet applied.
        histogram: Every trial. Either of these two is made from the other if it is left out.
        ones: How often ``alice_z``, ``alice_x``, ``bob_z`` and ``bob_x`` read 1.
        before_change: The counts up to the latest change, if the drift check has found one.
        steady_since: The trials since its alarm, if they pass as steady.
        precision: The trace distance for which method ``anytime`` was tuned before the data came.
        mean: The sums behind the mean fidelity, if the trials had an order and were steady enough.
        in_blocks: What came in blocks: the bases of ``input`` or ``kept``, or ``direct`` trials.
        changes: How many changes the drift check has found.
    """

    counts: Counts = field(default_factory=Counts)
    target: str = "phi+"
    ones: tuple[int, ...] = (0, 0, 0, 0)
    alarms: tuple[Alarm, ...] = ()
    before_change: Counts | None = None
    histogram: Histogram = field(default_factory=Histogram)
    steady_since: Histogram | None = None
    precision: float | None = None
    mean: MeanSums | None = None
    in_blocks: tuple[str, ...] = ()
    changes: int = 0

    def __post_init__(self) -> None:
        if self.counts.triplets and self.counts != self.histogram.counts:
            object.__setattr__(self, "histogram", Histogram.of_counts(self.counts))
        object.__setattr__(self, "counts", self.histogram.counts)

    @classmethod
    def of(
        cls, histogram: Histogram, *, target: str = "phi+", precision: float | None = None
    ) -> Self:
        """Take totals that have no order, and look for stuck bits in them."""
        return cls(
            histogram=histogram,
            target=target,
            ones=histogram.ones,
            alarms=tuple(check_balance(histogram)),
            precision=precision,
        )

    @property
    def trials(self) -> int:
        return self.histogram.trials

    def estimate(
        self, *, method: str = "anytime", delta: float = 0.01, noise: Noise | None = None
    ) -> Estimate:
        """Estimate the state. The default method stays valid however often one looks.

        ``average`` needs the ``noise`` that the :class:`OnlineEstimator` was given.
        """
        result = estimate(
            self.histogram,
            method=method,
            delta=delta,
            noise=noise,
            target=self.target,
            precision=self.precision,
        )
        alarms = without_settled_signs(self.with_alarms(result.warnings).alarms, result.circuits)
        result, codes = replace(result, warnings=tuple(alarms)), {alarm.code for alarm in alarms}
        if codes & _UNSTEADY:  # the prediction is void already, and for a known reason
            result = replace(result, warnings=tuple(a for a in alarms if a.code not in _SYMPTOMS))
        if blocked := [name for name in self.in_blocks if name != "direct"]:
            result = replace(result, notes=(*result.notes, _IN_BLOCKS))
            if codes & _UNSTEADY:
                measured: Measured = replace(result.measured, **dict.fromkeys(blocked))
                result = replace(result, measured=measured)
        if self.steady_since and not codes & _NO_STRETCH_HOLDS:
            # Delta is shared out over all the changes that the run may come to have.
            changes = max(self.changes, 1)
            since = estimate(
                self.steady_since,
                method="anytime",
                delta=max(delta / (changes * (changes + 1)), 1e-100),
                noise=noise,
                target=self.target,
            )
            result = replace(result, since_change=replace(since, delta=delta))
        evenly = not {"input", "direct"} & {*self.in_blocks}
        turned = any(alarm.code == "wrong_target" for alarm in self.alarms)
        return (
            with_average(result, self.mean, evenly=evenly, turned=turned) if self.mean else result
        )

    def with_alarms(self, alarms: Iterable[Alarm]) -> Self:
        """Add those of the alarms whose code is not yet raised."""
        by_code = {alarm.code: alarm for alarm in self.alarms}
        for alarm in alarms:
            by_code.setdefault(alarm.code, alarm)
        return replace(self, alarms=tuple(by_code.values()))

    def to_dict(self) -> dict[str, Any]:
        """Return plain data. Run files hold this, so a key once released never changes."""
        return {
            "counts": _saved(self.counts),
            "target": self.target,
            "ones": list(self.ones),
            "alarms": [alarm.to_dict() for alarm in self.alarms],
            "before_change": self.before_change and _saved(self.before_change),
            "histogram": self.histogram.to_list(),
            "steady_since": self.steady_since and self.steady_since.to_list(),
            "precision": self.precision,
            "mean": self.mean and self.mean.to_dict(),
            "in_blocks": list(self.in_blocks),
            "changes": self.changes,
        }

    @classmethod
    def from_dict(cls, saved: Mapping[str, Any]) -> Self:
        """Read what :meth:`to_dict` gave, in this release or an earlier one."""
        since, mean = saved.get("steady_since"), saved.get("mean")
        return cls(
            counts=Counts(**saved["counts"]),
            target=saved["target"],
            ones=tuple(saved["ones"]),
            alarms=tuple(Alarm(**alarm) for alarm in saved["alarms"]),
            before_change=saved["before_change"] and Counts(**saved["before_change"]),
            histogram=Histogram.from_list(saved.get("histogram", ())),
            steady_since=Histogram.from_list(since) if since else None,
            precision=saved.get("precision"),
            mean=MeanSums.from_dict(mean) if mean else None,
            in_blocks=tuple(saved.get("in_blocks", ())),
            changes=saved.get("changes", 0),
        )


def _saved(counts: Counts) -> dict[str, int]:
    return {name: getattr(counts, name) for name in (*CELLS, *FLIPS)}
