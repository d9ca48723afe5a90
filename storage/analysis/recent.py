"""The newest trials of a run alone, for whoever must know how the link is now."""

from collections.abc import Sequence
from dataclasses import dataclass

from distimator.estimator import (
    FAULT_HAS_PASSED,
    Alarm,
    Claim,
    Phase,
    recent_delta,
    steady_fidelity,
    too_fast_for_windows,
    trials_by_circuit,
    verdict,
)

from ..run_file.reader import RunFile, Segment
from .data import Data
from .run_estimate import RunEstimate
from .stretches import PLACED
from .windows import Counted, WindowCutter, WindowEstimator

# The check for a restless source needs five frames, and its cost must not grow with the run.
_LEAST_FRAME, _FEWEST_FRAMES, _MOST_FRAMES = 1024, 8, 32


@dataclass(frozen=True, kw_only=True)
class Recent:
    """What the newest ``trials`` give. A part is None if it is void or not known.

    Attributes:
        fidelity: Of the input pairs, before any declared memory noise.
    """

    trials: int = 0
    fidelity: Claim | None = None
    phase: Phase | None = None
    phase_conditions: tuple[str, ...] = ()


def recent_of(run: RunFile, whole: RunEstimate) -> Recent:
    """Estimate at most the newest ``steady_over`` counted trials, as a window of the whole.

    They reach back across no change of the source, and no segment's start, resume or outage. See
    "The newest trials" in docs/proofs.md.
    """
    counted = [each for each in run.segments if not each.excluded]
    unbroken = counted[-1].stop - _latest_break(run, counted[-1]) if counted else 0
    most, tally = min(run.steady_over, unbroken), run.progress.tally
    trials = min(most, run.log.counted - tally.changed_at)
    if trials <= 0:
        return Recent()
    data = Data(run, {})
    window, around = _newest(data, run, counted[-1], trials), None
    if too_fast_for_windows(whole.warnings):
        around = _after_restlessness(data, run, counted)
        window = window._replace(tally=window.tally.with_alarms([FAULT_HAS_PASSED]))

    delta = recent_delta(run.delta, most, is_cut_at_a_change=trials < most)
    if any(each.is_direct for each in trials_by_circuit(tally.histogram)):
        delta /= 2  # The alarms may then choose between the state and the direct trials alone.
    estimator = WindowEstimator(data.with_settings(delta=delta))
    result = estimator.estimate(window, whole, method="anytime", fixed_size=False, around=around)
    found = result.tomography
    return Recent(
        trials=trials,
        fidelity=steady_fidelity(verdict(result)),
        phase=found.phase if found else None,
        phase_conditions=found.conditions if found and found.phase else (),
    )


def _latest_break(run: RunFile, segment: Segment) -> int:
    """Return the row from which trials came, or are to come, without interruption."""
    resumes = [each["row"] for each in run.events if each["kind"] in ("start", "resume")]
    outages = [each.row for each in run.progress.episodes if each.row < segment.stop]
    return max([segment.start, *resumes, *outages])


def _newest(data: Data, run: RunFile, segment: Segment, trials: int) -> Counted:
    cutter = WindowCutter(data, (), run.log.counted, start=run.log.counted - trials)
    batches = data.between(segment.stop - trials, segment.stop, PLACED)
    return next(window for batch in batches for window in cutter.add(batch))


def _after_restlessness(data: Data, run: RunFile, counted: list[Segment]) -> Sequence[Alarm] | None:
    """Return the alarms of the trials that may have left a restless stretch behind, if any may.

    A phase that wandered while its lock was lost would otherwise void the rest of the run. As for
    any window, a later segment speaks for itself. So do the trials since a change, once they are
    enough to show the fault.
    """
    segment, tally = counted[-1], run.progress.tally
    frame = max(run.steady_over, _LEAST_FRAME)
    unchanged = min(run.log.counted - tally.changed_at, segment.rows)
    if tally.changes and unchanged >= _FEWEST_FRAMES * frame:
        trials = unchanged
    elif len(counted) > 1:
        trials = segment.rows
    else:
        return None
    return _newest(data, run, segment, min(trials, _MOST_FRAMES * frame)).tally.alarms
