"""Decides whether a run's mean fidelity may be given, and from which of its trials."""

from dataclasses import replace

from ..results.estimate import Alarm, Average, Estimate, MeasuredState
from ..stream.mean.sums import MeanSums
from .measuring import measured_input

WINDOWS_SHARE = 0.92  # of delta; the rest is for the direct trials, should they have to stand in
_MOSTLY_FADED, _LEAST_WINDOWS = 0.7, 10
_CONFIRMED_WITHIN = 0.05
_SIGN_UNKNOWN = Alarm(
    code="sign_unknown",
    message="A correlation faded to 0 or may be negative, and the windows cannot see its sign. If "
    "it was ever negative, as a free phase makes it, the mean fidelity is too high. Add direct "
    "trials.",
)


def with_average(result: Estimate, sums: MeanSums, *, evenly: bool, turned: bool) -> Estimate:
    """Add the mean fidelity, unless its own assumptions are seen to fail.

    Direct trials speak for the whole run only if they were spread ``evenly`` through it.
    ``turned`` says that some stretch of it had a negative correlation.
    """
    codes = {alarm.code for alarm in result.warnings}
    if "stuck_detector" in codes or sums.noise != result.calibration or result.delta >= 1:
        return result
    average, direct = sums.average(result.delta * WINDOWS_SHARE), None
    if result.measured.input and evenly:
        cells, share = result.histogram.cells(result.target), result.delta * (1 - WINDOWS_SHARE)
        direct = measured_input(cells, sums.noise, share, before_waiting=True)
    stand_in = _as_average(direct, result)
    # Drift alone can make the pooled counts fit no state, so only then is a mismatch excused.
    latest = result.since_change if "drift" in codes else result
    misfit = latest is not None and latest.status == "model_mismatch"
    if misfit and latest and all(alarm.code != "direct_mismatch" for alarm in latest.warnings):
        return result  # the calibration is wrong, for the direct trials too
    broken = (
        turned
        or misfit
        or "wrong_target" in codes
        or ("direct_mismatch" in codes and "drift" not in codes)
    )
    if broken or not average or (direct and _contradicts(direct, average)):
        return replace(result, average=stand_in)
    if stand_in and stand_in.trials > average.trials:
        return replace(result, average=stand_in)
    if (measured := result.measured.input) and _negative(measured):
        return result
    warnings = [a for a in result.warnings if not (direct and a.code == "direct_mismatch")]
    faint = sums.faded >= _MOSTLY_FADED * max(sums.estimated, _LEAST_WINDOWS)
    open_sign = any(each.low < -1e-9 for each in result.correlations.values() if each.value)
    if faint or open_sign or (sums.faded and "drift" in codes):
        # Direct trials see the signs, so they take over once they are nearly as precise.
        room = max(average.high - average.low, _CONFIRMED_WITHIN)
        if stand_in and stand_in.low >= average.low - room:
            average = stand_in
        else:
            warnings.append(_SIGN_UNKNOWN)
    return replace(result, average=average, warnings=tuple(warnings))


def _negative(direct: MeasuredState) -> bool:
    return any(each.high < 0 for each in direct.correlations.values())


def _contradicts(direct: MeasuredState, average: Average) -> bool:
    return _negative(direct) or direct.q_high[0] < average.low or direct.q_low[0] > average.high


def _as_average(direct: MeasuredState | None, result: Estimate) -> Average | None:
    if direct is None or direct.q is None:
        return None
    return Average(
        fidelity=direct.q[0],
        low=direct.q_low[0],
        high=direct.q_high[0],
        window=1,
        trials=direct.trials,
        circuits=tuple(name for name in result.circuits if name.startswith("direct")),
    )
