"""All that a stream of triplets has shown, small enough to save or send."""

from collections.abc import Iterable, Mapping
from dataclasses import asdict, dataclass, field, replace
from typing import Any, Self

from ..counts import Counts
from ..inference import estimate
from ..model.noise import Noise
from ..result import Alarm, Estimate
from .bit_planes import WORD


@dataclass(frozen=True, kw_only=True)
class Tally:
    """Counts and latched alarms.

    Attributes:
        counts: With the heralds undone, and the target not yet applied.
        ones: How often ``alice_z``, ``alice_x``, ``bob_z`` and ``bob_x`` read 1.
        before_change: The counts up to the latest change, if the drift check has found one.
    """

    counts: Counts = field(default_factory=Counts)
    target: str = "phi+"
    ones: tuple[int, ...] = (0, 0, 0, 0)
    alarms: tuple[Alarm, ...] = ()
    before_change: Counts | None = None

    def estimate(
        self, *, method: str = "anytime", delta: float = 0.01, noise: Noise | None = None
    ) -> Estimate:
        """Estimate the state. The default method stays valid however often one looks."""
        result = estimate(self.counts, method=method, delta=delta, noise=noise, target=self.target)
        since = None
        stuck = any(alarm.code == "stuck_detector" for alarm in self.alarms)
        if self.before_change is not None and not stuck:  # stuck bits can look perfect
            # The data chose the start, so delta is shared out over every start it could have been.
            start = self.before_change.triplets // WORD
            since = estimate(
                self.counts - self.before_change,
                method="anytime",
                delta=max(delta / (start * (start + 1)), 1e-100),
                noise=noise,
                target=self.target,
            )
            since = replace(since, delta=delta)
        return replace(
            result, warnings=self.with_alarms(result.warnings).alarms, since_change=since
        )

    def with_alarms(self, alarms: Iterable[Alarm]) -> Self:
        """Add those of the alarms whose code is not yet raised."""
        by_code = {alarm.code: alarm for alarm in self.alarms}
        for alarm in alarms:
            by_code.setdefault(alarm.code, alarm)
        return replace(self, alarms=tuple(by_code.values()))

    def to_dict(self) -> dict[str, Any]:
        return asdict(self)

    @classmethod
    def from_dict(cls, saved: Mapping[str, Any]) -> Self:
        return cls(
            counts=Counts(**saved["counts"]),
            target=saved["target"],
            ones=tuple(saved["ones"]),
            alarms=tuple(Alarm(**alarm) for alarm in saved["alarms"]),
            before_change=saved["before_change"] and Counts(**saved["before_change"]),
        )
