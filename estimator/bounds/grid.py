"""The cells into which the bets sort the states. See "Which bets" in docs/proofs.md."""

import itertools
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..model.states import Array
from .designs import Design

_ROUNDING = 1e-12  # in the angle; without it, a box that ends on an edge would take one more cell


class Lattice(NamedTuple):
    """The cells that meet a box. The arrays have the shape (cells, 3).

    Attributes:
        anchors: The middle of each whole cell, which sets its bets and does not depend on the box.
        centres, halves: The part of each cell that lies in the box.
    """

    anchors: Array
    centres: Array
    halves: Array
    coarseness: int

    def where(self, chosen: NDArray[np.bool_]) -> "Lattice":
        parts = self.anchors[chosen], self.centres[chosen], self.halves[chosen]
        return Lattice(*parts, self.coarseness)


def lattice(box: Array, design: Design, seen: NDArray[np.bool_], most_cells: float) -> Lattice:
    """Tile a box by the finest grid that has few enough cells in it.

    A grid is even in arcsin a, arcsin b and arcsin c, so that cells shrink with the variance near
    ±1. An axis that is not ``seen`` has one cell.
    """
    low, high = np.arcsin(box)
    for coarseness in itertools.count():
        pitch = min(design.pitch(coarseness), np.pi / 2)
        first = np.floor(low / pitch + _ROUNDING / pitch)
        last = np.ceil((high - _ROUNDING) / pitch)
        sizes = np.where(seen, np.maximum(last - first, 1), 1)
        if sizes.prod() <= most_cells:
            break
    axes = []
    for axis in range(3):
        angles = np.clip((first[axis] + np.arange(sizes[axis] + 1)) * pitch, -np.pi / 2, np.pi / 2)
        edges = np.hstack([box[0, axis], np.sin(angles[1:-1]), box[1, axis]])
        anchors = np.sin((angles[1:] + angles[:-1]) / 2) if seen[axis] else np.zeros(1)
        axes.append(np.array([anchors, (edges[1:] + edges[:-1]) / 2, np.diff(edges) / 2]))
    index = np.indices(tuple(sizes.astype(int))).reshape(3, -1)
    anchors, centres, halves = np.stack([axes[k][:, index[k]] for k in range(3)], axis=-1)
    return Lattice(anchors, centres, halves, coarseness)
