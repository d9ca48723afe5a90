"""Faults that a simulated node can be told to have."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, fields
from typing import Self

import numpy as np
from numpy.typing import NDArray

from distimator.core import EVERY_BIT, OTHER_NAMES, InputError, checks
from distimator.drivers import Outcomes

from .sampling import FIRST_FAULT_STREAM, random_words

_CHANCES = ("drop", "duplicate", "reorder")
_OTHER_NAMES = {f"stuck_{other}": f"stuck_{bit}" for other, bit in OTHER_NAMES.items()}
REORDER_BLOCK = 8


@dataclass(frozen=True, kw_only=True)
class Faults:
    """Like the bits, faults follow from the seed and the id, whatever the batching.

    Attributes:
        drop: The chance that a row is silently left out.
        duplicate: The chance that a row is sent twice.
        reorder: The chance that a block of eight rows is sent backwards.
        reset: The trial at which the node's counter starts again from 0.
        slip: The trial from which the node's ids are one too high.
        stall: The trial before which the node falls silent, for ``stall_s`` seconds.
        stuck_z, stuck_x, stuck_m2, stuck_m3, stuck_m4, stuck_kept: The trial from which that
            bit reads 0.
    """

    drop: float = 0.0
    duplicate: float = 0.0
    reorder: float = 0.0
    reset: int | None = None
    slip: int | None = None
    stall: int | None = None
    stall_s: float = 10.0
    stuck_z: int | None = None
    stuck_x: int | None = None
    stuck_m2: int | None = None
    stuck_m3: int | None = None
    stuck_m4: int | None = None
    stuck_kept: int | None = None

    @classmethod
    def from_dict(cls, settings: Mapping[str, float] | None, bits: Collection[str]) -> Self:
        """Read the faults of a node whose rows have these bits."""
        names = [field.name for field in fields(cls)]
        checked = {}
        for given, value in (settings or {}).items():
            name = _OTHER_NAMES.get(given, given)
            if name not in names:
                raise InputError(f"unknown fault {name!r}; use {', '.join(names)}")
            if (bit := name.removeprefix("stuck_")) in EVERY_BIT and bit not in bits:
                raise InputError(f"the fault {name} needs a circuit in `define` that has {bit}")
            checks.number(name, value, 0, 1 if name in _CHANCES else 2**63)
            checked[name] = value if name in (*_CHANCES, "stall_s") else int(value)
        return cls(**checked)  # type: ignore[arg-type]

    def applied(self, rows: Outcomes, seed: int, side: int) -> Outcomes:
        """Spoil consecutive rows. For ``reorder`` they must be whole blocks."""
        if self == Faults() or not len(rows):
            return rows
        triplet, columns = rows.id, rows.columns()
        start = int(triplet[0])

        def happens(name: str, start: int, count: int) -> NDArray[np.bool_]:
            stream = FIRST_FAULT_STREAM + 3 * side + _CHANCES.index(name)
            words = random_words(seed, stream, start, count)
            happened: NDArray[np.bool_] = (words >> 11) < int(getattr(self, name) * 2**53)
            return happened

        for bit in EVERY_BIT:
            if (since := getattr(self, f"stuck_{bit}")) is not None:
                columns[bit] = columns[bit] * (triplet < since)
        if self.slip is not None:
            columns["id"] = triplet + (triplet >= self.slip)
        if self.reset is not None:
            columns["id"] = columns["id"] - np.uint64(self.reset) * (triplet >= self.reset)
        order = np.arange(len(rows))
        if self.reorder:
            blocks = order.reshape(-1, REORDER_BLOCK)
            backwards = happens("reorder", start // REORDER_BLOCK, len(blocks))
            blocks[backwards] = blocks[backwards, ::-1]
        if self.drop:
            order = order[~happens("drop", start, len(rows))[order]]
        if self.duplicate:
            order = order.repeat(1 + happens("duplicate", start, len(rows))[order])
        spoiled = Outcomes(**columns, define=rows.catalogue)[order]  # type: ignore[arg-type]
        in_order = not self.reorder and self.reset is None
        return Outcomes.concatenate([spoiled, Outcomes(watermark=rows.watermark * in_order)])
