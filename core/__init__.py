"""The few words that every layer shares: rows, paths and wrong input. Nothing here is public."""

from . import checks
from .errors import InputError
from .paths import PathLike
from .rows import (
    BITS,
    KEPT_BITS,
    LEFTOVER_DTYPE,
    NO_CIRCUIT,
    NO_FRAME,
    ROW_COLUMNS,
    SIDES,
    Columns,
    Leftover,
)

__all__ = [
    "BITS",
    "KEPT_BITS",
    "LEFTOVER_DTYPE",
    "NO_CIRCUIT",
    "NO_FRAME",
    "ROW_COLUMNS",
    "SIDES",
    "Columns",
    "InputError",
    "Leftover",
    "PathLike",
    "checks",
]
