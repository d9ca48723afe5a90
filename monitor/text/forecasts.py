"""What each circuit would cost and keep, as a table for ``plan``."""

from collections.abc import Mapping, Sequence

from distimator.estimator import Forecast, views

_HEADER = ("circuit", "pairs a trial", "pairs alone", "success", "kept pair", "checks measure")


def describe_forecasts(forecasts: Sequence[Forecast], costs: Mapping[str, int]) -> str:
    """``costs`` has the Bell pairs for the precision, of each circuit that can reach it alone."""
    rows = [_HEADER]
    for each in forecasts:
        success = "-" if each.success_probability is None else f"{each.success_probability:.4f}"
        kept = "-" if each.kept is None else ", ".join(f"{weight:.4f}" for weight in each.kept)
        cost = f"{costs[each.circuit]:,}" if each.circuit in costs else "-"
        rows.append(
            (each.circuit, str(each.pairs_per_trial), cost, success, kept, ", ".join(each.checks))
        )
    lines = ["Each circuit by itself:", *views.columns(rows)]
    lines += [f"{each.circuit}: {remark}" for each in forecasts for remark in each.remarks]
    return "\n".join(lines)
