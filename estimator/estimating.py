"""From counts or a histogram to an estimate, by any of the three methods."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from distimator.core import METHODS, InputError, checks

from .bounds.budget import most_suspect
from .bounds.likelihood import apparatus_of, most_likely
from .bounds.merits import best_circuit, hashing_yield
from .bounds.paper import check_paper_noise, paper_estimate
from .bounds.polytope import Polytope
from .bounds.prediction import GAIN, KEPT_GAUGES, SUCCESS
from .bounds.region import Fit, Region, most_used_distillation
from .data.counts import Counts, relative_to
from .data.histogram import Cells, Histogram
from .data.triplets import bell_index
from .inference import caveats
from .inference.measuring import correlations_of, measured_input, measured_kept, region_of
from .model.noise import Noise
from .model.states import CORRELATIONS, physical_weights
from .results.estimate import Alarm, Bounded, Distilled, Estimate, Measured
from .stream.totals import check_agreements, without_settled_signs

STEADY_OVER = 1000
Parts = Sequence[tuple[Cells, Noise]]


def estimate(
    counts: Counts | Histogram,
    *,
    method: str = "exact",
    delta: float = 0.01,
    noise: Noise | None = None,
    target: str = "phi+",
    widths: Sequence[float] | None = None,
    precision: float | None = None,
) -> Estimate:
    """Estimate the pairs' Bell-diagonal state, with bounds that fail with probability ``delta``.

    Args:
        counts: The four counts of ``double-zx``, or a histogram of any mix of circuits.
        method: ``exact`` if the number of trials was fixed beforehand; ``anytime`` if the data
            had any say in when to stop; ``paper`` for the published bound, from ``double-zx``.
        delta: 0.01 for 99% confidence.
        noise: The apparatus's known errors, to be undone.
        target: The Bell state that the source should make. It is XORed onto every herald.
        widths: For ``paper`` only, the Hoeffding widths for Z, X and XZ, in place of ``delta``.
        precision: A trace distance at which ``anytime`` is to be tightest. It must be chosen
            before the data are seen.
    """
    if not isinstance(counts, Counts | Histogram):
        raise TypeError(
            f"counts must be Counts(both=..., ...) or a Histogram, got {type(counts).__name__}"
        )
    check_options(method=method, delta=delta, noise=noise, target=target, precision=precision)
    if widths is not None and (method != "paper" or [w > 0 for w in widths] != [True] * 3):
        raise InputError(f"widths are three positive numbers for method paper, got {widths}")
    histogram = Histogram.of_counts(counts) if isinstance(counts, Counts) else counts
    calibrated = {noise or Noise(): histogram}
    return estimate_calibrated(
        calibrated, method, delta, target, widths=widths, precision=precision
    )


def check_options(
    *,
    method: str = "exact",
    delta: float = 0.01,
    noise: Noise | None = None,
    target: str = "phi+",
    precision: float | None = None,
    steady_over: int = STEADY_OVER,
) -> None:
    """Refuse what :func:`estimate` or a stream would, before any data are read."""
    if not isinstance(noise, Noise | None):
        raise TypeError(f"noise must be made by Noise.from_dict, got {type(noise).__name__}")
    checks.one_of("method", method, METHODS)
    if not 1e-100 <= delta < 1:
        raise InputError(
            f"delta must lie between 1e-100 and 1, got {delta}; for 99% confidence use 0.01"
        )
    if precision is not None:
        checks.fraction("precision", precision)
    checks.whole("steady_over", steady_over, 10, 10**6)
    if method == "paper" and noise:
        check_paper_noise(noise)
    bell_index(target)


def estimate_calibrated(
    histograms: dict[Noise, Histogram],
    method: str,
    delta: float,
    target: str,
    *,
    widths: Sequence[float] | None = None,
    precision: float | None = None,
) -> Estimate:
    """Estimate one state from the histograms of one or more calibrations."""
    total, (noise, *others) = sum(histograms.values(), Histogram()), histograms
    parts = [(each.cells(target), noise) for noise, each in histograms.items() if each.trials]
    cells = total.cells(target)
    alarms = without_settled_signs(check_agreements(cells.agreements(), target), total.circuits)
    alarms += [alarm for part in parts for alarm in caveats.readout_assumption(*part, method)][:1]
    result = Estimate(
        status="inconclusive" if total.trials else "no_data",
        method=method,
        delta=delta,
        counts=relative_to(total.counts, target),
        target=target,
        warnings=tuple(alarms),
        histogram=total,
        calibration=None if others else noise,
    )
    if not total.trials:
        return result
    if not others:
        circuit = most_used_distillation(cells)
        kept = measured_kept(cells, circuit, noise, delta) if circuit else None
        result = replace(
            result, measured=Measured(input=measured_input(cells, noise, delta), kept=kept)
        )
    if method == "paper":
        result = _by_paper(result, parts, widths)
    else:
        result = _by_region(result, parts, precision)
    if not others:
        result = replace(result, notes=tuple(caveats.notes_on(result, noise)))
    return result


def _by_paper(blank: Estimate, parts: Parts, widths: Sequence[float] | None) -> Estimate:
    noise, counts = blank.calibration, blank.counts
    if noise is None:
        raise InputError("method paper cannot pool different noise settings; use exact or anytime")
    if counts.triplets < blank.triplets or blank.measured.kept:
        # The published bound has no use for the other trials, but they can still contradict it.
        checked = _by_region(replace(blank, method="exact"), parts, None)
        message = "Method paper uses the double-zx trials alone. Method exact uses them all."
        # It also needs every correlation positive, whatever the direct trials allow.
        negative = any(each.high < 0 for each in checked.correlations.values())
        alarms = [
            Alarm(code="paper_ignores_circuits", message=message),
            *[caveats.DIRECT_MISMATCH] * negative,
        ]
        blank = replace(blank, warnings=(*checked.warnings, *alarms))
    if not counts.triplets:
        return blank
    result = replace(paper_estimate(blank, noise, widths), assumed_positive=CORRELATIONS)
    if noise != Noise():
        raw = most_likely(counts, apparatus_of(counts, Noise()))
        result = replace(result, q_uncorrected=physical_weights(raw))
    return result


def _by_region(blank: Estimate, parts: Parts, precision: float | None) -> Estimate:
    fit = Fit(parts, blank.counts, blank.method, blank.delta, precision)
    assumed = [
        name
        for name, *axis in zip(CORRELATIONS, fit.seen, fit.signed, strict=True)
        if axis == [True, False]
    ]
    result = replace(blank, assumed_positive=tuple(assumed))
    if blank.calibration not in (None, Noise()) and all(fit.seen):
        raw = Fit([(parts[0][0], Noise())], blank.counts, blank.method, blank.delta)
        result = replace(result, q_uncorrected=physical_weights(raw.point))
    region = fit.region()
    if region is None and fit.fits_with_other_signs():
        return result  # a physical state, but not one that these circuits can identify
    if fit.direct_trials_disagree(nothing_fits=region is None):
        return _warned(replace(result, status="model_mismatch"), caveats.DIRECT_MISMATCH)
    if region is None:
        suspect = most_suspect(*parts[0]) if blank.calibration else None
        result = replace(result, status="model_mismatch")
        return _warned(result, caveats.noise_too_large(suspect)) if suspect else result
    states = region.states
    result = replace(result, correlations=correlations_of(states, fit.point, fit.seen))
    if not all(fit.seen):
        low, high = states.weight_bounds()
        result = replace(result, q_low=low, q_high=high)
        return _warned(result, caveats.partial_state(fit.seen))
    q, low, high, epsilon = states.about(fit.point)
    central = fit.states_at_centre() if fit.uncertain else states
    result = replace(
        result,
        status="ok" if low[0] > 0.5 else "inconclusive",
        q=q,
        q_low=low,
        q_high=high,
        epsilon=epsilon,
        epsilon_systematic=max(epsilon - (central.about(fit.point)[3] if central else 0), 0.0),
        hashing_yield=hashing_yield(states, fit.point),
        best_circuit=best_circuit(fit.point, parts[0][1], fit.kind) if len(parts) == 1 else None,
    )
    return _with_prediction(result, fit, region)


def _with_prediction(result: Estimate, fit: Fit, region: Region) -> Estimate:
    if fit.circuit is None or region.predicted is None:
        return result
    states = Polytope.under(region.predicted[:, KEPT_GAUGES].ravel())
    kept, success = fit.distilled(fit.circuit)
    if states is None or success < 1e-12:
        return result  # the circuit would keep nothing
    high, low = region.predicted * [[1], [-1]]
    q, q_low, q_high, epsilon = states.about(np.array(kept))
    chance = Bounded.about(success, max(low[SUCCESS], 0), min(high[SUCCESS], 1))
    result = replace(
        result,
        distilled=Distilled(
            q=q,
            q_low=q_low,
            q_high=q_high,
            epsilon=epsilon,
            success_probability=success,
            success_low=chance.low,
            success_high=chance.high,
            circuit=fit.circuit.name,
        ),
        gain=Bounded.about(
            float(sum(kept) - fit.point.sum()) / 4, max(low[GAIN], -1), min(high[GAIN], 1)
        ),
    )
    measured = result.measured.kept and region_of(result.measured.kept)
    return (
        _warned(result, caveats.KEPT_MISMATCH)
        if measured and not measured.meets(states)
        else result
    )


def _warned(result: Estimate, alarm: Alarm) -> Estimate:
    return replace(result, warnings=(*result.warnings, alarm))
