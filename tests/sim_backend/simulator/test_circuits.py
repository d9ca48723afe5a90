"""Every circuit of the simulator against Stim, and against values worked out with Stim."""

import itertools

import numpy as np
import pytest
import stim
from oracles import bell_pair, fits
from scipy import stats

from distimator.core import BELL_STATES
from distimator.estimator import circuit_number
from distimator.sim_backend import Source

Q = (0.66, 0.24, 0.005, 0.095)  # its three correlations lie far apart: 0.8, 0.33 and 0.51
PAPERS_Q = (0.62, 0.15, 0.05, 0.18)
# Alice's turn, the chance of success, and the kept pair, for PAPERS_Q and a perfect apparatus.
DISTILLATIONS = {
    "single-z": ("", 0.6458, (0.6301, 0.2880, 0.0540, 0.0279)),
    "single-x": ("H", 0.5578, (0.6936, 0.0984, 0.1112, 0.0968)),
    "single-y": ("SQRT_X", 0.6800, (0.6129, 0.0221, 0.0368, 0.3282)),
    "double-zx": ("", 0.3669, (0.6763, 0.2510, 0.0349, 0.0378)),
    "double-zy": ("S_DAG", 0.3950, (0.6638, 0.1975, 0.0351, 0.1036)),
    "double-xz": ("H", 0.3633, (0.6992, 0.0857, 0.1156, 0.0996)),
    "double-xy": ("H S_DAG", 0.3746, (0.6932, 0.0966, 0.0970, 0.1133)),
    "double-yz": ("S_DAG H", 0.3942, (0.6558, 0.0731, 0.0304, 0.2407)),
    "double-yx": ("SQRT_X", 0.3766, (0.6631, 0.0319, 0.0297, 0.2753)),
}
NAMES = [f"direct-{basis}" for basis in "zxy"]
NAMES += [name + kept for name in DISTILLATIONS for kept in ("", "+z", "+x", "+y")]
PAIRS = {"direct": 1, "single": 2, "double": 3}
CONJUGATE = {"H": "H", "SQRT_X": "SQRT_X_DAG", "S_DAG": "S"}
NOISE = {
    "alice": {
        "cnot_depolarizing": 0.03,
        "gate_error": {"first": 0.06, "second": 0.01},
        "memory_depolarizing": [0.12, 0.05, 0.02],
        "memory_dephasing": [0.09, 0.04, 0.01],
        "readout_z": [0.9, 0.99],
        "readout_x": [0.97, 0.85],
        "readout_kept": [0.8, 0.95],
    },
    "bob": {
        "cnot_depolarizing": 0.01,
        "gate_error": {"first": 0, "second": 0.05},
        "memory_depolarizing": [0.01, 0.08, 0.03],
        "memory_dephasing": [0.02, 0.0, 0.06],
        "readout_z": [0.98, 0.93],
        "readout_x": [0.88, 0.99],
        "readout_kept": [0.96, 0.9],
    },
}
BITS = ("z", "x", "kept")


def stim_outcomes(name, preparations, shots, seed=0):
    """Return how often Stim gives each of the 64 outcomes under NOISE."""
    family, bases, kept = (*name.replace("+", "-").split("-"), "")[:3]
    count, lines, read = PAIRS[family], [], []
    lines += [text.format(a=k, b=3 + k) for k, text in enumerate(preparations)]
    for first, node in zip((0, 3), NOISE.values(), strict=True):
        for k, entry in enumerate(range(3 - count, 3)):
            lines.append(f"DEPOLARIZE1({node['memory_depolarizing'][entry] * 3 / 4}) {first + k}")
            lines.append(f"Z_ERROR({node['memory_dephasing'][entry]}) {first + k}")
        turn = [] if count == 1 else DISTILLATIONS[f"{family}-{bases}"][0].split()
        turn = [CONJUGATE[gate] if first else gate for gate in turn]
        lines += [f"{gate} {first + k}" for gate in turn for k in range(count)]
        for control, gate in [(first, "first"), (first + 2, "second")][: count - 1]:
            lines.append(f"CX {control} {first + 1}")
            for chance in (node["cnot_depolarizing"] * 15 / 16, node["gate_error"][gate] * 5 / 4):
                lines.append(f"DEPOLARIZE2({chance}) {control} {first + 1}")
        lines += [f"{stim.gate_data(gate).inverse.name} {first}" for gate in reversed(turn)]
        own = [(bases, 0) if count == 1 else ("z", 1), count == 3 and ("x", 2), kept and (kept, 0)]
        for bit, what in zip(BITS, own, strict=True):
            lines.append(f"M{what[0].upper()} {first + what[1]}" if what else "M 6")
            read.append(node[f"readout_{bit}"] if what else (1, 1))
    bits = stim.Circuit("\n".join(lines)).compile_sampler(seed=seed).sample(shots)
    right = np.where(bits, *np.transpose(read)[::-1])
    bits ^= np.random.default_rng(seed).random(bits.shape) >= right
    return np.bincount(bits @ 2 ** np.arange(5, -1, -1), minlength=64)


def sampled(count, **settings):
    """Return each trial's outcome, numbered as Stim's are, and Alice's columns."""
    source = Source(**settings)
    alice, bob = (source.sample(side, 0, count) for side in ("alice", "bob"))
    assert all(np.array_equal(alice[name], bob[name]) for name in ("frame", "circuit"))
    bits = np.column_stack([node[bit] for node in (alice, bob) for bit in BITS])
    return bits @ 2 ** np.arange(5, -1, -1), alice


def alike(outcomes, theirs):
    return same_chances(np.bincount(outcomes, minlength=64), theirs)


