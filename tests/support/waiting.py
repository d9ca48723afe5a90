"""The truth about trials that each have their own waits, from one matrix of all their qubits.

It uses nothing of the estimator or the simulator. The circuit is linear, so it is run once, on the
mean over the trials of the pairs' joint state.
"""

import functools
import itertools
from types import SimpleNamespace

import numpy as np
import stim
from any_circuit import COLUMNS, bell_mixture, gates_of, pairs_of, weights_of

SIDES = ("alice", "bob")
_SETTINGS = {"t1_s", "t2_s", "wait_s", "memory_depolarizing", "memory_dephasing"}
_SETTINGS |= {"cnot_depolarizing", "readout_z", "readout_x", "readout_kept"}
_CHUNK = 20_000


def mean_truth(name, state, noise, waits, frame=0):
    """Return what a circuit gives, on average over some trials.

    Args:
        state: Four weights or a density matrix, relative to the heralded state.
        noise: As in a noise file, with plain numbers and lists of three. ``wait_s`` is not read.
        waits: For each node that waits, a time or an array of times for each of the trial's pairs.
        frame: The heralds, for all trials or for each. A target other than Φ+ counts as a herald.

    Returns:
        ``chances`` of the 64 outcomes, whose binary digits are any_circuit.COLUMNS. For a
        distillation also ``success``, and the weights ``kept`` of all the pairs that pass.
    """
    assert all(set(node) <= _SETTINGS for node in noise.values()), "this oracle lacks a setting"
    pairs, matrix = pairs_of(name), bell_mixture(state) if np.ndim(state) == 1 else state
    times = [each for side in SIDES for each in waits.get(side, [0] * pairs)]
    frames, *times = np.broadcast_arrays(np.atleast_1d(frame), *times)
    times = np.reshape(times, (2, pairs, -1))
    chances, kept = np.zeros(64), np.zeros(4)
    for each in np.unique(frames):
        heralds, rows = [int(each) >> 2 * k & 3 for k in range(pairs)], frames == each
        made = [_applied(matrix, _gate("IZXY"[herald], (1,), 2)) for herald in heralds]
        left = _run(name, _summed_state(made, noise, times[:, :, rows]) / len(frames), noise)
        chances += np.trace(left, axis1=1, axis2=2).real
        perfect = functools.reduce(np.kron, [bell_mixture(np.eye(4)[h]) for h in heralds])
        ideal = _run(name, perfect, {})
        checks = np.arange(64) >> 4 & 3 ^ np.arange(64) >> 1 & 3
        passes = checks == checks[np.trace(ideal, axis1=1, axis2=2).real.argmax()]
        target = weights_of(ideal.sum(axis=0)).argmax()
        kept += weights_of(left[passes].sum(axis=0))[np.arange(4) ^ target]
    if pairs == 1 or "+" in name:
        return SimpleNamespace(chances=chances)
    return SimpleNamespace(chances=chances, success=kept.sum(), kept=kept / kept.sum())


def _summed_state(made, noise, times):
    total = 0
    for first in range(0, times.shape[2], _CHUNK):
        waited = [
            _waited(pair, k, noise, times[:, k, first : first + _CHUNK])
            for k, pair in enumerate(made)
        ]
        others = np.ones((len(waited[0]), 1, 1))
        for pair in waited[1:]:
            size = 4 * others.shape[1]
            others = np.einsum("tij,tkl->tikjl", others, pair).reshape(-1, size, size)
        total = total + np.tensordot(waited[0], others, (0, 0)).transpose(0, 2, 1, 3)
    return total.reshape(4 ** len(made), -1)


def _waited(pair, k, noise, times):
    """Return the pair in each trial, by the solution of Bloch's equations for each qubit."""
    rho = np.tile(np.asarray(pair, complex), (times.shape[1], 1, 1)).reshape(-1, 2, 2, 2, 2)
    for bob, side in enumerate(SIDES):
        t1 = np.broadcast_to(noise.get(side, {}).get("t1_s", np.inf), 3)[k]
        t2 = np.broadcast_to(noise.get(side, {}).get("t2_s", 2 * t1), 3)[k]
        own, wait = np.moveaxis(rho, (1 + bob, 3 + bob), (0, 1)), times[bob][:, None, None]
        decayed = own[1, 1] * (1 - np.exp(-wait / t1))
        own[0, 0] += decayed
        own[1, 1] -= decayed
        own[0, 1] *= np.exp(-wait / t2)
        own[1, 0] *= np.exp(-wait / t2)
    return rho.reshape(-1, 4, 4)


def _run(name, rho, noise):
    """Return what is left of pair 0 beside each outcome. Its trace is the outcome's chance."""
    pairs, read = pairs_of(name), gates_of(name, False)[1]
    for bob, side in enumerate(SIDES):
        node = noise.get(side, {})
        for k in range(pairs):
            mixed, flipped = (
                node.get(key, [0] * 3)[3 - pairs + k]
                for key in ("memory_depolarizing", "memory_dephasing")
            )
            rho = _depolarized(rho, [2 * k + bob], mixed)
            rho = rho + flipped * (_applied(rho, _gate("Z", (2 * k + bob,), 2 * pairs)) - rho)
        for gate, targets in gates_of(name, bob)[0]:
            qubits = tuple(2 * k + bob for k in targets)
            rho = _applied(rho, _gate(gate, qubits, 2 * pairs))
            if gate == "CX":
                rho = _depolarized(rho, qubits, node.get("cnot_depolarizing", 0))
    bits = np.indices((2,) * 2 * pairs).reshape(2 * pairs, -1)
    left = []
    for outcome in itertools.product((0, 1), repeat=6):
        likely = np.ones(4**pairs)  # that each basis state reads as this outcome
        for column, seen in zip(COLUMNS, outcome, strict=True):
            side, bit = column.split("_")
            if bit in read:
                f0, f1 = noise.get(side, {}).get(f"readout_{bit}", (1, 1))
                true = bits[2 * read[bit] + SIDES.index(side)]
                likely *= np.array([[f0, 1 - f0], [1 - f1, f1]])[true, seen]
            elif seen:
                likely *= 0
        blocks = (likely[:, None] * rho).reshape(4, len(rho) // 4, 4, -1)
        left.append(np.trace(blocks, axis1=1, axis2=3))
    return np.array(left)


def _depolarized(rho, qubits, chance):
    mixed, size = rho, len(rho).bit_length() - 1
    for qubit in qubits:
        mixed = np.mean([_applied(mixed, _gate(pauli, (qubit,), size)) for pauli in "IXYZ"], axis=0)
    return rho + chance * (mixed - rho)


@functools.cache
def _gate(name, qubits, size):
    circuit = stim.Circuit()
    circuit.append("I", range(size))
    circuit.append(name, qubits)
    unitary = circuit.to_tableau().to_unitary_matrix(endian="big").astype(complex)
    entries = np.round(unitary / np.abs(unitary).max())  # Stim gives single precision
    return entries / np.linalg.norm(entries[0])


def _applied(rho, gate):
    return gate @ rho @ gate.conj().T
