"""The newest trials of a run alone, for whoever must know how the link is now."""

from dataclasses import dataclass

from distimator.estimator import Claim, Phase, recent_delta, verdict

from ..run_file.reader import RunFile, Segment
from .data import Data
from .run_estimate import RunEstimate
from .stretches import PLACED
from .windows import WindowCutter, WindowEstimator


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
    total, stop = run.log.counted, counted[-1].stop
    most = min(run.steady_over, stop - _latest_break(run, counted[-1]))
    trials = min(most, total - run.progress.tally.changed_at)
    data = Data(run, {})
    delta = recent_delta(run.delta, most, is_cut_at_a_change=trials < most)
    cutter = WindowCutter(data, (), total, start=total - trials)
    (window,) = (
        each for rows in data.between(stop - trials, stop, PLACED) for each in cutter.add(rows)
    )
    estimator = WindowEstimator(data.with_settings(delta=delta))
    result = estimator.estimate(window, whole, method="anytime", fixed_size=False)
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
