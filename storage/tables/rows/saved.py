"""Take the settings and counts from a saved result of ours, to analyze it again."""

from collections.abc import Callable, Mapping
from typing import Any

from distimator.core import InputError, checks
from distimator.estimator import (
    CELLS,
    Counts,
    Histogram,
    Noise,
    catalogue_of,
    circuit_shares,
    relative_to,
)

from ..formats.own_results import defined_in
from ..problems import refusal
from .table import Table

_SETTINGS: dict[str, Callable[[Any], Any]] = {
    "method": str,
    "target": str,
    "delta": float,
    "precision": checks.saved_precision,
    "steady_over": int,
    "predict": str,
    "only_kept": bool,
}


def with_result(table: Table, result: Mapping[str, Any]) -> Table:
    """Give a table a saved result's settings, and its counts too if the table has no rows."""
    try:
        table.catalogue = defined_in(result).joined(table.catalogue)
        for name, kind in _SETTINGS.items():
            if result.get(name) is not None:
                table.settings[name] = kind(result[name])
        if (declared := result.get("declared_circuits")) is not None:
            table.settings["circuits"] = circuit_shares(declared, table.catalogue)
        table.settings["noise"] = Noise.from_dict(result.get("noise") or None)
        if table.reader is None:
            table.histogram = _histogram(result)
            table.catalogue = table.catalogue.joined(catalogue_of(table.histogram))
    except InputError as error:
        raise refusal(table.name, str(error)) from None
    except (KeyError, TypeError, ValueError) as error:
        raise refusal(table.name, f"is not a whole saved result: {error!r}") from None
    table.saved = result
    return table


def _histogram(result: Mapping[str, Any]) -> Histogram:
    if result.get("histogram") is not None:
        return Histogram.from_list(result["histogram"])
    # Release 0.1.0 saved four counts, with the target applied. Applying it again takes it off.
    counts = Counts(**{name: result["counts"][name] for name in CELLS})
    cells = relative_to(counts, result["target"]).cells
    return Histogram.of_counts(Counts(**dict(zip(CELLS, cells, strict=True))))
