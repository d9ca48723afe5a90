"""An estimate that knows where its data came from."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass, field, fields
from typing import Any

from distimator.estimator import Estimate, Losses, Noise, Tally, check_losses

from ..run_file.reader import RunFile
from .selection import Selection


@dataclass(frozen=True, kw_only=True)
class Origin:
    """The file or files behind an estimate.

    Attributes:
        simulated: None for an imported table, which does not say.
        ended: Why the run ended; None if it is running or its recorder died.
        failure: What went wrong, if it ended badly.
    """

    files: tuple[str, ...]
    run_id: str | None = None
    simulated: bool | None = None
    ended: str | None = None
    failure: str | None = None
    losses: Mapping[str, Losses] = field(default_factory=dict)
    accidental_share: float | None = None
    selection: Selection = field(default_factory=Selection)

    @classmethod
    def of(cls, run: RunFile, selection: Selection | None = None) -> "Origin":
        return cls(
            files=(str(run.path),),
            run_id=run.header.run_id or None,
            simulated=run.header.simulated if run.recorded else None,
            ended=run.progress.ended,
            failure=run.progress.failure,
            losses=run.progress.losses,
            accidental_share=run.progress.accidental_share,
            selection=selection or Selection(),
        )


@dataclass(frozen=True, kw_only=True)
class RunEstimate(Estimate):
    """An estimate with its ``origin``, the ``noise`` undone and the ``tally`` behind it."""

    origin: Origin
    noise: Noise
    tally: Tally

    @classmethod
    def of(
        cls, tally: Tally, origin: Origin, *, method: str, delta: float, noise: Noise
    ) -> "RunEstimate":
        whole = origin.selection == Selection()  # the losses belong to the whole run
        tally = tally.with_alarms(
            check_losses(tally.counts.triplets, origin.losses) if whole else ()
        )
        result = tally.estimate(method=method, delta=delta, noise=noise)
        values = {each.name: getattr(result, each.name) for each in fields(result)}
        return cls(**values, origin=origin, noise=noise, tally=tally)

    def to_dict(self) -> dict[str, Any]:
        return {
            **super().to_dict(),
            **asdict(self.origin),
            "files": list(self.origin.files),
            "selection": self.origin.selection.to_dict(),
            "noise": self.noise.to_dict(),
        }
