"""The simulator's bits against known values and against a Stim circuit."""

import itertools

import numpy as np
import pytest
from oracles import bell_pair, cell_of, fits, stim_shots
from reference import CIRCUIT, NOISE

from distimator.core import BELL_STATES
from distimator.estimator import DOUBLE_ZX, Noise, expected_cells
from distimator.sim_backend import Source
from distimator.sim_backend.simulator.density_matrix import bell_mixture
from distimator.sim_backend.simulator.experiment import Experiment

Q = (0.8, 0.11, 0.06, 0.03)
SHOTS = 200_000


def sampled(source, count=SHOTS):
    alice, bob = (source.sample(side, 0, count) for side in ("alice", "bob"))
    return 8 * alice["z"] + 4 * alice["x"] + 2 * bob["z"] + bob["x"], alice["frame"]


def outcome_probabilities(pair, noise):
    return Experiment(DOUBLE_ZX, noise).probabilities([pair]).ravel()


def histogram(outcomes):
    return np.bincount(outcomes, minlength=16)


def alike(first, second):
    """Whether two samples fit their pooled frequencies."""
    pooled = (first + second) / (first + second).sum()
    return fits(first, pooled) and fits(second, pooled)


@pytest.mark.parametrize("case", CIRCUIT)
def test_the_sixteen_outcomes_match_the_known_values_and_stim(case):
    noise = NOISE if case["noisy"] else None
    computed = outcome_probabilities(bell_mixture(case["q"]), Noise.from_dict(noise))
    assert computed == pytest.approx(case["outcomes"], abs=1e-9)
    assert fits(histogram(sampled(Source(q=case["q"], noise=noise))[0]), computed)
    assert fits(histogram(stim_shots([bell_pair(case["q"])] * 3, noise, shots=SHOTS)[0]), computed)


def test_a_circuit_with_z_and_x_exchanged_does_not_match():
    ours = histogram(sampled(Source(q=Q))[0])
    plain, _ = stim_shots([bell_pair(Q)] * 3, shots=SHOTS)
    exchanged, _ = stim_shots([bell_pair(Q)] * 3, shots=SHOTS, exchange=True)
    assert alike(ours, histogram(plain))
    assert not alike(ours, histogram(exchanged))
    assert not alike(ours, histogram((plain & 0b1010) >> 1 | (plain & 0b0101) << 1))


@pytest.mark.parametrize("state", range(4))
def test_each_target_matches_stim_with_asymmetric_readout(state):
    ours, _ = sampled(Source(q=Q, state=BELL_STATES[state], noise=NOISE))
    theirs, _ = stim_shots([bell_pair(Q, state)] * 3, NOISE, shots=SHOTS)
    assert alike(histogram(ours), histogram(theirs))


def test_each_frame_names_the_pairs_that_stim_needs_to_give_the_same_bits():
    ours, frames = sampled(Source(q=Q, heralds=BELL_STATES, noise=NOISE), 64 * 5000)
    assert fits(np.bincount(frames), np.full(64, 1 / 64))
    for frame in range(64):
        pairs = [bell_pair(Q, frame >> 2 * pair & 3) for pair in range(3)]
        theirs, _ = stim_shots(pairs, NOISE, shots=5000, seed=frame)
        assert alike(histogram(ours[frames == frame]), histogram(theirs))


def test_a_state_that_is_not_bell_diagonal_matches_stim():
    parts = [
        (0.5, "H {a}\nCX {a} {b}", np.array([1, 0, 0, 1]) / np.sqrt(2)),
        (0.3, "X {b}", np.array([0, 1, 0, 0])),
        (0.2, "H {a} {b}\nS {b}", np.array([1, 1j, 1, 1j]) / 2),
    ]
    matrix = sum(share * np.outer(vector, vector.conj()) for share, _, vector in parts)
    theirs = 0
    for seed, three in enumerate(itertools.product(parts, repeat=3)):
        shares, pairs, _ = zip(*three, strict=True)
        shots = round(SHOTS * np.prod(shares))
        theirs += histogram(stim_shots(pairs, NOISE, shots=shots, seed=seed)[0])
    assert alike(histogram(sampled(Source(density_matrix=matrix, noise=NOISE))[0]), theirs)

    diagonal = (0.55, 0.05, 0.2, 0.2)
    assert not alike(histogram(sampled(Source(q=diagonal, noise=NOISE))[0]), theirs)
    cells = np.bincount(cell_of(np.arange(16)), outcome_probabilities(matrix, Noise()))
    assert cells == pytest.approx(expected_cells(diagonal), abs=1e-12)
