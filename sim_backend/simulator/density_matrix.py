"""The state of one Bell pair, as a density matrix. Alice's qubit comes first."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

Matrix = NDArray[np.complex128]

PAULIS: Matrix = np.array(
    [[[1, 0], [0, 1]], [[1, 0], [0, -1]], [[0, 1], [1, 0]], [[0, -1j], [1j, 0]]], complex
)
"""I, Z, X and Y. On Bob's half, they turn Φ+ into each Bell state in turn."""

_ON_BOBS_HALF = [np.kron(np.eye(2), pauli) for pauli in PAULIS]


def bell_mixture(q: Sequence[float]) -> Matrix:
    """Return the density matrix with these weights on Φ+, Φ-, Ψ+ and Ψ-."""
    phi_plus = np.outer([1, 0, 0, 1], [1, 0, 0, 1]).astype(complex) / 2
    return np.tensordot(q, [rotated(phi_plus, bell) for bell in range(4)], 1).astype(complex)


def single_click_pair(bright: float, coherence: float) -> Matrix:
    """Return (1 - α) Ψ+ + α |00><00| for α = ``bright``, with the coherence of Ψ+ scaled."""
    psi = bell_mixture([0, 0, (1 + coherence) / 2, (1 - coherence) / 2])
    return (1 - bright) * psi + np.diag([bright, 0, 0, 0])


def rotated(pair: Matrix, bell: int) -> Matrix:
    """Apply to a pair the Pauli operator that turns Φ+ into Bell state ``bell``."""
    return _applied(pair, _ON_BOBS_HALF[bell])


def with_phase(pair: Matrix, phase_rad: float) -> Matrix:
    """Give Alice's |1> this phase, so that Φ+ becomes Φ- at π."""
    return _applied(pair, np.diag(np.exp(1j * phase_rad * np.array([0, 0, 1, 1]))))


def _applied(state: Matrix, gate: Matrix) -> Matrix:
    return gate @ state @ gate.conj().T
