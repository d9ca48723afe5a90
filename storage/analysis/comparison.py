"""Is B better than A?"""

from dataclasses import dataclass, fields
from typing import Any, Unpack

from distimator.core import InputError
from distimator.estimator import Comparison, compare_parts, verdict

from .data import DataLike
from .options import AnalysisOptions, checked
from .pooling import name_of, part_of
from .reanalysis import Advance, analyze
from .run_estimate import RunEstimate
from .selection import Selection

_OF_ALL_PAIRS = ("state", "average", "measured_input")


@dataclass(frozen=True, kw_only=True)
class RunComparison(Comparison):
    """B's fidelity less A's, in an interval that fails with probability at most ``delta``.

    Attributes:
        results: A and B as ``analyze`` gives them.
    """

    delta: float
    results: tuple[RunEstimate, RunEstimate]

    def to_dict(self) -> dict[str, Any]:
        sides = zip("ab", (self.a, self.b), self.averaged, self.results, strict=True)
        return {
            "difference": self.difference,
            "low": self.low,
            "high": self.high,
            "delta": self.delta,
            **{
                letter: {"fidelity": side.value, "low": side.low, "high": side.high}
                | {"averaged": averaged, "result": result.to_dict()}
                for letter, side, averaged, result in sides
            },
        }


def compare(
    a: DataLike,
    b: DataLike,
    *,
    selections: tuple[Selection | None, Selection | None] = (None, None),
    on_progress: Advance | None = None,
    **options: Unpack[AnalysisOptions],
) -> RunComparison:
    """Bound B's fidelity less A's. Each side takes half of delta, and its mean if it drifted.

    Args:
        a, b: Anything that ``analyze`` takes, or a result of it, which keeps its own settings.
        selections: A's and B's cuts, such as two segments of one run.
        options: As for ``analyze``, for both sides.
    """
    given = checked(options)
    first, second = (
        _side(source, given | ({"selection": cuts} if cuts else {}), on_progress)
        for source, cuts in zip((a, b), selections, strict=True)
    )
    delta = given.get("delta", min(first.asked_delta, second.asked_delta))
    found = compare_parts(part_of(first), part_of(second), delta=delta)
    values: dict[str, Any] = {each.name: getattr(found, each.name) for each in fields(found)}
    return RunComparison(**values, delta=delta, results=(first, second))


def _side(source: DataLike, options: dict[str, Any], advance: Advance | None) -> RunEstimate:
    if isinstance(source, RunEstimate) and (unusable := options.keys() - {"delta"}):
        raise InputError(f"a result keeps its own settings; give `{min(unusable)}` to analyze")
    result = (
        source
        if isinstance(source, RunEstimate)
        else analyze(source, on_progress=advance, **options)
    )
    judged = verdict(result)
    if not any(each.name in _OF_ALL_PAIRS and each.value is not None for each in judged.claims):
        raise InputError(
            f"{name_of(result)} gives no fidelity to compare. {judged.headline} {judged.advice}"
        )
    if result.parts and not (result.one_calibration and result.bound_valid):
        raise InputError(
            f"{name_of(result)} differ in state or calibration; compare them one by one"
        )
    return result
