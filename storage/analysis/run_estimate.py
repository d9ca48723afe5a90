"""An estimate that knows where its data came from."""

import math
from collections.abc import Mapping
from dataclasses import asdict, dataclass, field, fields, replace
from typing import Any, Self

from distimator.core import InputError
from distimator.estimator import (
    Alarm,
    Bounded,
    DirectCheck,
    Estimate,
    Histogram,
    Losses,
    Noise,
    Settings,
    Tally,
    check_losses,
    direct_checks,
    direct_counts,
    noise_of,
    views,
    with_direct,
)

from ..run_file.reader import RunFile
from .group_views import Groups, Whole, groups_of
from .naming import column_in, subject_of
from .selection import Selection

_NO_GROUPS: Any = ()
_OPTIONAL_STOPPING = Alarm(
    code="optional_stopping",
    message="These data did not end at a size or duration that was fixed beforehand, so the "
    "outcomes may have had a say in where they end. Only method anytime allows for that.",
)


@dataclass(frozen=True, kw_only=True)
class Origin:
    """The file or files behind an estimate.

    Attributes:
        files: Data in memory are named by their type. Direct counts alone have no name.
        simulated: None for an imported table, which does not say.
        ended: Why the run ended; None if it is running or its recorder died.
        failure: What went wrong, if it ended badly.
        fixed_size: Whether the number of trials was fixed beforehand; None if that is not known.
        threshold: The fidelity that an uncut run was to show, if it had one.
        excluded: Rows left out as excluded, by their segment or by a table's column.
        ignored: All else in a table that was left out, in words.
        saved: Whether these facts come from a saved result.
        recording: The events, segments and versions that an export holds, as they are in the file.
    """

    files: tuple[str, ...]
    run_id: str | None = None
    simulated: bool | None = None
    ended: str | None = None
    failure: str | None = None
    losses: Mapping[str, Losses] = field(default_factory=dict)
    accidental_share: float | None = None
    selection: Selection = field(default_factory=Selection)
    fixed_size: bool | None = None
    threshold: float | None = None
    excluded: int = 0
    ignored: tuple[str, ...] = ()
    saved: bool = False
    recording: Mapping[str, Any] | None = field(default=None, repr=False, compare=False)

    @classmethod
    def of(cls, run: RunFile, selection: Selection | None = None) -> "Origin":
        selection, progress = selection or Selection(), run.progress
        picked = selection.of_segments(run) if selection.segments else []
        left_out = run.log.excluded - sum(each.rows for each in picked if each.excluded)
        rule = run.stop_rule
        unwatched = not (left_out or rule.precision or rule.fidelity)
        like_a_table = not run.recorded or (progress.ended == "end_of_data" and unwatched)
        return cls(
            files=(str(run.path),),
            run_id=run.header.run_id or None,
            simulated=run.header.simulated if run.recorded else None,
            ended=progress.ended,
            failure=progress.failure,
            losses=progress.losses,
            accidental_share=progress.accidental_share,
            selection=selection,
            fixed_size=None if like_a_table else progress.fixed_size or selection.picks_blocks(run),
            threshold=rule.fidelity if selection == Selection() else None,
            excluded=left_out,
        )

    def to_dict(self) -> dict[str, Any]:
        return {
            "files": list(self.files),
            "run_id": self.run_id,
            "simulated": self.simulated,
            "ended": self.ended,
            "failure": self.failure,
            "losses": {side: asdict(each) for side, each in self.losses.items()},
            "accidental_share": self.accidental_share,
            "selection": self.selection.to_dict(),
            "fixed_size": self.fixed_size,
            "threshold": self.threshold,
            "excluded": self.excluded,
            "ignored": list(self.ignored),
        }


