"""What every live view says about a run, worked out in one place."""

from dataclasses import dataclass

from distimator.core import BITS
from distimator.estimator import Estimate, StopRule
from distimator.storage import Progress

from . import words

DEFAULT_PRECISION = 0.01
_DEAD_AFTER_S = 5.0  # a working recorder commits every second


@dataclass(frozen=True, kw_only=True)
class Status:
    """A run's latest commit and its anytime estimate, seen at ``now_unix_s``."""

    progress: Progress
    result: Estimate
    simulated: bool
    stop: StopRule
    now_unix_s: float

    @property
    def source(self) -> str:
        return "SIMULATED" if self.simulated else "HARDWARE"

    @property
    def recorder_dead(self) -> bool:
        silent = self.now_unix_s - self.progress.unix_s > _DEAD_AFTER_S
        return self.progress.ended == "crashed" or (silent and not self.progress.ended)

    @property
    def is_live(self) -> bool:
        return not (self.progress.ended or self.recorder_dead)

    @property
    def state(self) -> str:
        if self.progress.ended:
            return f"ended: {self.progress.failure or words.ending(self.progress.ended)}"
        if self.recorder_dead:
            silence = words.duration(self.now_unix_s - self.progress.unix_s)
            return f"the recorder has died or frozen: nothing for {silence}"
        return "paused" if self.progress.paused else "recording"

    @property
    def last_triplet(self) -> str:
        then = self.progress.last_triplet_unix_s
        return (
            "none yet" if then is None else f"{words.duration(max(self.now_unix_s - then, 0))} ago"
        )

    @property
    def rate(self) -> str:
        rate = self.progress.rate
        return f"{rate:,.0f}/s" if rate >= 100 else f"{rate:.3g}/s"

    @property
    def losses(self) -> dict[str, int]:
        """Both nodes' rows that are in no triplet, by kind."""
        sides = self.progress.losses.values()
        return {
            kind: sum(getattr(side, kind) for side in sides)
            for kind in ("unmatched", "duplicate", "lost", "waiting")
        }

    @property
    def coincidence_rates(self) -> dict[str, float]:
        """How often Z, X and both agree. Empty without data."""
        both, z_only, x_only, _ = self.result.counts.cells
        agreed = {"Z": both + z_only, "X": both + x_only, "both": both}
        return {k: n / self.result.triplets for k, n in agreed.items() if self.result.triplets}

    @property
    def bit_balance(self) -> dict[str, float]:
        """How often each detector reads 1. Empty without data."""
        tally = self.progress.tally
        total = tally.counts.triplets
        return {bit: n / total for bit, n in zip(BITS, tally.ones, strict=True) if total}

    @property
    def fraction_done(self) -> float | None:
        """How far the run is towards its nearest stop, if that can be told."""
        stop, progress = self.stop, self.progress
        parts = [self._precision_fraction(stop.precision)] if stop.precision else []
        if stop.triplets:
            parts.append(progress.stored / stop.triplets)
        if stop.duration_s:
            parts.append(progress.elapsed_s / stop.duration_s)
        return min(max(parts), 1.0) if parts else None

    def time_left(self, precision: float) -> str:
        """Say how long it will take, at this rate, for ``epsilon`` to fall to the precision."""
        if not self.result.bound_valid:
            return "no valid bound"
        if self.result.q and self.result.epsilon <= precision:
            return "reached"
        if self.result.epsilon_systematic >= precision:
            return "out of reach with these noise intervals"
        if not self.is_live:
            return "not reached"
        if self.progress.paused:
            return "paused"
        if self.result.status != "ok" or not self.progress.rate:
            return "too little data to tell"
        missing = self.result.triplets * (1 / self._precision_fraction(precision) - 1)
        return f"about {words.duration(missing / self.progress.rate)}"

    def _precision_fraction(self, precision: float) -> float:
        """The statistical error falls as one over the square root of the size."""
        room = max(precision - self.result.epsilon_systematic, 0)
        return (room / max(self.result.epsilon_statistical, 1e-15)) ** 2
