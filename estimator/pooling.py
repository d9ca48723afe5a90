"""Several runs together: one state, their mean fidelity, or the difference between two."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import reduce

import numpy as np
from scipy import special

from distimator.core import InputError

from .data.histogram import Histogram
from .data.statistics import g_test
from .estimating import estimate_calibrated
from .inference.average import WINDOWS_SHARE
from .model.noise import Noise
from .results.estimate import Alarm, Average, Bounded, Estimate
from .results.verdict import verdict
from .stream.mean.sums import MeanSums
from .tally import Tally

_LEAST_DELTA = 1e-100


@dataclass(frozen=True, kw_only=True)
class Part:
    """One run, with its own calibration and the method that its stop allows."""

    tally: Tally
    noise: Noise
    method: str

    def estimate(self, delta: float) -> Estimate:
        return self.tally.estimate(method=self.method, delta=delta, noise=self.noise)


@dataclass(frozen=True, kw_only=True)
class Comparison:
    """B's fidelity less A's. ``averaged`` says for each whether its mean over a drift was used."""

    difference: float
    low: float
    high: float
    a: Bounded
    b: Bounded
    averaged: tuple[bool, bool]


def pool_parts(parts: Sequence[Part], *, delta: float) -> Estimate:
    """Estimate one state from runs of one target, and their mean fidelity even if they differ.

    The result has the runs' alarms, and ``runs_disagree`` if they do not share a state.
    """
    methods, target = {part.method for part in parts}, parts[0].tally.target
    histograms: dict[Noise, Histogram] = {}
    for part in parts:
        histograms[part.noise] = histograms.get(part.noise, Histogram()) + part.tally.histogram
    method = methods.pop() if len(methods) == 1 else "anytime"
    result = estimate_calibrated(histograms, method, delta, target)
    own = [part.estimate(delta) for part in parts if part.tally.trials]
    inherited = [alarm for each in own for alarm in each.warnings if alarm.code != "partial_state"]
    alarms = [*(a for part in parts for a in part.tally.alarms), *inherited, *result.warnings]
    alarms += _disagreement([part for part in parts if part.tally.trials], own, delta)
    codes = [alarm.code for alarm in alarms]
    # What was measured in only some of the runs says nothing of the pool.
    unmeasured = [
        n for n in ("input", "kept") if not all(getattr(each.measured, n) for each in own)
    ]
    return replace(
        result,
        measured=replace(result.measured, **dict.fromkeys(unmeasured)),
        warnings=tuple(alarm for at, alarm in enumerate(alarms) if alarm.code not in codes[:at]),
        average=_mean([part for part in parts if part.tally.trials], own, delta),
    )


def compare_parts(a: Part, b: Part, *, delta: float) -> Comparison:
    """Bound the difference in fidelity. Each side takes half of ``delta``."""
    sides = []
    for name, part in (("first", a), ("second", b)):
        result = part.estimate(max(delta / 2, _LEAST_DELTA))
        if (fidelity := _fidelity(result)) is None:
            raise InputError(f"the {name} has no fidelity to compare. {verdict(result).headline}")
        sides.append((*fidelity, not result.bound_valid))
    (first, of_a, a_drifted), (second, of_b, b_drifted) = sides
    return Comparison(
        difference=second - first,
        low=of_b.low - of_a.high,
        high=of_b.high - of_a.low,
        a=of_a,
        b=of_b,
        averaged=(a_drifted, b_drifted),
    )


def _fidelity(result: Estimate) -> tuple[float, Bounded] | None:
    """Return the fidelity of all of a run's input pairs that its verdict leads with."""
    for claim in verdict(result).claims:
        if claim.name in ("state", "average") and claim.value is not None:
            return claim.value, Bounded(value=claim.value, low=claim.low, high=claim.high)
    return None


def _mean(parts: Sequence[Part], results: Sequence[Estimate], delta: float) -> Average | None:
    """Add the sums of the runs that have windows. Each other run takes a share of ``delta``."""
    sums: list[MeanSums] = []
    others = []
    for part, result in zip(parts, results, strict=True):
        if part.tally.mean and result.average and result.average.window > 1:
            sums.append(part.tally.mean)
        else:
            others.append(part)
    share = max(delta / max(len(others) + bool(sums), 1), _LEAST_DELTA)
    means = [reduce(MeanSums.__add__, sums).average(share * WINDOWS_SHARE)] if sums else []
    for part in others:
        found, size = _fidelity(part.estimate(share)), part.tally.trials
        names = tuple(part.tally.histogram.circuits)
        means.append(
            found
            and Average(
                fidelity=found[0],
                low=found[1].low,
                high=found[1].high,
                window=size,
                trials=size,
                circuits=names,
            )
        )
    known = [mean for mean in means if mean]
    if not known or len(known) < len(means):
        return None
    trials = [mean.trials for mean in known]
    fidelity, low, high = np.average(
        [(m.fidelity, m.low, m.high) for m in known], 0, trials
    ).tolist()
    return Average(
        fidelity=fidelity,
        low=low,
        high=high,
        window=max(mean.window for mean in known),
        trials=sum(trials),
        circuits=tuple(dict.fromkeys(name for mean in known for name in mean.circuits)),
    )


def _disagreement(
    parts: Sequence[Part], results: Sequence[Estimate], delta: float
) -> Iterator[Alarm]:
    """Test the rates of runs that share a calibration, and the intervals of all."""
    g, free = 0.0, 0
    for noise in {part.noise for part in parts}:
        tables = [p.tally.histogram.cells().agreements() for p in parts if p.noise == noise]
        statistic, degrees = g_test(np.array(tables))
        g, free = g + float(statistic), free + int(degrees)
    bounds = np.array([(each.q_low, each.q_high) for each in results if each.q_low]).reshape(
        -1, 2, 4
    )
    if free and (chance := special.chdtrc(free, g)) < delta:
        evidence = f"coincidence rates differ by more than chance (G-test, p = {chance:.1g})"
    elif (bounds[:, 0].max(axis=0, initial=0) > bounds[:, 1].min(axis=0, initial=1)).any():
        evidence = "intervals have no state in common"
    else:
        return
    yield Alarm(code="runs_disagree", message=f"The runs' {evidence}. Look at them one by one.")
