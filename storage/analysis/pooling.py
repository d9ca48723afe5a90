"""One estimate from several runs, each with its own calibration."""

from collections.abc import Sequence
from dataclasses import replace

from distimator.estimator import Histogram, Part, Tally, pool_parts

from .run_estimate import Origin, RunEstimate


def pooled(results: Sequence[RunEstimate]) -> RunEstimate:
    first, delta = results[0], min(each.asked_delta for each in results)
    result = pool_parts([part_of(each, f"In {name_of(each)}: ") for each in results], delta=delta)
    histogram = sum((each.tally.histogram for each in results), Histogram())
    return RunEstimate.around(
        result,
        origin=Origin(
            files=tuple(file for each in results for file in each.origin.files),
            simulated=first.origin.simulated,
            ended="pooled",
            selection=first.origin.selection,
            fixed_size=all(each.origin.fixed_size for each in results) or None,
            excluded=sum(each.origin.excluded for each in results),
            ignored=tuple(f"{what} in {name_of(r)}" for r in results for what in r.origin.ignored),
        ),
        noise=first.noise,
        tally=Tally.of(histogram, target=first.target).with_alarms(result.warnings),
        asked_delta=delta,
        parts=tuple(results),
    )


def part_of(result: RunEstimate, prefix: str = "") -> Part:
    """Its warnings go with it, since direct counts may have raised some that the tally lacks."""
    lasting = [each for each in result.warnings if each.code != "partial_state"]
    tally = replace(
        result.tally,
        alarms=tuple(replace(each, message=prefix + each.message) for each in lasting),
        mean=result.tally.mean if result.average else None,
    )
    return Part(tally=tally, noise=result.noise, method=result.method)


def name_of(result: RunEstimate) -> str:
    return " and ".join(result.origin.files) or "the direct counts"
