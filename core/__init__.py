"""What every layer shares: rows, paths, wrong input and its checks. Nothing here is public."""

from . import checks, layouts, own_columns
from .choices import BELL_STATES, METHODS
from .errors import InputError
from .own_columns import NO_WHOLE, REAL, WHOLE, Layout
from .paths import PathLike
from .rows import (
    ALL_BITS,
    BITS,
    CHECK_BITS,
    EVERY_BIT,
    FURTHER_BITS,
    FURTHER_COLUMNS,
    KEPT_BITS,
    LEFTOVER_DTYPE,
    MOST_PAIRS,
    NO_CIRCUIT,
    NO_FRAME,
    NODE_BITS,
    OLD_LAYOUTS,
    ROW_COLUMNS,
    SHARED_COLUMNS,
    SIDES,
    Columns,
    Leftover,
    equal_rows,
    leftover_dtype,
    leftover_layout,
    trial_layout,
)
from .settings_files import read_settings, settings_text, yaml_problem
from .wording import number_text, reworded

__all__ = [
    "ALL_BITS",
    "BELL_STATES",
    "BITS",
    "CHECK_BITS",
    "EVERY_BIT",
    "FURTHER_BITS",
    "FURTHER_COLUMNS",
    "KEPT_BITS",
    "LEFTOVER_DTYPE",
    "METHODS",
    "MOST_PAIRS",
    "NODE_BITS",
    "NO_CIRCUIT",
    "NO_FRAME",
    "NO_WHOLE",
    "OLD_LAYOUTS",
    "REAL",
    "ROW_COLUMNS",
    "SHARED_COLUMNS",
    "SIDES",
    "WHOLE",
    "Columns",
    "InputError",
    "Layout",
    "Leftover",
    "PathLike",
    "checks",
    "equal_rows",
    "layouts",
    "leftover_dtype",
    "leftover_layout",
    "number_text",
    "own_columns",
    "read_settings",
    "reworded",
    "settings_text",
    "trial_layout",
    "yaml_problem",
]
