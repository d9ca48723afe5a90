"""All that a stream of trials has shown, small enough to save or send."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Self

from distimator.core import InputError, checks

from .bounds.pilot import Pilot
from .circuits.catalogue import Catalogue, Define
from .data.alarm import Alarm, one_of_each_code
from .data.counts import CELLS, FLIPS, Counts
from .data.histogram import Histogram, catalogue_of
from .inference.conclusion import conclude
from .model.noise import Noise
from .model.states import CORRELATIONS
from .results import alarms as table
from .results.alarms import About
from .results.estimate import Estimate
from .results.evidence import Evidence, SteadyStretch
from .results.settings import Settings
from .stream import schedule
from .stream.mean.sums import MeanSums
from .stream.signs import named_signs
from .stream.sorting import Stratified
from .stream.stuck import check_balance

_EVERY_CIRCUIT = frozenset({schedule.INPUT, schedule.KEPT_PAIRS, schedule.DISTILLATIONS})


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
        in_blocks: What was not spread evenly: the direct trials (``input``), the measurements of
            ``kept`` pairs, or the ``distillations``.
        changes: How many changes the drift check has found.
        changed_at: How many trials came before the latest of them.
        order_checked: Whether ``in_blocks`` is all that was uneven. Counts have no order to check,
            and release 0.2.0 checked it only within 64 trials.
        negative: The correlations and products that some stretch has shown to be negative.
        faded: Whether some window had a correlation near 0.
        stratified: The trials apart by calibration and waits, if the noise varied between them.
        only_kept: Whether the trials are only those that passed.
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
    changed_at: int = 0
    order_checked: bool = False
    negative: tuple[str, ...] = ()
    faded: bool = False
    stratified: Stratified | None = None
    only_kept: bool = False

    def __post_init__(self) -> None:
        if self.counts.triplets and self.counts != self.histogram.counts:
            object.__setattr__(self, "histogram", Histogram.of_counts(self.counts))
        object.__setattr__(self, "counts", self.histogram.counts)

    @classmethod
    def of(
        cls,
        histogram: Histogram,
        *,
        target: str = "phi+",
        precision: float | None = None,
        only_kept: bool = False,
    ) -> Self:
        """Take totals that have no order, and look for stuck bits in them."""
        return cls(
            histogram=histogram,
            target=target,
            ones=histogram.ones,
            alarms=tuple(check_balance(histogram, target, only_kept=only_kept)),
            precision=precision,
            only_kept=only_kept,
        )

    @property
    def trials(self) -> int:
        return self.histogram.trials

    def estimate(
        self,
        *,
        method: str = "anytime",
        delta: float = 0.01,
        noise: Noise | None = None,
        predict: str | None = None,
        accidental_share: float | None = None,
        circuits: str | Mapping[str, float] | None = None,
        timed: bool = False,
        define: Define = None,
    ) -> Estimate:
        """Estimate the state. The default method stays valid however often one looks.

        The windows' mean needs the ``noise`` that the :class:`OnlineEstimator` was given, and so
        do a list of settings and waits from a column.
        ``accidental_share`` is that of the channel, if it pairs by time. ``timed`` says that the
        run's duration was fixed, and not its number of trials. :func:`estimate` explains the rest.
        """
        settings = Settings.of(
            method=method,
            delta=delta,
            noise=noise,
            target=self.target,
            precision=self.precision,
            predict=predict,
            circuits=circuits,
            define=Catalogue.of(define).joined(catalogue_of(self.histogram)),
            only_kept=self.only_kept,
        )
        share = checks.number("accidental_share", accidental_share or 0, 0, 1)
        evidence = replace(_evidence(self, settings.noise), accidental_share=share, timed=timed)
        return conclude(evidence, settings)

    def with_alarms(self, alarms: Iterable[Alarm]) -> Self:
        """Add those of the alarms whose code is not yet raised."""
        return replace(self, alarms=one_of_each_code(self.alarms, alarms))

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
            "order_checked": self.order_checked,
            "negative": list(self.negative),
            "faded": self.faded,
            **({"changed_at": self.changed_at} if self.changed_at else {}),
            **({"stratified": self.stratified.to_dict()} if self.stratified else {}),
            **({"only_kept": True} if self.only_kept else {}),
        }

    @classmethod
    def from_dict(cls, saved: Mapping[str, Any]) -> Self:
        """Read what :meth:`to_dict` gave, in this release or an earlier one."""
        since, mean = saved.get("steady_since"), saved.get("mean")
        stratified = saved.get("stratified")
        return cls(
            counts=Counts(**saved["counts"]),
            target=saved["target"],
            ones=tuple(saved["ones"]),
            alarms=tuple(Alarm(**alarm) for alarm in saved["alarms"]),
            before_change=saved["before_change"] and Counts(**saved["before_change"]),
            histogram=Histogram.from_list(saved.get("histogram", ())),
            steady_since=Histogram.from_list(since) if since else None,
            precision=checks.saved_precision(saved.get("precision")),
            mean=MeanSums.from_dict(mean) if mean else None,
            in_blocks=tuple(saved.get("in_blocks", ())),
            changes=saved.get("changes", 0),
            changed_at=saved.get("changed_at", 0),
            order_checked=saved.get("order_checked", False),
            negative=tuple(saved.get("negative", ())),
            faded=saved.get("faded", bool(mean and mean["faded"])),
            stratified=Stratified.from_dict(stratified) if stratified else None,
            only_kept=bool(saved.get("only_kept")),
        )


def noise_of(tally: Tally, so_far: Noise) -> Noise:
    """Return the settings by which a tally was counted. Its run may have been calibrated since."""
    if tally.stratified:
        return tally.stratified.noise
    return so_far.calibrations[0] if tally.trials else so_far


def _evidence(tally: Tally, noise: Noise) -> Evidence:
    raised, negative, mean = tally.alarms, tally.negative, tally.mean
    if mean is not None and mean.noise != noise:
        # The stream was scored with another readout, so its sums and its own signs no longer apply.
        own = [each for each in table.about(raised, About.SIGN) if each.triplet is not None]
        if own:
            raised, negative = tuple(each for each in raised if each not in own), ()
        mean = None
    if table.about(raised, About.SIGN) and not negative:
        negative = CORRELATIONS  # earlier releases did not save which it was

    # Release 0.2.0 had the name "direct" for an uneven share of direct trials.
    uneven = frozenset(schedule.INPUT if name == "direct" else name for name in tally.in_blocks)
    if not tally.order_checked and table.about(raised, About.CHANGE):
        uneven = _EVERY_CIRCUIT
    histograms, since, pilot = _by_settings(tally, noise)
    return Evidence(
        histograms=histograms,
        pilot=pilot,
        alarms=raised,
        signs=named_signs(negative),
        faded=tally.faded,
        ordered=tally.order_checked or tally.mean is not None,
        uneven=uneven,
        mean=mean if mean and mean.covered else None,
        steady_since=SteadyStretch(since, tally.changes) if since else None,
    )


def _by_settings(
    tally: Tally, noise: Noise
) -> tuple[dict[Noise, Histogram], dict[Noise, Histogram], Pilot | None]:
    """Return all the trials by their settings, those since the latest change, and the pilot."""
    stratified = tally.stratified
    if not (tally.trials and (noise.varies or stratified)):
        since = tally.steady_since
        first = noise.calibrations[0]
        return {first: tally.histogram}, {first: since} if since and since.trials else {}, None
    if stratified is None:
        raise InputError(
            "these noise settings differ from trial to trial, and counts do not say which trial "
            "had which; analyze the rows, or give one set of settings with numbers for the waits"
        )
    if stratified.noise != noise:
        # Its checks passed under those settings, and say nothing of how the trials fit others.
        raise InputError(
            "these trials were counted and checked under settings that differ from trial to "
            "trial, so they need the same `noise`; for other settings, analyze the rows again"
        )
    strata_since = stratified.since.histograms(noise) if stratified.since else {}
    return stratified.whole.histograms(noise), strata_since, stratified.as_pilot()


def _saved(counts: Counts) -> dict[str, int]:
    return {name: getattr(counts, name) for name in (*CELLS, *FLIPS)}
