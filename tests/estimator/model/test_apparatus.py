"""The forward model, the noise correction, heralds and further rounds."""

import itertools

import numpy as np
import pytest
from oracles import PauliModel, bell_pair, cell_of, counts_of, fits, holds, stim_shots
from reference import CIRCUIT, NOISE

from distimator.core import BELL_STATES
from distimator.estimator import Noise, OnlineEstimator, estimate, expected_cells, predict_rounds

Q = (0.8, 0.11, 0.06, 0.03)
LOPSIDED = {
    "alice": {"readout_z": [0.7, 0.99], "readout_x": [0.98, 0.75], "cnot_depolarizing": 0.03},
    "bob": {
        "readout_z": [0.75, 0.97],
        "readout_x": [0.7, 1],
        "memory_dephasing": [0.1, 0.02, 0.04],
    },
}


@pytest.mark.parametrize("case", CIRCUIT)
def test_cells_and_the_kept_pair_match_the_known_values_and_stim(case):
    settings = NOISE if case["noisy"] else None
    noise = Noise.from_dict(settings)
    cells, (first,) = (
        expected_cells(case["q"], noise),
        predict_rounds(case["q"], rounds=1, noise=noise),
    )
    assert cells == pytest.approx(case["cells"], abs=1e-9)
    assert first.q == pytest.approx(case["distilled"], abs=1e-9)
    outcomes, kept = stim_shots([bell_pair(case["q"])] * 3, settings, shots=200_000)
    assert fits(np.bincount(cell_of(outcomes)), cells)
    assert fits(np.bincount(kept[cell_of(outcomes) == 0]), first.q)


def test_a_circuit_with_z_and_x_exchanged_does_not_fit():
    outcomes, _ = stim_shots([bell_pair(Q)] * 3, shots=100_000, exchange=True)
    assert not fits(np.bincount(cell_of(outcomes)), expected_cells(Q))


def test_the_formulas_match_the_sixty_four_pauli_errors_under_any_noise():
    rng = np.random.default_rng(0)
    for _ in range(20):
        settings = {
            side: {
                "cnot_depolarizing": rng.uniform(0, 0.3),
                "memory_depolarizing": list(rng.uniform(0, 0.3, 3)),
                "memory_dephasing": list(rng.uniform(0, 0.3, 3)),
                "readout_z": list(rng.uniform(0.6, 1, 2)),
                "readout_x": list(rng.uniform(0.6, 1, 2)),
            }
            for side in ("alice", "bob")
        }
        q, noise = rng.dirichlet([3, 1, 1, 1]), Noise.from_dict(settings)
        cells, kept = PauliModel(settings)(q)
        assert expected_cells(q, noise) == pytest.approx(cells, abs=1e-13)
        assert predict_rounds(q, rounds=1, noise=noise)[0].q == pytest.approx(kept, abs=1e-13)


@pytest.mark.parametrize("method", ["exact", "anytime", "paper"])
def test_known_noise_is_undone(method):
    case = CIRCUIT[3]
    counts = counts_of(np.round(np.multiply(case["cells"], 10**8)))
    result = estimate(counts, method=method, noise=Noise.from_dict(NOISE))
    assert result.q == pytest.approx((0.88, 0.02, 0.05, 0.05), abs=1e-6)
    assert result.distilled.q == pytest.approx(case["distilled"], abs=1e-6)
    assert result.q_uncorrected[0] == pytest.approx(0.805, abs=5e-4)
    assert estimate(counts, method=method).q == pytest.approx(result.q_uncorrected)


@pytest.mark.parametrize(
    ("heralds", "target"), [([0], 1), ([0], 2), ([0], 3), ([2, 3], 0), ([0, 0, 3], 2)]
)
def test_stim_bits_give_the_state_with_heralds_targets_and_asymmetric_readout(heralds, target):
    online, kept_pairs = OnlineEstimator(target=BELL_STATES[target]), np.zeros(4)
    for seed, frame in enumerate(itertools.product(heralds, repeat=3)):
        h0, h1, h2 = (herald ^ target for herald in frame)
        shots = 500_000 // len(heralds) ** 3
        pairs = [bell_pair(Q, herald) for herald in (h0, h1, h2)]
        outcomes, kept = stim_shots(pairs, LOPSIDED, shots=shots, seed=seed)
        online.update(
            alice_z=outcomes >> 3,
            alice_x=outcomes >> 2 & 1,
            bob_z=outcomes >> 1 & 1,
            bob_x=outcomes & 1,
            frame=np.full(shots, np.dot(frame, [1, 4, 16])),
        )
        passed = cell_of(outcomes) == ((h0 ^ h1 ^ h2) & 2 | (h1 ^ h2) & 1)
        kept_pairs += np.bincount(kept[passed] ^ h0 ^ h1 & 1, minlength=4)
    tally = online.tally()
    truth = Q, kept_pairs / kept_pairs.sum(), kept_pairs.sum() / tally.counts.triplets
    for method in ("exact", "paper"):
        result = tally.estimate(method=method, delta=1e-6, noise=Noise.from_dict(LOPSIDED))
        assert holds(result, *truth)
        assert result.q == pytest.approx(Q, abs=0.015)
        assert result.distilled.q == pytest.approx(truth[1], abs=0.015)


@pytest.mark.parametrize("settings", [None, NOISE])
def test_later_rounds_exchange_z_and_x(settings):
    rounds = predict_rounds(Q, rounds=3, noise=Noise.from_dict(settings))
    spent = 1
    for number, (before, now) in enumerate(zip([Q, *(r.q for r in rounds)], rounds, strict=False)):
        outcomes, kept = stim_shots(
            [bell_pair(before)] * 3, settings, shots=200_000, exchange=number > 0
        )
        passed = cell_of(outcomes) == 0
        assert fits(np.bincount(kept[passed], minlength=4), now.q)
        assert fits(np.bincount(passed), [1 - now.success_probability, now.success_probability])
        spent *= 3 / now.success_probability
        assert now.pair_yield == pytest.approx(1 / spent)


def test_rounds_end_at_the_first_that_reaches_the_fidelity():
    *_, short, enough = predict_rounds(Q, fidelity=0.999)
    assert short.fidelity < 0.999 <= enough.fidelity
    assert predict_rounds(Q, fidelity=0.7) == []
    with pytest.raises(ValueError, match=r"no number of rounds.*the best is 0\.[89]"):
        predict_rounds(Q, fidelity=0.999, noise=Noise.from_dict(NOISE))
