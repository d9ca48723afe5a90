"""Every circuit written out gate by gate, to check the estimator against. It lends no formula."""

import functools
import itertools

import numpy as np
import stim
from oracles import SIGNS, distance

from distimator.estimator import Histogram

TURNS = {
    "single-z": [],
    "single-x": ["H"],
    "single-y": ["SQRT_X"],
    "double-zx": [],
    "double-zy": ["S_DAG"],
    "double-xz": ["H"],
    "double-xy": ["H", "S_DAG"],
    "double-yz": ["S_DAG", "H"],
    "double-yx": ["SQRT_X"],
}
DIRECT = ["direct-z", "direct-x", "direct-y"]
NAMES = [*TURNS, *DIRECT, *(f"{name}+{basis}" for name in TURNS for basis in "zxy")]
COLUMNS = [f"{side}_{bit}" for side in ("alice", "bob") for bit in ("z", "x", "kept")]
_CONJUGATE = {"H": "H", "SQRT_X": "SQRT_X_DAG", "S_DAG": "S"}
_UNDO = {"H": "H", "SQRT_X": "SQRT_X_DAG", "SQRT_X_DAG": "SQRT_X", "S": "S_DAG", "S_DAG": "S"}
_TO_Z = {"z": [], "x": ["H"], "y": ["H_YZ"]}
_BELL = np.array([[1, 0, 0, 1], [1, 0, 0, -1], [0, 1, 1, 0], [0, 1, -1, 0]]) / np.sqrt(2)


def werner(fidelity):
    return [fidelity, *[(1 - fidelity) / 3] * 3]


def pairs_of(name):
    return {"direct": 1, "single": 2, "double": 3}[name[:6]]


def gates_of(name, bob):
    """Return one node's (gate, pairs) in order, and the pair that it then reads for each bit."""
    base, _, kept = name.partition("+")
    if base in DIRECT:
        return [(gate, [0]) for gate in _TO_Z[base[-1]]], {"z": 0}
    turn, pairs = [_CONJUGATE[gate] if bob else gate for gate in TURNS[base]], pairs_of(name)
    gates, read = [(gate, [k]) for k in range(pairs) for gate in turn], {"z": 1}
    gates.append(("CX", [0, 1]))
    if pairs == 3:
        gates += [("CX", [2, 1]), ("H", [2])]
        read["x"] = 2
    gates += [(_UNDO[gate], [0]) for gate in reversed(turn)]
    if kept:
        gates += [(gate, [0]) for gate in _TO_Z[kept]]
        read["kept"] = 0
    return gates, read


def stim_trials(name, preparations, noise=None, *, shots, seed=0):
    """Return raw columns, and the Bell state of pair 0 afterwards if it was not measured."""
    pairs, nodes = pairs_of(name), [(noise or {}).get(side, {}) for side in ("alice", "bob")]
    lines, order = [text.format(a=k, b=3 + k) for k, text in enumerate(preparations[:pairs])], []
    for bob, node in enumerate(nodes):
        for k in range(pairs):
            mixed, flipped = (
                node.get(key, [0] * 3)[3 - pairs + k]
                for key in ("memory_depolarizing", "memory_dephasing")
            )
            lines.append(
                f"DEPOLARIZE1({0.75 * mixed}) {3 * bob + k}\nZ_ERROR({flipped}) {3 * bob + k}"
            )
        gates, read = gates_of(name, bob)
        for gate, targets in gates:
            qubits = " ".join(str(3 * bob + k) for k in targets)
            lines.append(f"{gate} {qubits}")
            if gate == "CX":
                lines.append(f"DEPOLARIZE2({node.get('cnot_depolarizing', 0) * 15 / 16}) {qubits}")
        lines += [f"M {3 * bob + k}" for k in read.values()]
        order += [(("alice", "bob")[bob], bit, node) for bit in read]
    circuit = stim.Circuit("\n".join([*lines, "MPP Z0*Z3 X0*X3"]))
    bits, rng = circuit.compile_sampler(seed=seed).sample(shots), np.random.default_rng(seed)
    columns = {}
    for column, (side, bit, node) in zip(bits.T, order, strict=False):
        f0, f1 = node.get(f"readout_{bit}", (1, 1))
        columns[f"{side}_{bit}"] = column ^ (rng.random(shots) >= np.where(column, f1, f0))
    return columns, bits[:, -2:] @ [2, 1]


def bell_mixture(q):
    return _BELL.T * q @ _BELL


def weights_of(matrix):
    return np.einsum("ki,ij,kj->k", _BELL, matrix, _BELL).real


