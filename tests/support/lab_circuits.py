"""A lab's own circuits, sampled by Stim from their text. It lends no formula and no parser."""

import functools

import numpy as np
import stim

CHECKS = ("z", "x", "m2", "m3", "m4")
OWN = {
    "cz": {"pairs": 2, "alice": "CZ 0 1\nMX 1"},
    "ms": {"pairs": 2, "alice": "SQRT_XX 0 1\nM 1", "bob": "SQRT_XX 0 1\nM 1"},
    "two-bit-checks": {"pairs": 3, "alice": "CX 0 1 0 2\nM 1 2"},
    "four-pair": {"pairs": 4, "alice": "CX 0 1 2 1 2 3\nM 1\nMX 2\nM 3"},
    "five-pair": {
        "pairs": 5,
        "alice": "SQRT_X 0 1 2 3\nCX 0 1 2 3\nM 1 3\nSQRT_X 0 2\nCX 0 2\nM 2\nCX 4 0\nMX 4",
    },
}
_GATES = {name: gate for name, gate in sorted(stim.gate_data().items()) if gate.is_unitary}
_ON_ONE = [name for name, gate in _GATES.items() if gate.is_single_qubit_gate]
_ON_TWO = [name for name, gate in _GATES.items() if gate.is_two_qubit_gate]
_MEASURING = {"z": "M", "x": "MX", "y": "MY"}
_BOB = 5  # his first qubit


def random_definition(rng, pairs):
    """Draw any of Stim's gates and bases. Half of the time Bob has his own, with stray Paulis."""
    lines = []
    for _ in range(pairs + rng.integers(3)):
        first, second = rng.permutation(pairs)[:2]
        lines += [f"{rng.choice(_ON_ONE)} {first}", f"{rng.choice(_ON_TWO)} {first} {second}"]
    spare = rng.permutation(np.arange(1, pairs))[: pairs - 1 - (pairs > 2 and rng.random() < 0.2)]
    lines += [f"{rng.choice(['M', 'MX', 'MY'])} {rng.choice(['', '!'])}{k}" for k in spare]
    definition = {"pairs": pairs, "alice": "\n".join(lines)}
    if rng.random() < 0.5:
        stray = [f"{rng.choice(list('IXYZ'))} {k}" for k in range(pairs)]
        conjugated = [str(_conjugated(name, qubits)) for name, qubits, _ in _steps(lines)]
        gates = [each for each in conjugated if each]
        measurements = [line for line in lines if line.startswith("M")]
        definition["bob"] = "\n".join([*stray, *gates, *measurements])
    return definition


def _steps(lines):
    for instruction in stim.Circuit("\n".join(lines)):
        for group in instruction.target_groups():
            yield instruction.name, [t.value for t in group], group[0].is_inverted_result_target


@functools.cache
def _conjugate_of(name):
    matrix = stim.Tableau.from_named_gate(name).to_unitary_matrix(endian="little").conj()
    return stim.Tableau.from_unitary_matrix(matrix, endian="little").to_circuit()


def _conjugated(name, qubits):
    circuit = stim.Circuit()
    for instruction in _conjugate_of(name) if name in _GATES else ():
        circuit.append(instruction.name, [qubits[t.value] for t in instruction.targets_copy()])
    return circuit


