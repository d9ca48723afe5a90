"""The state of the input pairs, by any of the three methods, as if the source were steady."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from distimator.core import InputError

from ..bounds.blocks import Sample
from ..bounds.calibrations import worth_using
from ..bounds.intervals import BoundedState
from ..bounds.likelihood import apparatus_of, most_likely
from ..bounds.merits import hashing_yield
from ..bounds.paper import hoeffding_delta, paper_bounds, widths_for
from ..bounds.region import Fit, Region
from ..bounds.uncorrected import uncorrected
from ..data.alarm import Alarm
from ..data.counts import Counts, relative_to
from ..model.noise import Noise
from ..model.states import CORRELATIONS, Array, physical_weights
from ..results.estimate import Estimate
from ..results.quantities import Grounds, evidence_of, settings_of
from . import assumptions, causes


@dataclass(frozen=True, kw_only=True, eq=False)
class Fitted:
    """A result with its state filled in, and what else the search has found.

    Attributes:
        point, region: The best (a, b, c) and the states that fit, if they fix the whole state.
        negative_axes: The correlations that are negative in the states that fit.
        faults: Why no state fits. They mean something only if the source was steady.
    """

    result: Estimate
    point: Array | None = None
    region: Region | None = None
    negative_axes: Sequence[int] = ()
    faults: Sequence[Alarm] = ()
    caveats: Sequence[Alarm] = ()


def fit_state(blank: Estimate, samples: Sequence[Sample], widths: Sequence[float] | None) -> Fitted:
    blank = replace(blank, status="inconclusive")
    if blank.method == "paper":
        return _by_paper(blank, samples, widths)
    return _by_region(blank, samples, blank.method)


def _by_region(blank: Estimate, samples: Sequence[Sample], method: str) -> Fitted:
    settings, evidence = settings_of(blank), evidence_of(blank)

    def fit_of(some: Sequence[Sample], share: float) -> Fit:
        histograms = evidence.by_calibration()
        counts = sum((histograms[each.noise].counts for each in some), Counts())
        counts = relative_to(counts, settings.target)
        return Fit(some, counts, method, settings.delta * share, settings.precision)

    used, share = worth_using(samples)
    fit = fit_of(used, share)
    region = fit.region()
    axes = zip(CORRELATIONS, fit.seen, fit.signed, strict=True)
    assumed = tuple(name for name, seen, signed in axes if seen and not signed)
    result = replace(blank, assumed_positive=assumed)
    if all(fit.seen) and any(each.noise != Noise() for each in samples):
        raw = Sample(evidence.total().cells(settings.target), Noise())
        point = Fit([raw], blank.counts, method, settings.delta).point
        result = replace(result, q_uncorrected=physical_weights(point))

    if region is None and (negative := fit.needed_signs()):
        return Fitted(result=result, negative_axes=negative)
    # A calibration that is too vague to narrow the region can still contradict it.
    of_all = fit if len(used) == len(samples) else fit_of(samples, 1.0)
    contradicted = of_all.direct_trials_disagree(nothing_fits=region is None)
    if contradicted or region is None:
        result = replace(result, status="model_mismatch")
        if evidence.changing:  # that is cause enough, and pooled counts would only flatter it
            return Fitted(result=result)
        result = replace(result, uncorrected=uncorrected(evidence.total().cells(settings.target)))
        faults = causes.of_contradiction(samples) if contradicted else causes.of_misfit(samples)
        return Fitted(result=result, faults=list(faults))

    states = region.hull
    result = replace(result, correlations=states.correlations(fit.point, fit.seen))
    negative = [axis for axis in range(3) if fit.seen[axis] and states.box[1, axis] < 0]
    caveats = list(assumptions.of_what_was_left_out(samples, used))
    if not all(fit.seen):
        result = replace(result, **vars(states.about(None)))
        caveats.append(assumptions.partial_state(fit.seen))
        return Fitted(result=result, negative_axes=negative, caveats=caveats)
    state = states.about(fit.point)
    central = fit.region_at_centre() if fit.uncertain else region
    statistical = central.hull.about(fit.point).epsilon if central else 0.0
    result = replace(
        _with_state(result, state),
        epsilon_systematic=max(state.epsilon - statistical, 0.0),
        hashing_yield=hashing_yield(states, fit.point),
    )
    if len(used) < len(samples):  # the search's own prediction is for fewer apparatuses
        region = replace(region, predicted=None)
    return Fitted(
        result=result, point=fit.point, region=region, negative_axes=negative, caveats=caveats
    )


def _by_paper(blank: Estimate, samples: Sequence[Sample], widths: Sequence[float] | None) -> Fitted:
    """The published bound has no use for other trials, but they can still contradict it."""
    noise, counts = blank.calibration, blank.counts
    if noise is None:
        raise InputError("method paper cannot pool different noise settings; use exact or anytime")
    fitted = Fitted(result=blank)
    if samples[0].cells.circuit.any():
        checked = _by_region(blank, samples, "exact")
        fitted = replace(checked, result=blank, caveats=[*checked.caveats, assumptions.PAPER_ALONE])
    if not counts.triplets:
        return fitted

    result = replace(blank, assumed_positive=CORRELATIONS)
    if noise != Noise():
        raw = most_likely(counts, apparatus_of(counts, Noise()))
        result = replace(result, q_uncorrected=physical_weights(raw))
    if widths is not None:
        result = replace(result, delta=min(1.0, hoeffding_delta(counts.triplets, widths)))
        own_delta = replace(settings_of(result), delta=result.delta)
        result = replace(result, _source=Grounds(evidence_of(result), own_delta))
    bounds = paper_bounds(counts, noise, widths or widths_for(blank.delta, counts.triplets))
    if bounds is None:
        # The paper reports a failure so. Nothing of ours reads it: the settings keep their delta.
        return replace(fitted, result=replace(result, delta=1.0, _source=blank._source))
    state, distilled = bounds
    return replace(fitted, result=replace(_with_state(result, state), distilled=distilled))


def _with_state(result: Estimate, state: BoundedState) -> Estimate:
    return replace(result, **vars(state), status="ok" if state.q_low[0] > 0.5 else "inconclusive")
