"""The newest trials of a run alone, for whoever must know how the link is now."""

from dataclasses import dataclass, replace

from distimator.estimator import Claim, Phase, recent_delta, verdict, without_passed_faults

from ..run_file.reader import RunFile, Segment
from .data import Data
from .run_estimate import Origin, RunEstimate, run_estimate
from .stretches import PLACED
from .windows import Counted, WindowCutter, WindowEstimator

_SETTLED_AFTER = 2  # windows without a change
_MOST_CHECKED = 1 << 15  # trials, so that a look costs the same however long the run is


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
    if not counted:
        return Recent()
    data, segment, tally = Data(run, {}), counted[-1], run.progress.tally
    unbroken = segment.stop - _latest_break(run, segment)
    unchanged = min(unbroken, run.log.counted - tally.changed_at)
    most, trials = min(run.steady_over, unbroken), min(run.steady_over, unchanged)

    def newest(count: int) -> Counted:
        total = run.log.counted
        cutter = WindowCutter(data, (), total, start=total - count)
        batches = data.between(segment.stop - count, segment.stop, PLACED)
        return next(window for batch in batches for window in cutter.add(batch))

    def estimate_of_plateau() -> RunEstimate:
        since = newest(min(unchanged, _MOST_CHECKED)).tally
        return run_estimate(since, Origin(files=()), replace(data.settings, method="anytime"))

    if tally.changes and unchanged >= _SETTLED_AFTER * run.steady_over:
        whole = without_passed_faults(whole, estimate_of_plateau)
    delta = recent_delta(run.delta, most, is_cut_at_a_change=trials < most)
    estimator = WindowEstimator(data.with_settings(delta=delta))
    result = estimator.estimate(newest(trials), whole, method="anytime", fixed_size=False)
    found = result.tomography
    return Recent(
        trials=trials,
        fidelity=_fidelity(result),
        phase=found.phase if found else None,
        phase_conditions=found.conditions if found and found.phase else (),
    )


def _latest_break(run: RunFile, segment: Segment) -> int:
    """Return the row at which the newest trials began to come without interruption."""
    resumes = [each["row"] for each in run.events if each["kind"] == "start"]
    outages = [each.row for each in run.progress.episodes]
    return max(row for row in (segment.start, *resumes, *outages) if row < segment.stop)


def _fidelity(result: RunEstimate) -> Claim | None:
    judged = verdict(result)
    direct = judged.claim("measured_input")
    return judged.claim("state") or (direct if direct and not direct.after_memory else None)