def same_chances(ours, theirs):
    """Whether two histograms share one distribution. Equal ones fail once in 10^8."""
    table = np.array([ours, theirs])
    return stats.chi2_contingency(table[:, table.any(axis=0)]).pvalue > 1e-8


@pytest.mark.parametrize("family", PAIRS)
def test_a_noisy_circuit_gives_the_outcomes_of_its_own_stim_circuit_and_of_no_other(family):
    names = [name for name in NAMES if name.startswith(family)]
    theirs = {name: stim_outcomes(name, [bell_pair(Q)] * PAIRS[family], 400_000) for name in names}
    for name in names:
        ours = np.bincount(sampled(400_000, q=Q, circuits=name, noise=NOISE)[0], minlength=64)
        assert [other for other in names if same_chances(ours, theirs[other])] == [name]


@pytest.mark.parametrize("name", NAMES)
def test_each_frame_names_the_pairs_that_stim_needs_to_give_the_same_bits(name):
    count = PAIRS[name.partition("-")[0]]
    settings = {"heralds": BELL_STATES, "state": "psi+", "noise": NOISE}
    ours, alice = sampled(4**count * 3000, q=Q, circuits=name, **settings)
    assert set(alice["circuit"]) == {circuit_number(name)}
    assert fits(np.bincount(alice["frame"]), np.full(4**count, 4.0**-count))
    for frame in range(4**count):
        pairs = [bell_pair(Q, frame >> 2 * k & 3 ^ 2) for k in range(count)]
        assert alike(ours[alice["frame"] == frame], stim_outcomes(name, pairs, 3000, frame))


@pytest.mark.parametrize("name", ["direct-y", "single-y+x", "double-xy+y", "double-yz+z"])
def test_polarised_qubits_are_turned_and_read_the_way_that_stim_does(name):
    """Bell-diagonal pairs cannot show which way a turn goes, or which eigenvalue reads 0."""
    count = PAIRS[name.partition("-")[0]]
    states = {"I": [1, 0], "H": [1, 1], "SQRT_X_DAG": [1, 1j]}
    for (alice, a), (bob, b) in itertools.product(states.items(), repeat=2):
        vector = np.kron(a, b) / np.linalg.norm(np.kron(a, b))
        matrix = np.outer(vector, vector.conj())
        ours, _ = sampled(5000, density_matrix=matrix, circuits=name, noise=NOISE)
        assert alike(ours, stim_outcomes(name, [f"{alice} {{a}}\n{bob} {{b}}"] * count, 5000))


@pytest.mark.parametrize("name", DISTILLATIONS)
def test_success_and_the_kept_pair_have_their_known_values(name):
    _, success, kept = DISTILLATIONS[name]
    outcomes, alice = sampled(1_500_000, q=PAPERS_Q, circuits=f"{name}+")
    differ = outcomes >> 3 ^ outcomes & 7
    passed = differ < 2
    zz, xx, yy = (
        1 - 2 * differ[passed & (alice["circuit"] == circuit_number(f"{name}+{basis}"))].mean()
        for basis in "zxy"
    )
    signs = np.array([[1, 1, 1, 1], [1, 1, -1, -1], [1, -1, 1, -1], [1, -1, -1, 1]])
    assert passed.mean() == pytest.approx(success, abs=0.002)
    assert signs @ [1, zz, xx, -yy] / 4 == pytest.approx(kept, abs=0.004)


def test_a_mix_draws_each_circuit_at_random_whatever_the_state():
    mix = "double-zx:6,direct:3,single-y+x:1"
    outcomes, alice = sampled(400_000, q=Q, circuits=mix, noise=NOISE)
    names = ["double-zx", "direct-z", "direct-x", "direct-y", "single-y+x"]
    drawn = (alice["circuit"][:, None] == [circuit_number(name) for name in names]).argmax(axis=1)
    shares = np.array([0.6, 0.1, 0.1, 0.1, 0.1])
    assert fits(np.bincount(5 * drawn[::2] + drawn[1::2]), np.outer(shares, shares).ravel())
    other = sampled(400_000, q=(1, 0, 0, 0), heralds=["psi+", "psi-"], circuits=mix)[1]
    assert np.array_equal(other["circuit"], alice["circuit"])
    for k, name in enumerate(names):
        pairs = [bell_pair(Q)] * PAIRS[name.partition("-")[0]]
        assert alike(outcomes[drawn == k], stim_outcomes(name, pairs, 50_000))


@pytest.mark.parametrize("name", ["direct-x", "single-x", "double-zx+y", "double-xy+x"])
def test_a_fixed_phase_is_a_phase_gate_on_alices_qubits(name):
    ours, _ = sampled(50_000, q=Q, circuits=name, noise=NOISE, phase_rad=np.pi / 2)
    pairs = [bell_pair(Q) + "\nS {a}"] * PAIRS[name.partition("-")[0]]
    assert alike(ours, stim_outcomes(name, pairs, 50_000))


@pytest.mark.parametrize(
    ("name", "parity", "power"), [("direct-x", 4, 1), ("single-x", 4, 2), ("double-xz", 4, 3)]
)
@pytest.mark.parametrize("spread", [0.6, 10])
def test_a_common_phase_enters_a_parity_once_for_each_pair(name, parity, power, spread):
    outcomes, _ = sampled(500_000, q=(1, 0, 0, 0), circuits=name, common_phase_rad=spread)
    phases = np.random.default_rng(0).normal(0, spread, 10**6)
    sign = np.where((outcomes >> 3 ^ outcomes) & parity, -1, 1)
    assert sign.mean() == pytest.approx(np.mean(np.cos(phases) ** power), abs=0.008)
