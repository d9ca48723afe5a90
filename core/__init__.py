"""What every layer shares: rows, paths, wrong input and its checks. Nothing here is public."""

from . import checks, own_columns
from .choices import BELL_STATES, METHODS
from .errors import InputError
from .paths import PathLike
from .rows import (
    ALL_BITS,
    BITS,
    KEPT_BITS,
    LEFTOVER_DTYPE,
    NO_CIRCUIT,
    NO_FRAME,
    NODE_BITS,
    ROW_COLUMNS,
    SIDES,
    Columns,
    Leftover,
)
from .wording import reworded

__all__ = [
    "ALL_BITS",
    "BELL_STATES",
    "BITS",
    "KEPT_BITS",
    "LEFTOVER_DTYPE",
    "METHODS",
    "NODE_BITS",
    "NO_CIRCUIT",
    "NO_FRAME",
    "ROW_COLUMNS",
    "SIDES",
    "Columns",
    "InputError",
    "Leftover",
    "PathLike",
    "checks",
    "own_columns",
    "reworded",
]
