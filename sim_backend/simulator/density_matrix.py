"""Every circuit, on density matrices. It shares no formula and no gate table with the estimator.

A node acts on its own qubits only, one for each pair. So each node's circuit is run once on every
matrix unit |i><j| of those qubits. Any state of the pairs is a sum of products of such units.
"""

import itertools
from collections.abc import Sequence
from functools import reduce

import numpy as np
from numpy.typing import NDArray

from distimator.estimator import NodeNoise, Noise

Matrix = NDArray[np.complex128]

IMPOSSIBLE = 1e-15
"""A chance up to this is what rounding has left of 0."""

_I = np.eye(2, dtype=complex)
_X = np.array([[0, 1], [1, 0]], complex)
_Y = np.array([[0, -1j], [1j, 0]], complex)
_Z = np.array([[1, 0], [0, -1]], complex)
_PAULIS = (_I, _Z, _X, _Y)  # on Bob's half, they turn Φ+ into each Bell state in turn
_OBSERVABLES = {"z": _Z, "x": _X, "y": _Y}
_H = (_X + _Z) / np.sqrt(2)
_S_DAG = np.diag([1, -1j]).astype(complex)
_SQRT_X = ((1 + 1j) * _I + (1 - 1j) * _X) / 2
# Alice's turn, by the bases in a circuit's name. Bob applies its complex conjugate.
_TURNS = {
    "z": _I,
    "x": _H,
    "y": _SQRT_X,
    "zx": _I,
    "zy": _S_DAG,
    "xz": _H,
    "xy": _S_DAG @ _H,
    "yz": _H @ _S_DAG,
    "yx": _SQRT_X,
}
_PAIRS = {"direct": 1, "single": 2, "double": 3}


def pairs_of(circuit: str) -> int:
    return _PAIRS[circuit.partition("-")[0]]


def bell_mixture(q: Sequence[float]) -> Matrix:
    """Return the density matrix with these weights on Φ+, Φ-, Ψ+ and Ψ-."""
    phi_plus = np.outer([1, 0, 0, 1], [1, 0, 0, 1]).astype(complex) / 2
    return np.tensordot(q, [rotated(phi_plus, bell) for bell in range(4)], 1).astype(complex)


def rotated(pair: Matrix, bell: int) -> Matrix:
    """Apply to a pair the Pauli operator that turns Φ+ into Bell state ``bell``."""
    return _applied(pair, _each(_I, _PAULIS[bell]))


def with_phase(pair: Matrix, phase_rad: float) -> Matrix:
    """Give Alice's |1> this phase, so that Φ+ becomes Φ- at π."""
    return _applied(pair, _each(np.diag([1, np.exp(1j * phase_rad)]), _I))


class Experiment:
    """One circuit, such as ``double-zx+y``, at both nodes of an apparatus.

    ``common_phase_rad`` is the standard deviation of a random phase on all of Alice's qubits.
    A wait that comes from a column is not applied here, but in ``waits.py``.
    """

    def __init__(self, circuit: str, noise: Noise, common_phase_rad: float = 0.0) -> None:
        self.pairs = pairs_of(circuit)
        # The phase φ multiplies |0><1| by exp(-iφ) and |1><0| by exp(iφ), on each qubit.
        windings = reduce(np.add.outer, [np.array([0, -1, 1, 0])] * self.pairs)
        survives = np.exp(-((windings * common_phase_rad) ** 2) / 2)
        self._alice = _response(circuit, noise.alice, conjugate=False) * survives
        self._bob = _response(circuit, noise.bob, conjugate=True)

    def probabilities(self, states: Sequence[Matrix]) -> NDArray[np.float64]:
        """Return the chance of each outcome, for each way to give every pair one of ``states``.

        The axes are the state of each pair, then Alice's z, x and kept, then Bob's.
        """
        return self.probabilities_by_pair([states] * self.pairs)

    def probabilities_by_pair(self, choices: Sequence[Sequence[Matrix]]) -> NDArray[np.float64]:
        """The same, with a list of states for each pair. Any Hermitian matrix may stand for one."""
        joint = self._bob
        for states in choices:  # puts (state, Alice's unit) in place of Bob's unit
            halves = np.reshape(states, (-1, 2, 2, 2, 2)).transpose(0, 1, 3, 2, 4).reshape(-1, 4, 4)
            joint = np.tensordot(joint, halves, (1, 2))
        own = range(1, self.pairs + 1)
        joint = np.tensordot(self._alice, joint, (own, [2 * axis for axis in own]))
        chances = np.moveaxis(joint.real, (0, 1), (-2, -1))
        return chances.reshape(chances.shape[:-2] + (2,) * 6)


