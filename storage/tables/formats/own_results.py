"""Recognise a result of ours, saved as JSON or inside an export."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from distimator.core import SIDES, InputError
from distimator.estimator import Catalogue

from ..names import LABELS

_OF_THE_RECORDING = ("created", "versions", "segments", "events")


def is_result(value: object) -> bool:
    return isinstance(value, Mapping) and all(
        key in value for key in ("method", "target", "epsilon", "counts")
    )


def defined_in(result: Mapping[str, Any]) -> Catalogue:
    """Return a result's circuits, in the order that numbers the rows of its export."""
    definitions = result.get("define") or None
    if not isinstance(definitions, Mapping | None):  # A text would be opened as a path.
        raise InputError("is not a whole saved result, since its define holds no circuits")
    return Catalogue.of(definitions)


def without_export(source: Any) -> tuple[Any, Mapping[str, Any] | None]:
    """Of an export of ours, return the rows, and their result with its ``recording``."""
    is_export = isinstance(source, Mapping) and "segments" in source
    if not (is_export and is_result(source.get("result"))):
        return source, None
    rows, segments = source.get("triplets") or source, source["segments"]
    rows = {key: rows[key] for key in rows if _is_column(key.partition("@")[0])}
    if "excluded" not in rows and any(each["excluded"] for each in segments):
        # Release 0.1.0 marked them in its list of segments alone.
        sizes = [each["stop"] - each["start"] for each in segments]
        rows["excluded"] = np.repeat([each["excluded"] for each in segments], sizes)
    recording = {key: source[key] for key in _OF_THE_RECORDING if key in source}
    return rows, {**source["result"], "recording": recording}


def _is_column(name: str) -> bool:
    """A node's bits, its time and its own columns all begin with its name."""
    return name in ("id", *LABELS) or name.partition("_")[0] in SIDES
