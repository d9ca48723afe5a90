"""Waits that each trial brings along, against a density matrix of all its qubits."""

import itertools

import numpy as np
import pytest
from any_circuit import COLUMNS, NAMES, bell_mixture, rotated
from oracles import PauliModel, fits
from reference import CIRCUIT, NOISE
from waiting import mean_truth

from distimator.estimator import BUILT_IN, Noise, circuit_number
from distimator.sim_backend import Source
from distimator.sim_backend.simulator.experiment import Experiment

Q = (0.86, 0.08, 0.04, 0.02)
DRAWS = {"attempts": "geometric:300", "late_s": "exponential:0.3", "bob_late_s": "uniform:0:0.4"}
ATTEMPTS, LATE = {"column": "attempts", "scale": 1e-3}, {"column": "late_s"}
BOTH = {"column": ["alice_late_s", "bob_late_s"], "scale": 0.5, "offset": 0.05}
LIFETIMES = {
    "alice": {"t1_s": [0.6, 1.5, 1.0], "t2_s": [1.1, 0.7, 0.5]},
    "bob": {"t1_s": [2.0, 0.5, 0.8], "t2_s": [0.9, 0.8, 1.5]},
}


def waiting(alice, bob, others=None):
    return {
        side: (others or {}).get(side, {}) | LIFETIMES[side] | {"wait_s": waits}
        for side, waits in (("alice", alice), ("bob", bob))
    }


def sampled(count, **settings):
    """Return each trial's outcome, numbered as the oracle's are, and both nodes' columns."""
    source = Source(**{"draws": DRAWS, "circuits": "double-zx"} | settings)
    nodes = {side: source.sample(side, 0, count) for side in ("alice", "bob")}
    columns = {f"{side}_{name}": each for side in nodes for name, each in nodes[side].items()}
    return np.column_stack([columns[name] for name in COLUMNS]) @ 2 ** np.arange(5, -1, -1), columns


def agree(outcomes, truth):
    seen, possible = np.bincount(outcomes, minlength=64), truth.chances > 1e-12
    return not seen[~possible].any() and fits(seen[possible], truth.chances[possible])


@pytest.mark.parametrize("case", CIRCUIT)
def test_without_waits_the_oracle_gives_the_known_values(case):
    truth = mean_truth("double-zx", case["q"], NOISE if case["noisy"] else {}, {})
    assert truth.chances.reshape(4, 2, 4, 2)[:, 0, :, 0].ravel() == pytest.approx(case["outcomes"])
    assert truth.kept == pytest.approx(case["distilled"])
    assert truth.success == pytest.approx(case["cells"][0])


def test_the_oracle_weights_each_trials_kept_pair_by_its_chance_to_pass():
    waits = np.array([[0.0, 2.0], [0.1, 0.9], [0.0, 0.0]])
    flips = (1 - np.exp(-waits.T)) / 2
    cells, kept = np.swapaxes(
        [PauliModel({"bob": {"memory_dephasing": each}})(Q) for each in flips], 0, 1
    )
    for frame in (0, 0b100111, [9, 62]):  # without T1 or misreads, a herald changes nothing
        truth = mean_truth("double-zx", Q, {"bob": {"t2_s": 1}}, {"bob": waits}, frame)
        assert truth.success == pytest.approx(cells[:, 0].mean())
        assert truth.kept == pytest.approx(np.average(kept, axis=0, weights=cells[:, 0]))


def test_the_oracle_relaxes_as_the_kraus_operators_of_a_fixed_wait_do():
    waits, pair = {"alice": [0.3, 0.2, 0.1], "bob": [0.1, 0.5, 0.2]}, rotated(bell_mixture(Q), 0.7)
    noise = waiting(*waits.values(), NOISE)
    experiment = Experiment(BUILT_IN.named("double-yz+x"), Noise.from_dict(noise))
    fixed = experiment.probabilities([pair]).ravel()
    assert mean_truth("double-yz+x", pair, noise, waits).chances == pytest.approx(fixed, abs=1e-12)


def test_each_trial_has_its_own_waits_and_neither_the_mean_nor_another_pairs():
    noise = waiting([ATTEMPTS, LATE, 0], [ATTEMPTS, 0, 0])
    outcomes, columns = sampled(120_000, q=Q, noise=noise, circuits="double-zx+x")
    first, second = columns["alice_attempts"] / 1000, columns["alice_late_s"]

    def fit(rows, first, second):
        waits = {"alice": [first[rows], second[rows], 0], "bob": [first[rows], 0, 0]}
        return agree(outcomes[rows], mean_truth("double-zx+x", Q, noise, waits))

    for rows in (first < second, first >= second):
        assert fit(rows, first, second)
        assert not fit(rows, second, first)
        assert not fit(rows, *(np.full(len(rows), each[rows].mean()) for each in (first, second)))
        assert not fit(rows, np.roll(first, 1), np.roll(second, 1))