def _response(circuit: str, node: NodeNoise, *, conjugate: bool) -> Matrix:
    """Return what each matrix unit adds to each of a node's 8 outcomes, with an axis per qubit."""
    family, _, rest = circuit.partition("-")
    bases, _, kept = rest.partition("+")
    qubits = pairs_of(circuit)

    def on(qubit: int, gate: Matrix) -> Matrix:
        return _each(*(gate if k == qubit else _I for k in range(qubits)))

    def depolarized(state: Matrix, which: Sequence[int], chance: float) -> Matrix:
        mixed = state
        for qubit in which:
            mixed = np.mean([_applied(mixed, on(qubit, pauli)) for pauli in _PAULIS], axis=0)
        return (1 - chance) * state + chance * mixed

    state = np.eye(4**qubits, dtype=complex).reshape(-1, 2**qubits, 2**qubits)
    for qubit, memory in enumerate(node.memories(qubits)):
        wait_s = memory.wait_s.middle
        for channel in (
            *_relaxation(wait_s / memory.t1_s.middle, wait_s / memory.t2_s.middle),
            _dephasing(memory.dephasing.middle),
        ):
            state = np.sum([_applied(state, on(qubit, kraus)) for kraus in channel], axis=0)
        state = depolarized(state, [qubit], memory.depolarizing.middle)

    if family == "direct":
        measured = [(0, bases), None, None]
    else:
        turn = _TURNS[bases].conj() if conjugate else _TURNS[bases]
        state = _applied(state, _each(*[turn] * qubits))
        for control, error in zip((0, 2)[: qubits - 1], node.gate_error, strict=False):
            cnot = on(control, (_I + _Z) / 2) + on(control, (_I - _Z) / 2) @ on(1, _X)
            state = _applied(state, cnot)
            # A fully depolarized pair of qubits has the average infidelity 3/4.
            for chance in (node.cnot_depolarizing.middle, error.middle * 4 / 3):
                state = depolarized(state, [control, 1], chance)
        state = _applied(state, on(0, turn.conj().T))
        measured = [(1, "z"), (2, "x") if qubits == 3 else None, (0, kept) if kept else None]

    effects = []
    for what, (f0, f1) in zip(
        measured, (node.readout_z, node.readout_x, node.readout_kept), strict=True
    ):
        reads_0 = on(0, _I)  # a bit that is not measured is 0
        if what:
            plus = (_I + _OBSERVABLES[what[1]]) / 2
            reads_0 = on(what[0], f0.middle * plus + (1 - f1.middle) * (_I - plus))
        effects.append((reads_0, on(0, _I) - reads_0))
    outcomes = [z @ x @ third for z, x, third in itertools.product(*effects)]
    traces: Matrix = np.einsum("oij,uji->ou", outcomes, state).reshape(8, *(2,) * (2 * qubits))
    by_qubit = [1 + qubit + side for qubit in range(qubits) for side in (0, qubits)]
    return traces.transpose(0, *by_qubit).reshape(8, *(4,) * qubits)


def _dephasing(chance: float) -> list[Matrix]:
    return [np.sqrt(1 - chance) * _I, np.sqrt(chance) * _Z]


def _relaxation(over_t1: float, over_t2: float) -> list[list[Matrix]]:
    """Return the Kraus operators of a wait: decay to |0>, then the dephasing that T2 adds."""
    damping = [
        np.diag([1, np.exp(-over_t1 / 2)]).astype(complex),
        np.sqrt(-np.expm1(-over_t1)) * np.array([[0, 1], [0, 0]], complex),
    ]
    return [damping, _dephasing(-np.expm1(min(over_t1 / 2 - over_t2, 0)) / 2)]


def _each(*gates: Matrix) -> Matrix:
    """Return the gate that applies one of these to each qubit."""
    return reduce(lambda left, right: np.kron(left, right).astype(complex), gates)


def _applied(state: Matrix, gate: Matrix) -> Matrix:
    return gate @ state @ gate.conj().T