@dataclass(frozen=True, kw_only=True)
class Cutoff:
    """The trials ``below`` one edge of ``by``. The intervals of all the cut-offs hold together.

    Attributes:
        share, trials: How many trials it retains, as a share of all and as a number.
        fidelity: Of the input pairs, before any declared memory noise. None if no claim holds.
        claim: The name of the claim that gives it: ``state``, ``average`` or ``measured_input``.
        distilled, measured_kept: The fidelity that ``circuit`` keeps, as predicted and as measured.
        conditions: The codes on which any of the three depends.
        warnings: The codes of all its warnings.
        status: That of its verdict.
    """

    below: float
    share: float
    trials: int
    fidelity: Bounded | None
    claim: str | None
    circuit: str | None
    distilled: Bounded | None
    measured_kept: Bounded | None
    conditions: tuple[str, ...]
    warnings: tuple[str, ...]
    status: str = ""

    def to_dict(self) -> dict[str, Any]:
        below = self.below if math.isfinite(self.below) else None
        lists = {"conditions": list(self.conditions), "warnings": list(self.warnings)}
        return asdict(self) | {"below": below} | lists

    def _row(self) -> views.Row:
        """A cut-off is chosen for the pair that it keeps, so the prediction is given too."""
        row = {"below": float(self.below), "share": self.share, **views.BLANK_ROW}
        row |= views.bounded_columns("fidelity", self.fidelity)
        for name, kept in (("distilled", self.distilled), ("kept", self.measured_kept)):
            if kept:
                row |= views.bounded_columns(f"{name}_fidelity", kept)
        return row | {
            "trials": self.trials,
            "status": self.status,
            "claim": self.claim or "",
            "warnings": views.code_list(self.warnings),
            "conditions": views.code_list(self.conditions),
        }


