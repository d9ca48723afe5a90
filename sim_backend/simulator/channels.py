"""What gates and noise do to a node's qubits, worked out from their Kraus operators.

A density matrix ρ is written here as its expectations r = tr(ρP), for the products P of I, Z, X
and Y. A channel is then a real *transfer matrix* R, which takes r to R @ r.
"""

from collections.abc import Sequence
from functools import cache, lru_cache

import numpy as np
import stim
from numpy.typing import NDArray

from distimator.estimator import Memory

from .density_matrix import PAULIS, Matrix

Transfer = NDArray[np.float64]

_I, _Z = PAULIS[:2]
_PRODUCTS = {1: PAULIS, 2: np.array([np.kron(one, other) for one in PAULIS for other in PAULIS])}


@cache
def gate(name: str, *, conjugate: bool) -> Transfer:
    """Return one of Stim's gates, or its complex conjugate."""
    unitary = stim.Tableau.from_named_gate(name).to_unitary_matrix(endian="big").astype(complex)
    # Stim gives single precision, but a Clifford gate's transfer matrix holds only 0, 1 and -1.
    return np.rint(_transfer([unitary.conj() if conjugate else unitary]))


def depolarizing(chance: float, qubits: int) -> Transfer:
    """With this chance, the qubits are left fully mixed."""
    return (1 - chance) * np.eye(4**qubits) + chance * _random_pauli(qubits)


@lru_cache(maxsize=256)
def storage(memory: Memory) -> Transfer:
    """Return what a qubit suffers while its pair waits. A wait from a column is left out."""
    over_t1, over_t2 = (memory.wait_s.middle / each.middle for each in (memory.t1_s, memory.t2_s))
    # Decay to |0> also dephases, so T2 adds only the rest.
    by_t2 = _dephasing(-np.expm1(min(over_t1 / 2 - over_t2, 0)) / 2)
    others = depolarizing(memory.depolarizing.middle, 1) @ _dephasing(memory.dephasing.middle)
    return others @ by_t2 @ _decay(over_t1)


def _decay(over_t1: float) -> Transfer:
    stays, falls = np.exp(-over_t1 / 2), np.sqrt(-np.expm1(-over_t1))
    return _transfer(np.array([[[1, 0], [0, stays]], [[0, falls], [0, 0]]], complex))


def _dephasing(chance: float) -> Transfer:
    return _transfer([np.sqrt(1 - chance) * _I, np.sqrt(chance) * _Z])


@cache
def _random_pauli(qubits: int) -> Transfer:
    return _transfer(_PRODUCTS[qubits] / 2**qubits)


def _transfer(kraus: Sequence[Matrix] | Matrix) -> Transfer:
    """Return the channel that takes ρ to Σ KρK†."""
    size = len(kraus[0])
    products = _PRODUCTS[size // 2]
    images = sum(each @ products @ each.conj().T for each in kraus)
    traces: Matrix = np.einsum("pij,qji->pq", products, images)
    return traces.real / size