def test_every_circuit_waits_by_its_familys_list_at_both_nodes_before_the_other_noise():
    by_family = {"double": [ATTEMPTS, LATE, 0.1], "single": [BOTH, 0.05], "direct": [ATTEMPTS]}
    noise = waiting(by_family, [0.2, ATTEMPTS, LATE], NOISE)
    pair = rotated(rotated(bell_mixture(Q), 0.5), 0.4, "Y")
    mix = dict.fromkeys(NAMES, 1)
    outcomes, columns = sampled(200_000, density_matrix=pair, noise=noise, circuits=mix)
    for name in NAMES:
        rows = columns["alice_circuit"] == circuit_number(name)
        tries, late, bobs = (
            columns[each][rows] for each in ("alice_attempts", "alice_late_s", "bob_late_s")
        )
        alice = {
            "double": [tries / 1000, late, 0.1],
            "single": [0.05 + (late + bobs) / 2, 0.05],
            "direct": [tries / 1000],
        }[name[:6]]
        waits = {"alice": alice, "bob": [0.2, tries / 1000, bobs][-len(alice) :]}
        assert agree(outcomes[rows], mean_truth(name, pair, noise, waits)), name


def test_a_wait_acts_on_the_pair_as_it_was_heralded():
    noise = waiting([ATTEMPTS, LATE, 0], [ATTEMPTS, 0, 0])
    settings = {"q": Q, "noise": noise, "heralds": ["phi+", "psi-", "psi-"], "state": "phi-"}
    outcomes, columns = sampled(100_000, circuits="double-zx+z", **settings)
    frames, counts = np.unique(columns["alice_frame"], return_counts=True)
    assert fits(counts, np.array([1, 2, 2, 4, 2, 4, 4, 8]) / 27)
    for frame in frames:
        rows = columns["alice_frame"] == frame
        first, second = columns["alice_attempts"][rows] / 1000, columns["alice_late_s"][rows]
        waits = {"alice": [first, second, 0], "bob": [first, 0, 0]}
        assert agree(outcomes[rows], mean_truth("double-zx+z", Q, noise, waits, frame ^ 0b010101))


def test_waits_combine_with_phases_changes_and_later_calibrations():
    noise = [
        {"bob": {"t2_s": 1, "wait_s": [0, 0, ATTEMPTS]}},
        {"from_id": 100_000, "alice": {"t1_s": 0.2, "wait_s": [0, 0, LATE]}},
    ]
    changes = [{"start": 50_000, "q": (0.1, 0.9, 0, 0)}]
    settings = {"q": (1, 0, 0, 0), "changes": changes, "phase_rad": 0.5, "common_phase_rad": 0.4}
    _, columns = sampled(150_000, circuits="direct-x", noise=noise, **settings)
    seen = (1.0 - 2 * (columns["alice_z"] ^ columns["bob_z"])).reshape(3, -1)
    by_bob = np.exp(-columns["alice_attempts"] / 1000).reshape(3, -1)
    by_alice = np.exp(-columns["alice_late_s"] / 0.4).reshape(3, -1)  # T2 is twice T1
    expected = (
        np.cos(0.5) * np.exp(-0.08) * np.array([by_bob[0], -0.8 * by_bob[1], -0.8 * by_alice[2]])
    )
    assert (seen * expected).mean(axis=1) == pytest.approx((expected**2).mean(axis=1), abs=0.01)


def test_no_wait_at_all_leaves_perfect_pairs_perfect():
    noise = waiting([LATE] * 3, [LATE] * 3)
    outcomes, _ = sampled(20_000, q=(1, 0, 0, 0), noise=noise, draws={"late_s": "uniform:0:0"})
    assert set(outcomes) == {0, 0b010010, 0b100100, 0b110110}


def test_trials_that_wait_do_not_depend_on_the_batches():
    start, cuts = 2**63, [0, 1, 1, 2, 9, 500, 500, 501, 1000, 30_000]
    later = {"from_id": start + 500, **waiting([LATE, 0, BOTH], [ATTEMPTS] * 3)}
    settings = {
        "draws": DRAWS,
        "noise": [waiting([ATTEMPTS, LATE, 0], [0, 0, 0]), later],
        "heralds": ["psi+", "psi-"],
        "circuits": "double-zx:5,direct:1",
        "wander_over": 100_000,
    }
    whole, source = Source(**settings).sample("alice", start, cuts[-1]), Source(**settings)
    parts = [source.sample("alice", start + a, b - a) for a, b in itertools.pairwise(cuts)]
    for name, column in whole.items():
        assert np.array_equal(np.concatenate([part[name] for part in parts]), column)
    steady = Source(draws=DRAWS, noise=settings["noise"][0])
    assert {len(column) for column in steady.sample("alice", 7, 0).values()} == {0}


@pytest.mark.parametrize(
    ("draws", "cause"),
    [
        (None, r"bob.wait_s.*`draws`, such as late_s=geometric:300"),
        ({"later_s": "exponential:1"}, "did you mean later_s"),
        ({"late_s": "uniform:-0.1:1"}, "as low as -0.1 s"),
    ],
)
def test_a_wait_that_the_draws_cannot_give_is_refused_at_the_start(draws, cause):
    later = {"from_id": 10**9, "bob": {"t2_s": 1, "wait_s": {"direct": [LATE]}}}
    with pytest.raises(ValueError, match=cause):
        Source(draws=draws, noise=[{}, later])