@dataclass(frozen=True, kw_only=True, repr=False)
class RunEstimate(Estimate):
    """An estimate with its ``origin``, the ``noise`` undone and the ``tally`` behind it.

    Attributes:
        asked_delta: ``delta``, unless method paper failed and made that 1.
        direct_counts: The (equal, different) outcomes given as ``xx``, ``yy`` or ``zz``.
        direct: Those counts, each beside what the other data predict for it.
        parts: The results that were pooled. Each has its own noise; ``noise`` is the first's.
        by, groups, cutoffs: What ``by`` asked for, and what it gave.
        group, share: In one of the ``groups``, its name and its share of the trials.
    """

    origin: Origin
    noise: Noise
    tally: Tally
    asked_delta: float = 0.01
    direct_counts: Mapping[str, tuple[int, int]] = field(default_factory=dict)
    direct: tuple[DirectCheck, ...] = ()
    parts: tuple["RunEstimate", ...] = ()
    by: str | None = None
    groups: Groups["RunEstimate"] = _NO_GROUPS
    cutoffs: Groups[Cutoff] = _NO_GROUPS
    group: str | None = None
    share: float | None = None
    _without_direct: Estimate | None = field(default=None, repr=False, compare=False)

    def __post_init__(self) -> None:
        super().__post_init__()
        whole = Whole(
            subject=self._subject(),
            column=column_in(self.by),
            delta=self.asked_delta,
            simulated=self._is_simulated(),
            cumulative=False,
        )
        object.__setattr__(self, "groups", groups_of(self.groups, whole))
        object.__setattr__(
            self, "cutoffs", groups_of(self.cutoffs, replace(whole, cumulative=True))
        )

    @classmethod
    def of(
        cls, tally: Tally, origin: Origin, *, method: str, delta: float, noise: Noise
    ) -> "RunEstimate":
        return run_estimate(tally, origin, Settings.of(method=method, delta=delta, noise=noise))

    @classmethod
    def around(cls, result: Estimate, **more: Any) -> Self:
        return cls(**{each.name: getattr(result, each.name) for each in fields(result)}, **more)

    @property
    def threshold(self) -> float | None:
        return self.origin.threshold

    @property
    def one_calibration(self) -> bool:
        return all(part.noise == self.noise for part in self.parts)

    def _is_simulated(self) -> bool:
        return bool(self.origin.simulated)

    def _subject(self) -> str:
        return subject_of(self.origin.files, self.origin.selection)

    def _row(self) -> views.Row:
        first = {} if self.group is None else {"group": self.group, "share": self.share}
        return {**first, **super()._row()}

    def _view(self, subject: str = "") -> views.View:
        view = super()._view(subject)
        if not self.groups:
            return view
        hint = "", f"These are all the trials together. .groups has them by {column_in(self.by)}."
        return replace(view, below=[hint, *view.below])

    def beside(self, counts: Mapping[str, tuple[int, int]]) -> "RunEstimate":
        """Add direct counts, given by ``"xx"``, ``"yy"`` or ``"zz"``, to the result's own data.

        They count as direct trials would, but ``triplets`` and ``histogram`` stay the data's own.
        They replace earlier counts in the same basis, and join the others.
        """
        if not counts:
            return self
        counts = {**self.direct_counts, **counts}
        if Histogram.of_direct(**counts) == self.tally.histogram:
            return replace(self, direct_counts=counts)
        if not self.one_calibration:
            raise InputError(
                "direct counts are corrected with the runs' noise settings, and these differ; "
                "analyze the counts with the run that they belong to"
            )
        counts = direct_counts(**counts)
        alone = self._without_direct or self
        joint = with_direct(alone, counts)
        numbers = {each.name: getattr(joint, each.name) for each in fields(joint)}
        checks = tuple(direct_checks(alone, counts))
        return replace(self, **numbers, direct_counts=counts, direct=checks, _without_direct=alone)

    def to_dict(self) -> dict[str, Any]:
        """Return the result as plain data. ``analyze`` takes that, or its JSON, back."""
        optional = {
            "direct_counts": {basis: list(each) for basis, each in self.direct_counts.items()},
            "direct": [{**asdict(check), "agrees": check.agrees} for check in self.direct],
            "results": [part.to_dict() for part in self.parts],
            "by": self.by,
            "groups": [each.to_dict() for each in self.groups],
            "cutoffs": [each.to_dict() for each in self.cutoffs],
        }
        return {
            **({} if self.group is None else {"group": self.group, "share": self.share}),
            **super().to_dict(),
            **self.origin.to_dict(),
            "noise": self.noise.to_dict() if self.one_calibration else None,
            "asked_delta": self.asked_delta,
            "precision": self.tally.precision,
            "tally": self.tally.to_dict(),
            **{key: value for key, value in optional.items() if value},
        }


def run_estimate(tally: Tally, origin: Origin, settings: Settings) -> RunEstimate:
    """Estimate from a tally, with the alarms that only its origin can show."""
    # The losses belong to the whole run. Only its recorder knows which fell in a pause.
    if origin.selection == Selection() and not (origin.run_id and origin.excluded):
        tally = tally.with_alarms(check_losses(tally.trials + origin.excluded, origin.losses))
    if origin.fixed_size is False and settings.method != "anytime" and tally.trials:
        tally = tally.with_alarms([_OPTIONAL_STOPPING])
    delta, noise = settings.delta, settings.noise
    result = tally.estimate(
        method=settings.method,
        delta=delta,
        noise=noise,
        predict=settings.predict,
        circuits=settings.circuits,
        define=settings.define,
        timed=origin.ended == "duration"
        or bool(origin.selection.seconds or origin.selection.where),
        accidental_share=origin.accidental_share,
    )
    return RunEstimate.around(result, origin=origin, noise=noise, tally=tally, asked_delta=delta)


def estimate_of_commit(run: RunFile, method: str) -> RunEstimate:
    """Estimate from the recorder's own tally, without reading a row."""
    tally, origin = run.progress.tally, Origin.of(run)
    settings = Settings.of(
        method=method,
        delta=run.delta,
        noise=noise_of(tally, run.noise),
        predict=run.predict,
        circuits=run.circuits,
        define=run.catalogue,
    )
    return run_estimate(tally, origin, settings)
