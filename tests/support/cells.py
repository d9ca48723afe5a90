"""The region of the bets by its definition, for tests of the steps and of the search."""

import numpy as np

from distimator.estimator.bounds.bets import half_spaces
from distimator.estimator.bounds.grid import Lattice


def means_at(blocks, states):
    """Return every score's monomial, of the shape (scores, states)."""
    return (states[:, None] ** np.vstack([block.model.powers for block in blocks])).prod(axis=2).T


def cells_holding(states, design, coarseness=0):
    """Return the whole cell of the grid that each state lies in."""
    pitch = min(design.pitch(coarseness), np.pi / 2)
    steps = np.floor(np.arcsin(states) / pitch) + np.array([[[0]], [[1]]])
    angles = np.clip(steps * pitch, -np.pi / 2, np.pi / 2)
    low, high = np.sin(angles)
    return Lattice(np.sin(angles.mean(axis=0)), (low + high) / 2, (high - low) / 2, coarseness)


def margins(blocks, design, cells, states):
    """Return ln(wealth / mark) of each cell's bets against its state: (bets, states)."""
    slopes, floors = half_spaces(blocks, design, cells)
    return floors - (slopes * means_at(blocks, states)[:, None]).sum(axis=0)
