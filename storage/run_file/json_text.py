"""Encodes a lab's metadata as JSON, whatever it holds."""

import json
import math
from collections.abc import Mapping

import numpy as np


def to_json(value: object, *, finite: bool = False) -> str:
    """Encode nested metadata. What has no JSON form becomes text; with ``finite``, NaN too."""

    def plain(value: object) -> object:
        if isinstance(value, np.ndarray | np.generic):
            value = value.tolist()
        if isinstance(value, Mapping):
            return {str(plain(key)): plain(each) for key, each in value.items()}
        if isinstance(value, list | tuple | set):
            return [plain(each) for each in value]
        return (
            str(value)
            if finite and isinstance(value, float) and not math.isfinite(value)
            else value
        )

    return json.dumps(plain(value), default=str)
