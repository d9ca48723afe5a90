"""One estimate from several runs, each with its own calibration."""

from collections.abc import Sequence

from distimator.core import InputError
from distimator.estimator import Circuit, Tally, catalogue_of, pool_results, settings_of

from .run_estimate import Origin, RunEstimate
from .selection import Selection


def pooled(results: Sequence[RunEstimate]) -> RunEstimate:
    first = results[0]
    check_same_circuits(results, "pooled")
    result = pool_results(results, [name_of(each) for each in results])
    tally = Tally.of(result.histogram, target=first.target, only_kept=first.tally.only_kept)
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
        tally=tally.with_alarms(result.warnings),
        asked_delta=settings_of(result).delta,
        parts=tuple(results),
    )


def check_same_circuits(results: Sequence[RunEstimate], how: str) -> None:
    """Refuse to take results together if they ran different circuits under one name."""
    first_ran: dict[str, tuple[RunEstimate, Circuit]] = {}
    for result in results:
        for circuit in catalogue_of(result.histogram).own:
            other, theirs = first_ran.setdefault(circuit.name, (result, circuit))
            if theirs != circuit:
                raise InputError(
                    f"{name_of(other)} and {name_of(result)} cannot be {how}: the name "
                    f"{circuit.name} stands for two different circuits"
                )


def name_of(result: RunEstimate) -> str:
    name = " and ".join(result.origin.files) or "the direct counts"
    segments = result.origin.selection.segments
    return f"{name}:{','.join(segments)}" if segments else name
