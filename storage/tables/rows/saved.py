"""A result of ours, saved as JSON or inside an export, as data to analyze again."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from distimator.core import ALL_BITS, InputError
from distimator.estimator import CELLS, Counts, Histogram, Noise, relative_to

from ..names import LABELS, TIMES
from ..problems import refusal
from .table import Table

_SETTINGS = {"method": str, "target": str, "delta": float, "precision": float, "steady_over": int}


def is_result(value: object) -> bool:
    return isinstance(value, Mapping) and all(
        key in value for key in ("method", "target", "epsilon", "counts")
    )


def without_export(source: Any) -> tuple[Any, Mapping[str, Any] | None]:
    """Of an export of ours, return only the rows, and the result that they gave."""
    is_export = isinstance(source, Mapping) and "segments" in source
    if not (is_export and is_result(source.get("result"))):
        return source, None
    rows, segments = source.get("triplets") or source, source["segments"]
    columns = ("id", *ALL_BITS, *LABELS, *TIMES)
    rows = {key: rows[key] for key in rows if key.partition("@")[0] in columns}
    if "excluded" not in rows and any(each["excluded"] for each in segments):
        # Release 0.1.0 marked them in its list of segments alone.
        sizes = [each["stop"] - each["start"] for each in segments]
        rows["excluded"] = np.repeat([each["excluded"] for each in segments], sizes)
    return rows, source["result"]


def with_result(table: Table, result: Mapping[str, Any]) -> Table:
    """Give a table a saved result's settings, and its counts too if the table has no rows."""
    try:
        for name, kind in _SETTINGS.items():
            if result.get(name) is not None:
                table.settings[name] = kind(result[name])
        table.settings["noise"] = Noise.from_dict(result.get("noise") or None)
        if table.reader is None:
            table.histogram = _histogram(result)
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
