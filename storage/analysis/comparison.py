"""Is B better than A?"""

from dataclasses import dataclass, fields
from typing import Any, Unpack

from distimator.core import InputError
from distimator.estimator import Comparison, compare_results

from .data import DataLike
from .options import AnalysisOptions, checked
from .pooling import name_of
from .reanalysis import Advance, analyze
from .run_estimate import RunEstimate
from .selection import Selection


@dataclass(frozen=True, kw_only=True)
class RunComparison(Comparison):
    """B's fidelity less A's, in an interval that fails with probability at most ``delta``.

    Attributes:
        results: A and B as ``analyze`` gives them.
    """

    delta: float
    results: tuple[RunEstimate, RunEstimate]

    def to_dict(self) -> dict[str, Any]:
        sides = {}
        for index, (letter, side) in enumerate(zip("ab", (self.a, self.b), strict=True)):
            claim = self.claims[index] if self.claims else None
            sides[letter] = {
                "fidelity": side.value,
                "low": side.low,
                "high": side.high,
                "averaged": self.averaged[index],
                "claim": claim and claim.name,
                "conditions": list(claim.conditions) if claim else [],
                "result": self.results[index].to_dict(),
            }
        return {
            "difference": self.difference,
            "low": self.low,
            "high": self.high,
            "delta": self.delta,
            "conditions": list(self.conditions),
            **sides,
        }


def compare(
    a: DataLike,
    b: DataLike,
    *,
    selections: tuple[Selection | None, Selection | None] = (None, None),
    on_progress: Advance | None = None,
    **options: Unpack[AnalysisOptions],
) -> RunComparison:
    """Bound B's fidelity less A's. Each side takes half of delta, and the fidelity it leads with.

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
    found = compare_results(first, second, delta=delta, names=(name_of(first), name_of(second)))
    values: dict[str, Any] = {each.name: getattr(found, each.name) for each in fields(found)}
    return RunComparison(**values, delta=delta, results=(first, second))


def _side(source: DataLike, options: dict[str, Any], advance: Advance | None) -> RunEstimate:
    if not isinstance(source, RunEstimate):
        return analyze(source, on_progress=advance, **options)
    if unusable := options.keys() - {"delta"}:
        raise InputError(f"a result keeps its own settings; give `{min(unusable)}` to analyze")
    return source
