"""Checks the simulator's settings, which come as plain data from station files and scripts."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from distimator.core import InputError, checks
from distimator.estimator import Noise

from .density_matrix import Matrix


def trial_number(name: str, value: Any, low: int = 0) -> int:
    """Return a trial's id or a number of trials. A fraction is cut off."""
    checks.number(name, value, low, 2**64 - 1)
    return int(value)


def recorded(source: Mapping[str, Any]) -> dict[str, Any]:
    """Return a source's arguments for the run file, where a resume compares them.

    A ``Noise`` object is saved as its text, and released runs must go on matching that. But the
    text leaves out later calibrations, so those are written out.
    """
    noise = source.get("noise")
    if isinstance(noise, Noise) and noise.later:
        return {**source, "noise": noise.to_dict()}
    return dict(source)


def checked_matrix(values: ArrayLike) -> Matrix:
    try:
        matrix = np.array(values).astype(complex)
    except (TypeError, ValueError) as error:
        raise InputError(f"the density matrix must hold numbers: {error}") from error
    if matrix.shape != (4, 4):
        raise InputError(f"the density matrix must be 4×4, got shape {matrix.shape}")
    if not np.allclose(matrix, matrix.conj().T, atol=1e-6):
        raise InputError("the density matrix must be Hermitian")
    if abs(matrix.trace() - 1) > 1e-6:
        raise InputError(f"the density matrix must have trace 1, got {matrix.trace().real:.8g}")
    if (lowest := np.linalg.eigvalsh(matrix)[0]) < -1e-6:
        raise InputError(f"the density matrix has a negative eigenvalue, {lowest:.3g}")
    return matrix
