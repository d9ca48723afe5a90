"""The names and types of the columns in which rows travel between the layers."""

import itertools
from collections.abc import Iterator, Mapping
from enum import IntEnum
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:  # so that --help need not load NumPy
    from numpy.typing import NDArray

SIDES = ("alice", "bob")
BITS = ("alice_z", "alice_x", "bob_z", "bob_x")
KEPT_BITS = ("alice_kept", "bob_kept")
ALL_BITS = (*BITS, *KEPT_BITS)
NODE_BITS = ("z", "x", "kept")
"""The bits that every row has, whether its circuit measures them or not."""

MOST_PAIRS = 5
FRAMES: int = 4**MOST_PAIRS
"""A frame is Σ 4ᵏ hₖ, where hₖ indexes the Bell state that pair k was heralded in."""

FURTHER_BITS = ("m2", "m3", "m4")
"""The bits of a node's third and later measurements. Only the rows that need them have them."""

CHECK_BITS = ("z", "x", *FURTHER_BITS)
EVERY_BIT = (*CHECK_BITS, "kept")
BIT_COLUMNS = tuple(f"{side}_{bit}" for side in SIDES for bit in EVERY_BIT)
FURTHER_COLUMNS = tuple(f"{side}_{bit}" for side in SIDES for bit in FURTHER_BITS)

OTHER_NAMES = {"m0": "z", "m1": "x"}
"""What a lab may call a node's first two bits instead."""

NO_FRAME = 255
"""The frame of a row whose node does not know the heralds. In two bytes it is 65535."""

NO_BIT = 255
"""A bit that a row left out. Only rows that travel with a lab's own circuits can say so."""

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
"""The fixed columns of one node's row. Every other list of columns is made from this one."""

FIXED_NAMES = (*ROW_COLUMNS, *FURTHER_BITS)
"""Every fixed column that a row may have. Any other is the lab's own."""

SHARED_COLUMNS = ("id", "frame", "circuit")
"""A trial has these once, and each of the others once for each node."""

_VERSION_1 = {"id": "<u8", "z": "u1", "x": "u1", "frame": "u1", "time_ps": "<i8"}
OLD_LAYOUTS = {1: _VERSION_1, 2: {**_VERSION_1, "circuit": "u1", "kept": "u1"}}
"""A row in the versions of the spool, wire and run file that did not state their layout."""


def leftover_layout(row: Mapping[str, str]) -> dict[str, str]:
    """Return the fields of a row that is in no trial. ``why`` is its ``Leftover``."""
    return {**_VERSION_1, "why": "u1", **row}  # each field stays where its release put it


def leftover_dtype(
    own: Mapping[str, str], fixed: Mapping[str, str] = ROW_COLUMNS
) -> list[tuple[str, str]]:
    """Return the NumPy type of such a row, for a node that has these columns of its own."""
    return list(leftover_layout({**fixed, **own}).items())


LEFTOVER_DTYPE = leftover_dtype({})
"""Such a row of a node that has no columns of its own."""


def trial_layout(alice: Mapping[str, str], bob: Mapping[str, str]) -> dict[str, str]:
    """Return the columns of the trials that are made of two nodes' rows, fixed ones first."""
    layout: dict[str, str] = {}
    fixed = [name for name in ROW_COLUMNS if name in alice]
    for shared, group in itertools.groupby(fixed, lambda name: name in SHARED_COLUMNS):
        names = list(group)
        if shared:
            layout |= {name: alice[name] for name in names}
        else:
            layout |= {f"alice_{name}": alice[name] for name in names}
            layout |= {f"bob_{name}": bob[name] for name in names}
    rows = dict(zip(SIDES, (alice, bob), strict=True))
    for side, row in rows.items():
        layout |= {f"{side}_{name}": row[name] for name in FURTHER_BITS if name in row}
    for side, row in rows.items():
        layout |= {f"{side}_{name}": row[name] for name in row if name not in FIXED_NAMES}
    return layout


def equal_rows(values: "NDArray[Any]") -> "Iterator[tuple[Any, NDArray[Any]]]":
    """Yield each distinct value of a column, with the rows that have it in their order."""
    import numpy as np

    if not len(values):
        return
    order = np.argsort(values, kind="stable")
    in_order = values[order]
    starts = np.flatnonzero(in_order[1:] != in_order[:-1]) + 1
    for start, stop in itertools.pairwise([0, *starts, len(values)]):
        yield in_order[start].item(), order[start:stop]
