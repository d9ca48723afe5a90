"""One estimate from several runs, each with its own calibration."""

from collections.abc import Sequence

from distimator.estimator import Tally, pool_results, settings_of

from .run_estimate import Origin, RunEstimate
from .selection import Selection


def pooled(results: Sequence[RunEstimate]) -> RunEstimate:
    first = results[0]
    result = pool_results(results, [name_of(each) for each in results])
    cut_alike = all(each.origin.selection == first.origin.selection for each in results)
    return RunEstimate.around(
        result,
        origin=Origin(
            files=tuple(dict.fromkeys(file for each in results for file in each.origin.files)),
            simulated=first.origin.simulated,
            ended="pooled",
            selection=first.origin.selection if cut_alike else Selection(),
            fixed_size=all(each.origin.fixed_size for each in results) or None,
            excluded=sum(each.origin.excluded for each in results),
            ignored=tuple(f"{what} in {name_of(r)}" for r in results for what in r.origin.ignored),
        ),
        noise=first.noise,
        tally=Tally.of(result.histogram, target=first.target).with_alarms(result.warnings),
        asked_delta=settings_of(result).delta,
        parts=tuple(results),
    )


def name_of(result: RunEstimate) -> str:
    name = " and ".join(result.origin.files) or "the direct counts"
    segments = result.origin.selection.segments
    return f"{name}:{','.join(segments)}" if segments else name