def _circuit(definition, q, frame, noise, kept):
    pairs, circuit = definition["pairs"], stim.Circuit()
    for k in range(pairs):
        circuit += stim.Circuit(f"H {k}\nCX {k} {_BOB + k}\n{'IZXY'[frame >> 2 * k & 3]} {k}")
        circuit.append("PAULI_CHANNEL_1", [k], [q[2], q[3], q[1]])
    for side, first in (("alice", 0), ("bob", _BOB)):
        node = noise.get(side, {})
        for k in range(pairs):
            mixed, flipped = (
                node.get(key, [0] * pairs)[k - pairs]
                for key in ("memory_depolarizing", "memory_dephasing")
            )
            circuit.append("DEPOLARIZE1", [first + k], 0.75 * mixed)
            circuit.append("Z_ERROR", [first + k], flipped)
        text = definition.get(side, definition["alice"])
        for name, own, is_inverted in _steps(text.splitlines()):
            qubits = [first + k for k in own]
            if name not in _GATES:
                circuit.append(name, [stim.target_inv(qubits[0])] if is_inverted else qubits)
            elif side in definition:
                circuit.append(name, qubits)
            else:
                circuit += _conjugated(name, qubits)
            if len(qubits) == 2:
                circuit.append("DEPOLARIZE2", qubits, node.get("cnot_depolarizing", 0) * 15 / 16)
        if kept:
            circuit.append(_MEASURING[kept], [first])
    return circuit + stim.Circuit(f"MPP Z0*Z{_BOB} X0*X{_BOB}")


def stim_rows(definition, q, *, shots, frame=0, noise=None, kept="", seed=0):
    """Return raw columns, which trials passed, and pair 0's weight's place in q afterwards.

    The last two are judged against perfect pairs that have the same heralds.
    """
    noise = noise or {}
    sampler = _circuit(definition, q, frame, noise, kept).compile_sampler(seed=seed)
    bits, rng = sampler.sample(shots), np.random.default_rng(seed)
    (perfect,) = _circuit(definition, [1, 0, 0, 0], frame, {}, kept).compile_sampler().sample(1)
    each = (bits.shape[1] - 2) // 2
    checks = CHECKS[: each - bool(kept)]
    columns, passed = {}, np.ones(shots, bool)
    for place, bit in enumerate([*checks, "kept"][:each]):
        for side, column in (("alice", bits[:, place]), ("bob", bits[:, each + place])):
            f0, f1 = noise.get(side, {}).get(f"readout_{bit}", (1, 1))
            columns[f"{side}_{bit}"] = column ^ (rng.random(shots) >= np.where(column, f1, f0))
        if bit in checks:
            differs = columns[f"alice_{bit}"] ^ columns[f"bob_{bit}"]
            passed &= differs == perfect[place] ^ perfect[each + place]
    columns = {name: column.astype(np.uint8) for name, column in columns.items()}
    return columns, passed, (bits[:, -2:] ^ perfect[-2:]) @ [2, 1]


def stim_mix(define, shares, q, *, trials, noise=None, frames=(0,), seed=0):
    """Return the columns of a run whose circuits and frames are drawn at random."""
    direct = {f"direct-{b}": {"pairs": 1, "alice": f"{_MEASURING[b]} 0"} for b in _MEASURING}
    rng, names = np.random.default_rng(seed), list(shares)
    which = rng.choice(len(names), trials, p=np.divide([*shares.values()], sum(shares.values())))
    columns = {"circuit": np.array(names)[which], "frame": rng.choice(frames, trials)}
    for place, name in enumerate(names):
        base, _, kept = name.partition("+")
        definition = (direct | define)[base]
        columns["frame"][which == place] %= 4 ** definition["pairs"]
        for frame in np.unique(columns["frame"][which == place]).tolist():
            rows = (which == place) & (columns["frame"] == frame)
            options = {
                "frame": frame,
                "noise": noise,
                "kept": kept,
                "seed": int(rng.integers(2**32)),
            }
            bits, *_ = stim_rows(definition, q, shots=int(rows.sum()), **options)
            for bit, values in bits.items():
                columns.setdefault(bit, np.zeros(trials, np.uint8))[rows] = values
    return columns


def simulated_rows(source, count, start=0):
    """Return a simulated source's trials, as the estimator takes them."""
    rows = {side: source.sample(side, start, count) for side in ("alice", "bob")}
    bits = [bit for bit in (*CHECKS, "kept") if bit in rows["bob"]]
    columns = {f"{side}_{bit}": rows[side][bit] for side in rows for bit in bits}
    return columns | {"frame": rows["bob"]["frame"], "circuit": rows["bob"].get("circuit")}
