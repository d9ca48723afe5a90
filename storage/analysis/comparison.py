"""Is B better than A?"""

import contextlib
from dataclasses import fields, replace
from typing import Any, Unpack

from distimator.core import InputError
from distimator.estimator import compare_results

from .options import AnalysisOptions, checked
from .pooling import check_same_circuits, name_of
from .reanalysis import Advance, analyze
from .run_comparison import RunComparison
from .run_estimate import RunEstimate
from .selection import Selection
from .sources import DataLike


def compare(
    a: DataLike,
    b: DataLike = None,
    *,
    selections: tuple[Selection | None, Selection | None] = (None, None),
    on_progress: Advance | None = None,
    **options: Unpack[AnalysisOptions],
) -> RunComparison:
    """Bound B's fidelity less A's. Each side takes half of delta, and the fidelity it leads with.

    Args:
        a, b: Anything that ``analyze`` takes, or a result of it, which keeps its own settings.
            Without ``b``, the two groups that ``by`` makes of ``a`` are compared.
        selections: A's and B's cuts, such as two segments of one run.
        options: As for ``analyze``, for both sides.
    """
    checked(options, [a, b])
    given = {name: value for name, value in options.items() if value is not None}
    of_a, of_b = (given | ({"selection": cuts} if cuts else {}) for cuts in selections)
    first = _side(a, of_a, on_progress)
    if b is None:
        first, second = _two_groups(first)
    else:
        second = _side(b, of_b, on_progress)
    check_same_circuits([first, second], "compared")
    for side in (first, second):
        if side.tally.only_kept:
            raise InputError(
                f"{name_of(side)} gives no fidelity to compare, since `only_kept` trials tell "
                "nothing of the input pairs; analyze each side for its measured kept pair"
            )
    delta = options.get("delta") or min(first.asked_delta, second.asked_delta)
    theirs, groups = {each.group: each for each in second.groups}, []
    for ours in (each for each in first.groups if each.group in theirs):
        with contextlib.suppress(InputError):  # the sides' own groups say why it has no fidelity
            groups.append(replace(_compared(ours, theirs[ours.group], delta), group=ours.group))
    return replace(_compared(first, second, delta), groups=tuple(groups))


def _compared(first: RunEstimate, second: RunEstimate, delta: float) -> RunComparison:
    found = compare_results(first, second, delta=delta, names=(name_of(first), name_of(second)))
    values: dict[str, Any] = {each.name: getattr(found, each.name) for each in fields(found)}
    return RunComparison(**values, delta=delta, results=(first, second))


def _two_groups(result: RunEstimate) -> tuple[RunEstimate, RunEstimate]:
    groups = [each for each in result.groups if each.triplets]
    if len(groups) != 2:
        found = f"`by` gives {len(groups)} groups" if result.by else "there is no `by`"
        raise InputError(
            f"one source can be compared only between two groups, but {found}; give two sources, "
            "or a cut for each side"
        )
    return groups[0], groups[1]


def _side(source: DataLike, options: dict[str, Any], advance: Advance | None) -> RunEstimate:
    if not isinstance(source, RunEstimate):
        return analyze(source, on_progress=advance, **options)
    if unusable := options.keys() - {"delta"}:
        raise InputError(f"a result keeps its own settings; give `{min(unusable)}` to analyze")
    return source
