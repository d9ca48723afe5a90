"""What one node's circuit measures of the qubits that go into it.

An outcome's *effect* is the operator E for which its chance is tr(ρE). It starts as what the
detectors measure, and goes backwards through each gate and its noise. So the work grows with a
node's 32 outcomes at most, and not with the states that may come.

An array of effects has an axis for the outcome, and then one for each qubit. It holds E's
coefficient of each product of I, Z, X and Y.
"""

from functools import reduce
from typing import Any

import numpy as np
from numpy.typing import NDArray

from distimator.core import EVERY_BIT
from distimator.estimator import Circuit, NodeNoise

from .channels import depolarizing, gate
from .density_matrix import PAULIS

Effects = NDArray[np.float64]

_PAULI_OF_BASIS = {"z": 1, "x": 2, "y": 3}
_KEPT_BASES = "zxy"


def effects_of(circuit: Circuit, side: str, node: NodeNoise) -> Effects:
    """Return a node's effects after its memory. An outcome's highest digit is the first bit."""
    definition = circuit.definition
    effects = _read_out(circuit, side, node)
    position = len(definition.two_qubit_gates(side))
    for step in reversed(definition.steps(side)):
        if step.basis:  # No gate follows it on its qubit, so it could as well come last.
            continue
        channel = gate(step.name, conjugate=definition.conjugates(side))
        if len(step.qubits) == 2:
            position -= 1
            # A fully depolarized pair of qubits has the average infidelity 3/4.
            of_this_gate = node.error_of_gate(position).middle * 4 / 3
            for chance in (node.cnot_depolarizing.middle, of_this_gate):
                channel = depolarizing(chance, 2) @ channel
        effects = _before(effects, channel, step.qubits)
    return effects


def with_common_phase(effects: Effects, spread_rad: float) -> Effects:
    """Average over a random phase that all the qubits share, with this standard deviation."""
    if not spread_rad:
        return effects
    qubits = range(effects.ndim - 1)
    to_elements = PAULIS.reshape(4, 4)
    elements: NDArray[Any] = effects
    for qubit in qubits:
        elements = _before(elements, to_elements, (qubit,))
    # The phase φ multiplies |0><1| by exp(-iφ) and |1><0| by exp(iφ), on each qubit.
    windings = reduce(np.add.outer, [np.array([0, -1, 1, 0]) for _ in qubits])
    elements = elements * np.exp(-((windings * spread_rad) ** 2) / 2)
    for qubit in qubits:
        elements = _before(elements, to_elements.conj().T / 2, (qubit,))
    return elements.real


def _read_out(circuit: Circuit, side: str, node: NodeNoise) -> Effects:
    """Return the effects at the end of the circuit, with the detectors' errors."""
    measured = [(step.qubits[0], step.basis) for step in circuit.definition.measurements(side)]
    if circuit.kept_basis is not None:
        measured.append((0, _KEPT_BASES[circuit.kept_basis]))
    readouts = dict(zip(EVERY_BIT, node.readouts, strict=True))
    identity = np.eye(4)[0]
    on_qubit = np.tile(identity, (circuit.pairs, 2 ** len(measured), 1))
    readings = np.indices((2,) * len(measured)).reshape(len(measured), -1)
    for bit, (qubit, basis), reading in zip(circuit.bits, measured, readings, strict=True):
        f0, f1 = readouts[bit]
        plus = (identity + np.eye(4)[_PAULI_OF_BASIS[str(basis)]]) / 2
        reads_0 = f0.middle * plus + (1 - f1.middle) * (identity - plus)
        on_qubit[qubit] = np.array([reads_0, identity - reads_0])[reading]
    effects: Effects = reduce(
        lambda left, right: np.einsum("o...,op->o...p", left, right), on_qubit
    )
    return effects


def _before(effects: NDArray[Any], channel: NDArray[Any], qubits: tuple[int, ...]) -> NDArray[Any]:
    """Return the effects as they are before a channel on these qubits."""
    axes = [1 + qubit for qubit in qubits]
    order = [axis for axis in range(effects.ndim) if axis not in axes] + axes
    changed: NDArray[Any] = effects.transpose(order).reshape(-1, len(channel)) @ channel
    return changed.reshape(effects.shape).transpose(np.argsort(order))
