"""What a run's figure must say of itself, to be understood away from its report."""

from distimator.estimator import Bounded, Estimate
from distimator.storage import RunEstimate

from .. import words


def subject(result: RunEstimate, *, bounded: bool, more: str = "") -> str:
    """Name the trials and circuits, and the confidence if the figure shows any interval."""
    text = f"{result.triplets:,} trials of {', '.join(result.circuits) or 'any circuit'}"
    if result.direct:
        counts = sum(map(sum, result.direct_counts.values()))
        text += f", and {counts:,} direct counts"
    if bounded:
        text += f"; {words.confidence(result.asked_delta)}".replace("% ", "%\u00a0")
    return f"{text}. {more}".replace(result.target, words.symbol(result.target)).rstrip()


def correlations_of(result: Estimate) -> dict[str, Bounded]:
    return {**result.correlations, **result.products}


def lone_correlation(result: Estimate) -> str | None:
    """Name the correlation or product, if the circuits fix just one and so no fidelity."""
    fixed = [name for name, each in correlations_of(result).items() if each.value is not None]
    return fixed[0] if len(fixed) == 1 else None


def correlation_columns(result: Estimate, name: str) -> dict[str, float | None]:
    """Return a correlation's value and bounds by their names in a CSV file."""
    known = correlations_of(result).get(name)
    numbers = (known.value, known.low, known.high) if known else (None, None, None)
    return dict(zip((name, f"{name}_low", f"{name}_high"), numbers, strict=True))
