"""The names and types of the columns in which rows travel between the layers."""

from enum import IntEnum
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:  # so that --help need not load NumPy
    from numpy.typing import NDArray

SIDES = ("alice", "bob")
BITS = ("alice_z", "alice_x", "bob_z", "bob_x")
KEPT_BITS = ("alice_kept", "bob_kept")
ALL_BITS = (*BITS, *KEPT_BITS)
NODE_BITS = ("z", "x", "kept")

NO_FRAME = 255
"""The frame of a row whose node does not know the heralds."""

NO_CIRCUIT = 255
"""The circuit of a row whose node does not name one."""

Columns = dict[str, "NDArray[Any]"]
"""A batch of rows, as equal-length columns by name."""


class Leftover(IntEnum):
    """Why a node's row is stored alone. The values are part of the run file format."""

    NO_PARTNER = 0
    DUPLICATE = 1
    HERALD_CONFLICT = 2
    IDS_RESTARTED = 3
    AFTER_STOP = 4
    CIRCUIT_CONFLICT = 5
    STRAY_ID = 6
    BEFORE_RESTART = 7


ROW_COLUMNS = {
    "id": "<u8",
    "z": "u1",
    "x": "u1",
    "frame": "u1",
    "time_ps": "<i8",
    "circuit": "u1",
    "kept": "u1",
}
"""One node's row."""

LEFTOVER_DTYPE = [
    ("id", "<u8"),
    ("z", "u1"),
    ("x", "u1"),
    ("frame", "u1"),
    ("time_ps", "<i8"),
    ("why", "u1"),
    ("circuit", "u1"),
    ("kept", "u1"),
]
"""A row that is in no triplet, and its ``Leftover``. This is part of the run file format."""
