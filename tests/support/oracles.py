"""Slow, plain answers to check the estimator against. They use none of its formulas."""

import itertools

import numpy as np
import stim
from scipy import special, stats

from distimator.estimator import Counts

SIGNS = np.array([[1, 1, 1, 1], [1, 1, -1, -1], [1, -1, 1, -1], [1, -1, -1, 1]])
_DEFAULTS = {
    "cnot_depolarizing": 0,
    "memory_depolarizing": [0, 0, 0],
    "memory_dephasing": [0, 0, 0],
    "readout_z": [1, 1],
    "readout_x": [1, 1],
}


def counts_of(cells, **flips):
    return Counts(**dict(zip(("both", "z_only", "x_only", "neither"), cells, strict=True)), **flips)


def tables(triplets):
    """Every way to share the trials among the four cells."""
    firsts = itertools.product(range(triplets + 1), repeat=3)
    return [(*first, triplets - sum(first)) for first in firsts if sum(first) <= triplets]


def distance(first, second):
    return np.abs(np.subtract(first, second)).sum(axis=-1) / 2


def holds(result, q, kept, success, slack=1e-12):
    """Whether every bound of an estimate holds for these true values, or for each row of them."""
    if result.q is None:
        return False
    distilled = result.distilled
    good = (distilled.success_low - slack <= success) & (success <= distilled.success_high + slack)
    for bounds, true in ((result, np.asarray(q)), (distilled, np.asarray(kept))):
        good &= distance(bounds.q, true) <= bounds.epsilon + slack
        good &= ((bounds.q_low <= true + slack) & (true - slack <= bounds.q_high)).all(axis=-1)
    return good


def _nodes(noise):
    return [_DEFAULTS | (noise or {}).get(side, {}) for side in ("alice", "bob")]


class PauliModel:
    """Follows each of the 64 Pauli errors through the circuit. Bit 0 is Z and bit 1 is X."""

    def __init__(self, noise=None):
        nodes, errors = _nodes(noise), np.arange(64)
        moved = np.eye(64)  # [error of the source, error now]
        for node, pair in itertools.product(nodes, range(3)):
            mixed = np.mean([moved[:, errors ^ e << 2 * pair] for e in range(4)], axis=0)
            moved += node["memory_depolarizing"][pair] * (mixed - moved)
            moved += node["memory_dephasing"][pair] * (moved[:, errors ^ 1 << 2 * pair] - moved)
        for control in (0, 4):
            spread = (errors >> control & 2) << 2 | (errors >> 2 & 1) << control
            moved = moved[:, errors ^ spread]
            both = [e << control | f << 2 for e in range(4) for f in range(4)]
            for node in nodes:
                mixed = np.mean([moved[:, errors ^ e] for e in both], axis=0)
                moved += node["cnot_depolarizing"] * (mixed - moved)
        z, x = (self._misread(nodes, key) for key in ("readout_z", "readout_x"))
        cells = np.array([np.outer(z[e >> 3 & 1], x[e >> 4 & 1]).ravel() for e in errors])
        self._table = moved @ np.hstack([cells, np.eye(4)[errors & 3] * cells[:, :1]])

    @staticmethod
    def _misread(nodes, key):
        """Return P(read to differ | truly differ), when Alice's true bit is a fair coin."""
        alice, bob = ([[f0, 1 - f0], [1 - f1, f1]] for f0, f1 in (node[key] for node in nodes))
        chances = np.zeros((2, 2))
        for a, b, read_a, read_b in itertools.product((0, 1), repeat=4):
            chances[a ^ b, read_a ^ read_b] += alice[a][read_a] * bob[b][read_b] / 2
        return chances

    def __call__(self, q):
        """Return the cells and the kept pair's weights, for one state or for each row."""
        q = np.asarray(q, float)
        errors = q[..., :, None, None] * q[..., None, :, None] * q[..., None, None, :]
        found = errors.reshape(*q.shape[:-1], 64) @ self._table
        return found[..., :4], found[..., 4:] / found[..., :1]


def in_region(counts, cells, delta):
    """Whether each row of cell probabilities passes a mixture likelihood-ratio test of fit."""
    counts = np.array(counts)
    mixture = (special.gammaln(counts + 0.5) - special.gammaln(0.5)).sum()
    mixture -= special.gammaln(counts.sum() + 2)
    return special.xlogy(counts, cells).sum(axis=-1) >= mixture + np.log(delta)


def scatter(rng, around, scale, size):
    """Draw states near these. One that leaves the assumed domain lands on its boundary."""
    centres = around[rng.integers(len(around), size=size)] @ SIGNS
    steps = scale * 10 ** rng.uniform(-2, 0, (size, 1)) * rng.normal(size=(size, 3))
    centres[:, 1:] = np.maximum(centres[:, 1:] + steps, 0)
    q = np.maximum(centres @ SIGNS, 0)
    q /= q.sum(axis=1, keepdims=True)
    return q[(q @ SIGNS >= -1e-15).all(axis=1)]


def bell_pair(q, herald=0):
    """Stim text that prepares qubits {a} and {b} with weights q, relative to the herald."""
    turn = ("I", "Z", "X", "Y")[herald]
    return f"H {{a}}\nCX {{a}} {{b}}\nPAULI_CHANNEL_1({q[2]}, {q[3]}, {q[1]}) {{b}}\n{turn} {{b}}"


def stim_shots(pairs, noise=None, *, shots, seed=0, exchange=False):
    """Return each shot's outcome, 8 az + 4 ax + 2 bz + bx, and the kept pair's Bell state.

    ``exchange`` swaps the roles of Z and X on all three pairs first.
    """
    nodes = _nodes(noise)
    lines = [pair.format(a=k, b=3 + k) for k, pair in enumerate(pairs)]
    lines += ["H 0 1 2 3 4 5"] * exchange
    for first, node in zip((0, 3), nodes, strict=True):
        for k in range(3):
            lines.append(f"DEPOLARIZE1({node['memory_depolarizing'][k] * 3 / 4}) {first + k}")
            lines.append(f"Z_ERROR({node['memory_dephasing'][k]}) {first + k}")
        for control in (first, first + 2):
            lines.append(f"CX {control} {first + 1}")
            lines.append(
                f"DEPOLARIZE2({node['cnot_depolarizing'] * 15 / 16}) {control} {first + 1}"
            )
        lines += [f"M {first + 1}", f"MX {first + 2}"]
    lines.append("MPP Z0*Z3 X0*X3")
    bits = stim.Circuit("\n".join(lines)).compile_sampler(seed=seed).sample(shots)
    rng = np.random.default_rng(seed)
    for column, (node, key) in enumerate(itertools.product(nodes, ("readout_z", "readout_x"))):
        bits[:, column] ^= rng.random(shots) >= np.where(bits[:, column], *node[key][::-1])
    return bits[:, :4] @ [8, 4, 2, 1], bits[:, 4:] @ [2, 1]


def cell_of(outcomes):
    return outcomes >> 2 ^ outcomes & 3


def fits(seen, chances):
    """Whether counts fit probabilities. A right model fails once in a million, on any platform."""
    expected = np.sum(seen) * np.asarray(chances)
    return 2 * special.kl_div(seen, expected).sum() < stats.chi2.isf(1e-6, len(seen) - 1)
