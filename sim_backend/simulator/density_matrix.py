"""Double selection on a six-qubit density matrix. It shares no formula with the estimator.

Qubit 2k is Alice's half of pair k and qubit 2k + 1 is Bob's.
"""

from collections.abc import Sequence
from functools import reduce

import numpy as np
from numpy.typing import NDArray

from distimator.estimator import Noise

Matrix = NDArray[np.complex128]

_QUBITS = 6
_I = np.eye(2, dtype=complex)
_X = np.array([[0, 1], [1, 0]], complex)
_Z = np.array([[1, 0], [0, -1]], complex)
_HADAMARD = (_X + _Z) / np.sqrt(2)
_CNOT = np.eye(4, dtype=complex)[[0, 1, 3, 2]]
_PAULIS = (_I, _Z, _X, _X @ _Z)  # on Bob's half, they turn Φ+ into each Bell state in turn


def bell_mixture(q: Sequence[float]) -> Matrix:
    """Return the density matrix with these weights on Φ+, Φ-, Ψ+ and Ψ-."""
    phi_plus = np.outer([1, 0, 0, 1], [1, 0, 0, 1]).astype(complex) / 2
    return np.tensordot(q, [rotated(phi_plus, bell) for bell in range(4)], 1).astype(complex)


def rotated(pair: Matrix, bell: int) -> Matrix:
    """Apply to a pair the Pauli operator that turns Φ+ into Bell state ``bell``."""
    pauli = np.kron(_I, _PAULIS[bell])
    return (pauli @ pair @ pauli.conj().T).astype(complex)


def outcome_probabilities(pairs: Sequence[Matrix], noise: Noise) -> NDArray[np.float64]:
    """Return the 16 outcomes' probabilities, indexed 8 alice_z + 4 alice_x + 2 bob_z + bob_x."""
    state = np.kron(np.kron(pairs[0], pairs[1]), pairs[2]).astype(complex)
    state = state.reshape((2,) * (2 * _QUBITS))
    nodes = (noise.alice, noise.bob)
    for side, node in enumerate(nodes):
        for pair in range(3):
            qubit = 2 * pair + side
            state = _depolarized(state, [qubit], node.memory_depolarizing[pair].middle)
            if chance := node.memory_dephasing[pair].middle:
                state = (1 - chance) * state + chance * _applied(state, _Z, [qubit])
        for control in (side, 4 + side):
            qubits = [control, 2 + side]
            state = _depolarized(
                _applied(state, _CNOT, qubits), qubits, node.cnot_depolarizing.middle
            )
        state = _applied(state, _HADAMARD, [4 + side])

    populations = state.reshape(2**_QUBITS, -1).diagonal().real.reshape(4, 2, 2, 2, 2).sum(axis=0)
    true = populations.transpose(0, 2, 1, 3).ravel()
    confusions = [
        np.array([[f0.middle, 1 - f1.middle], [1 - f0.middle, f1.middle]])
        for node in nodes
        for f0, f1 in (node.readout_z, node.readout_x)
    ]
    read: NDArray[np.float64] = reduce(np.kron, confusions) @ np.where(true < 1e-15, 0, true)
    return read


def _applied(state: Matrix, gate: Matrix, qubits: list[int]) -> Matrix:
    for matrix, axes in ((gate, qubits), (gate.conj(), [_QUBITS + qubit for qubit in qubits])):
        front = np.moveaxis(state, axes, range(len(axes)))
        product = (matrix @ front.reshape(len(matrix), -1)).reshape(front.shape)
        state = np.moveaxis(product, range(len(axes)), axes)
    return state


def _depolarized(state: Matrix, qubits: list[int], chance: float) -> Matrix:
    """With this chance, replace the qubits by the maximally mixed state."""
    if not chance:
        return state
    mixed = state
    for qubit in qubits:
        rest = np.trace(mixed, axis1=qubit, axis2=_QUBITS + qubit)
        mixed = np.moveaxis(np.multiply.outer(_I / 2, rest), (0, 1), (qubit, _QUBITS + qubit))
    return (1 - chance) * state + chance * mixed
