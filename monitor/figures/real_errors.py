"""The error that the estimate really makes, over many simulated runs."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from distimator.estimator import expected_cells, plug_in

EXAMPLE_STATES = ((0.62, 0.15, 0.05, 0.18), (0.88, 0.02, 0.05, 0.05))
"""The two sources in the paper's Figure 3."""


def trace_distances(
    q: Sequence[float], *, triplets: int, trials: int, random: np.random.Generator
) -> NDArray[np.float64]:
    """Return each run's distance from the plug-in estimate to ``q``; 1 if it gave no state."""
    tables = random.multinomial(triplets, expected_cells(q), size=trials).tolist()
    distances = np.abs(np.subtract([plug_in(*cells) for cells in tables], q)).sum(axis=1) / 2
    return np.where(np.isnan(distances), 1.0, distances)


def state_columns(q: Sequence[float]) -> dict[str, object]:
    return dict(zip(("phi_plus", "phi_minus", "psi_plus", "psi_minus"), q, strict=True))


def panel_title(panel: int, q: Sequence[float]) -> str:
    return f"({'abcd'[panel]})  q = ({', '.join(f'{weight:g}' for weight in q)})"
