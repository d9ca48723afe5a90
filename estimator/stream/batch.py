"""Consecutive trials, with whatever else their rows told of each."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from distimator.core import InputError, own_columns

from ..data.packing import Trials
from ..model.noise import Noise

HERALD, LATER_HERALDS, CALIBRATION = "herald", "(later heralds)", "(calibration)"
OUR_COLUMNS = (CALIBRATION, HERALD, LATER_HERALDS)
"""A batch lacks the heralds if they are 0, and the calibration if the noise has only one."""

HERALDS_IN_A_COLUMN = 3
"""The heralds of so many pairs have few enough values for each to be counted by itself."""


@dataclass(frozen=True, eq=False)
class Batch:
    """Checked trials and their columns.

    Attributes:
        columns: The lab's own as floats, each trial's frame as HERALD and LATER_HERALDS, and its
            place among the calibrations as CALIBRATION.
    """

    trials: Trials
    columns: Mapping[str, NDArray[Any]] = field(default_factory=dict)

    @classmethod
    def of(
        cls,
        trials: Trials,
        noise: Noise,
        *,
        frame: ArrayLike | None,
        ids: ArrayLike | None,
        own: Mapping[str, ArrayLike],
    ) -> "Batch":
        """Check and copy the columns, since the caller may reuse them while the batch waits."""
        columns = {}
        for name, values in own.items():
            if not own_columns.is_free_name(name):
                raise InputError(f"a column of your own cannot be called {name!r}")
            columns[name] = np.array(own_columns.as_reals(own_columns.own_values(name, values)))
        wait_columns_among(noise, columns)
        if frame is not None and np.any(frame):
            columns[HERALD] = np.asarray(frame).astype(np.uint8) & (4**HERALDS_IN_A_COLUMN - 1)
            if np.max(frame) >= 4**HERALDS_IN_A_COLUMN:
                columns[LATER_HERALDS] = np.floor_divide(frame, 4**HERALDS_IN_A_COLUMN).astype("u1")
        if noise.wait_columns:
            columns[CALIBRATION] = np.zeros(len(trials), np.uint16)
        if noise.later:
            if ids is None:
                raise InputError("a list of noise settings needs each trial's `id`")
            columns[CALIBRATION] = noise.calibration_of(ids).astype(np.uint16)
        for name, column in columns.items():
            if column.shape != (len(trials),):
                shown = "id" if name == CALIBRATION else name
                raise InputError(f"{shown} has {column.size} rows, but the bits have {len(trials)}")
        return cls(trials, columns)

    def __len__(self) -> int:
        return len(self.trials)

    def __getitem__(self, rows: slice) -> "Batch":
        return Batch(self.trials[rows], {name: each[rows] for name, each in self.columns.items()})

    def copy(self) -> "Batch":
        return Batch(self.trials.copy(), {name: each.copy() for name, each in self.columns.items()})

    def column(self, name: str) -> NDArray[Any]:
        """Return a column. If the batch lacks it, ours are 0 and the lab's are missing."""
        if name in self.columns:
            return self.columns[name]
        if name in OUR_COLUMNS:
            return np.zeros(len(self), np.uint8)
        return np.full(len(self), np.nan)

    @staticmethod
    def joined(batches: "Sequence[Batch]") -> "Batch":
        """Join batches into new arrays. A single batch is returned as it is."""
        if len(batches) == 1:
            return batches[0]
        names = dict.fromkeys(name for batch in batches for name in batch.columns)
        return Batch(
            Trials.joined([batch.trials for batch in batches]),
            {name: np.concatenate([batch.column(name) for batch in batches]) for name in names},
        )


def wait_columns_among(noise: Noise, stored: Sequence[str] | Mapping[str, Any]) -> list[str]:
    """Return the stored columns from which the waits come, or say which one is not there."""
    try:
        found = [own_columns.find_column(name, stored, side=s) for name, s in noise.wait_columns]
    except InputError as error:
        raise InputError(f"the noise settings take a wait from a column, but {error}") from None
    return list(dict.fromkeys(found))


def distinct(values: NDArray[Any]) -> tuple[NDArray[Any], NDArray[np.intp]]:
    """Return the distinct values in order, and each entry's place among them."""
    if values.dtype.kind == "f" or values.max() > 16 * len(values):
        return np.unique(values, return_inverse=True)
    # Small whole numbers are counted far faster than they are sorted.
    is_present = np.bincount(values) > 0
    return np.flatnonzero(is_present), (is_present.cumsum() - 1).take(values)
