"""All that is known of some trials, whether they came as counts, a run, a part or a pool."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import NamedTuple

from ..bounds.blocks import Sample
from ..bounds.calibrations import Allotment
from ..bounds.pilot import Pilot
from ..data.alarm import Alarm
from ..data.histogram import Histogram
from ..model.noise import Noise
from ..stream.mean.sums import MeanSums
from ..stream.schedule import DISTILLATIONS, KEPT_PAIRS
from ..stream.signs import Signs
from .alarms import About, about
from .settings import Settings


class SteadyStretch(NamedTuple):
    """The trials since the latest of a number of ``changes``."""

    histograms: Mapping[Noise, Histogram]
    changes: int


class Run(NamedTuple):
    """One run of a pool, with the method that its own stop allows."""

    evidence: "Evidence"
    settings: Settings


@dataclass(frozen=True, kw_only=True, eq=False)
class Evidence:
    """Every result is concluded from one of these, and from nothing else but its settings.

    Attributes:
        histograms: The trials of each calibration, and of each decay that their waits gave it.
        pilot: What tunes the bets of a watched run, if its settings vary.
        beside: Direct counts that were taken apart from those, under the first calibration.
        alarms: What the order of the trials, the recorder or a larger whole has shown.
        signs: Likewise, the signs that have been seen.
        faded: Whether a correlation came so near 0 that it may have passed through unseen.
        ordered: Whether anything is known of when each trial came.
        uneven: What was not spread evenly, by the names in ``stream/schedule.py``.
        timed: Whether a clock ended the trials, and not their number.
        accidental_share: Of the trials, those expected to have been paired by chance.
        mean: The windows' sums, of all the runs that have them.
        without_windows: The other runs of a pool.
        runs_pooled: How many runs a pool has, of either kind. It is 0 for one run.
        stopped_freely: For each of those that came in order, whether it had no fixed size.
    """

    histograms: Mapping[Noise, Histogram]
    pilot: Pilot | None = None
    beside: Histogram = field(default_factory=Histogram)
    alarms: tuple[Alarm, ...] = ()
    signs: Signs = field(default_factory=dict)
    faded: bool = False
    ordered: bool = False
    uneven: frozenset[str] = frozenset()
    timed: bool = False
    accidental_share: float = 0.0
    mean: MeanSums | None = None
    without_windows: tuple[Run, ...] = ()
    runs_pooled: int = 0
    stopped_freely: tuple[bool, ...] = ()
    steady_since: SteadyStretch | None = None

    @property
    def calibration(self) -> Noise | None:
        """The noise settings, unless there are several."""
        first, *others = self.calibrations
        return None if others else first

    @property
    def calibrations(self) -> list[Noise]:
        return list(dict.fromkeys(replace(noise, decay=None) for noise in self.histograms))

    @property
    def changing(self) -> bool:
        """Whether the source has been seen to change."""
        return bool(about(self.alarms, About.CHANGE))

    @property
    def faded_while_changing(self) -> bool:
        """A steady source keeps its signs, however faint they are."""
        return self.faded and self.changing

    @property
    def kept_unevenly(self) -> bool:
        """Whether the measured kept pairs may be no fair sample of all that were kept.

        Their share of a distillation's trials is even if both its parts and its whole are.
        """
        return not self.uneven.isdisjoint({KEPT_PAIRS, DISTILLATIONS})

    @property
    def free_stops(self) -> int:
        """How many runs may have chosen their last window by its bits, before another run came."""
        free = sum(self.stopped_freely)
        if free and all(self.stopped_freely):
            return free - 1  # the last run is then a free one, and hands its wealth on to none
        return free

    def allotment(self, settings: Settings) -> Allotment:
        """A watched run may be calibrated again at any time.

        Runs that differ, and have one calibration each, are tuned for just those calibrations.
        """
        may_grow = self.pilot is not None or self.calibration is not None
        return Allotment(
            delta=settings.delta,
            counted=sum(1 for each in self.calibrations if each.counted_readouts),
            growing=settings.method == "anytime" and may_grow,
        )

    def by_calibration(self) -> dict[Noise, Histogram]:
        """Return every trial, with the direct counts among them."""
        histograms = dict(self.histograms)
        if self.beside.trials:
            first = self.calibrations[0]
            histograms[first] = histograms.get(first, Histogram()) + self.beside
        return histograms

    def total(self) -> Histogram:
        first, *others = self.by_calibration().values()
        return sum(others, first)

    def samples(self, target: str) -> list[Sample]:
        histograms = self.by_calibration().items()
        return [Sample(each.cells(target), noise) for noise, each in histograms if each.trials]
