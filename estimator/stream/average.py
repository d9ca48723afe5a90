"""Decides whether a run's mean fidelity may be given, and from which of its trials."""

from dataclasses import replace

from ..measuring import measured_input
from ..result import Alarm, Average, Estimate, MeasuredState
from .mean_sums import MeanSums

WINDOWS_SHARE = 0.92  # of delta; the rest is for the direct trials, should they have to stand in
_MOSTLY_FADED, _LEAST_WINDOWS = 0.7, 10
_CONFIRMED_WITHIN = 0.05
_SIGN_UNKNOWN = Alarm(
    code="sign_unknown",
    message="A correlation faded to 0, and these circuits cannot see whether it changed sign, as "
    "a free phase makes it do. If it did, the mean fidelity is too high. Add direct trials.",
)


def with_average(result: Estimate, sums: MeanSums) -> Estimate:
    """Add the mean fidelity, unless its own assumptions are seen to fail."""
    codes, direct = {alarm.code for alarm in result.warnings}, result.measured.input
    if "stuck_detector" in codes or sums.noise != result.calibration:
        return result
    average = sums.average(result.delta * WINDOWS_SHARE) if result.delta < 1 else None
    # Drift alone sets pooled powers against direct trials, so only then is a mismatch excused.
    broken = "wrong_target" in codes or ("direct_mismatch" in codes and "drift" not in codes)
    if average and direct and not broken:
        broken = _contradicts(direct, average) or (
            bool(direct.q) and direct.trials > average.trials
        )
    if broken or not average:
        return replace(result, average=_direct_average(result))
    warnings = [alarm for alarm in result.warnings if alarm.code != "direct_mismatch"]
    faint = sums.faded >= _MOSTLY_FADED * max(sums.estimated, _LEAST_WINDOWS)
    if faint or (sums.faded and "drift" in codes):
        # Direct trials see the signs, so they take over once they are nearly as precise.
        room = max(average.high - average.low, _CONFIRMED_WITHIN)
        if (signed := _direct_average(result)) and signed.low >= average.low - room:
            average = signed
        else:
            warnings.append(_SIGN_UNKNOWN)
    return replace(result, average=average, warnings=tuple(warnings))


def _contradicts(direct: MeasuredState, average: Average) -> bool:
    negative = any(each.high < 0 for each in direct.correlations.values())
    return negative or direct.q_high[0] < average.low or direct.q_low[0] > average.high


def _direct_average(result: Estimate) -> Average | None:
    if not (result.measured.input and result.measured.input.q and result.calibration):
        return None
    cells = result.histogram.cells(result.target)
    direct = measured_input(cells, result.calibration, result.delta * (1 - WINDOWS_SHARE))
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