def rotated(matrix, angle, pauli="X"):
    """Turn Alice's qubit."""
    generator = stim.PauliString(pauli).to_unitary_matrix(endian="big")
    turn = np.kron(np.cos(angle / 2) * np.eye(2) - 1j * np.sin(angle / 2) * generator, np.eye(2))
    return turn @ matrix @ turn.conj().T


@functools.cache
def _unitary(name):
    pairs, circuit = pairs_of(name), stim.Circuit()
    circuit.append("I", range(2 * pairs))
    for bob in (0, 1):
        for gate, targets in gates_of(name, bob)[0]:
            circuit.append(gate, [2 * k + bob for k in targets])
    unitary = circuit.to_tableau().to_unitary_matrix(endian="big").astype(complex)
    size = np.abs(unitary).max()  # Stim gives single precision
    return np.round(unitary / size) / np.linalg.norm(np.round(unitary[0] / size))


def chances(name, matrices, noise=None):
    """Return rows of COLUMNS and their exact chances, for any pairs. Only readout is noisy."""
    pairs, read = pairs_of(name), gates_of(name, False)[1]
    state = functools.reduce(np.kron, matrices[:pairs])
    true = np.einsum("ij,jk,ik->i", _unitary(name), state, _unitary(name).conj()).real
    true = true.reshape((2,) * 2 * pairs)
    places = {}
    for (bob, side), (bit, pair) in itertools.product(enumerate(("alice", "bob")), read.items()):
        f0, f1 = (noise or {}).get(side, {}).get(f"readout_{bit}", (1, 1))
        axis = places[f"{side}_{bit}"] = 2 * pair + bob
        true = np.moveaxis(np.tensordot(true, [[f0, 1 - f0], [1 - f1, f1]], (axis, 0)), -1, axis)
    bits = np.indices(true.shape).reshape(2 * pairs, -1)
    rows = np.column_stack([bits[places[c]] if c in places else 0 * bits[0] for c in COLUMNS])
    return rows, np.maximum(true.ravel(), 0) / np.maximum(true, 0).sum()


class Mix:
    """Draws from circuits in given shares, for pairs in one state or with given states."""

    def __init__(self, shares, state, noise=None, *, frames=(0,)):
        matrix = bell_mixture(state) if np.ndim(state) == 1 else state
        self.q, tables = weights_of(matrix), []
        flips = [
            np.kron(np.eye(2), stim.PauliString(p).to_unitary_matrix(endian="big")) for p in "IZXY"
        ]
        for (name, share), frame in itertools.product(shares.items(), frames):
            heralds = [flips[frame >> 2 * k & 3] for k in range(3)]
            rows, chance = chances(name, [h @ matrix @ h.conj().T for h in heralds], noise)
            tables.append((rows, [name] * len(rows), [frame] * len(rows), share * chance))
        rows, circuit, frame, chance = (np.concatenate(each) for each in zip(*tables, strict=True))
        self.columns = dict(zip(COLUMNS, rows.T, strict=True)) | {
            "circuit": circuit,
            "frame": frame,
        }
        self.chances = chance / chance.sum()

    def histogram(self, counts):
        return Histogram.of(**self.columns, count=counts)

    def expected(self, trials):
        return self.histogram(np.diff(np.round(trials * self.chances.cumsum()), prepend=0))

    def drawn(self, trials, rng):
        return self.histogram(rng.multinomial(trials, self.chances))

    def rows(self, trials, rng):
        drawn = rng.choice(len(self.chances), trials, p=self.chances)
        return {name: column[drawn] for name, column in self.columns.items()}


def werner_rows(fidelities, rng):
    """Return one trial of double-zx for each Werner fidelity."""
    strength = (4 * np.asarray(fidelities) - 1) / 3
    cells = np.column_stack([strength**0, strength**3, strength**2, strength**3]) @ SIGNS / 4
    cell = (rng.random((len(cells), 1)) > cells.cumsum(axis=1)[:, :3]).sum(axis=1)
    z, x = rng.integers(0, 2, (2, len(cell)))
    return {"alice_z": z, "alice_x": x, "bob_z": z ^ cell >> 1, "bob_x": x ^ cell & 1}


def covers(state, q, *, shrink=1.0):
    """Whether a state's bounds hold. ``shrink`` narrows them, for a control that must fail."""
    if state is None or state.q_low is None:
        return False
    if state.q is not None:
        q = state.q + (np.subtract(q, state.q)) / shrink
        if distance(state.q, q) > state.epsilon + 1e-12:
            return False
    return bool(np.all(np.abs(np.clip(q, state.q_low, state.q_high) - q) < 1e-12))
