"""Random circuits of two to five pairs: the estimator, the simulator and Stim must all agree."""

import numpy as np
import pytest
from any_circuit import covers
from lab_circuits import CHECKS, random_definition, simulated_rows, stim_mix, stim_rows
from oracles import SIGNS, fits

from distimator.core import BELL_STATES
from distimator.estimator import Catalogue, Histogram, Noise, estimate
from distimator.estimator.bounds.blocks import Sample, blocks_of
from distimator.estimator.model.outcomes import outcome_chances
from distimator.sim_backend import Source

SHOTS = 40_000
DIRECT = {"direct-z": 1, "direct-x": 1, "direct-y": 1}
each_seed = pytest.mark.parametrize("seed", range(16))


def drawn(seed):
    """Return a generator, a definition, four unequal weights, and noise that differs by node."""
    rng, pairs = np.random.default_rng(seed), 2 + seed % 4

    def node():
        readouts = {f"readout_{bit}": rng.uniform(0.93, 1, 2).tolist() for bit in (*CHECKS, "kept")}
        return readouts | {
            "cnot_depolarizing": rng.uniform(0, 0.02),
            "memory_depolarizing": rng.uniform(0, 0.03, pairs).tolist(),
            "memory_dephasing": rng.uniform(0, 0.02, pairs).tolist(),
        }

    errors = rng.permutation([0.01, 0.04, 0.09])
    return rng, random_definition(rng, pairs), [0.86, *errors], {"alice": node(), "bob": node()}


def by_outcome(columns, checks):
    """Count the trials with a row for each mask of Alice's checks, and a column for Bob's."""
    alice, bob = (
        sum(columns[f"{side}_{bit}"].astype(int) << k for k, bit in enumerate(CHECKS[:checks]))
        for side in ("alice", "bob")
    )
    return np.bincount(alice * 2**checks + bob, minlength=4**checks)


def give_the_monomials(histogram, noise, q, target):
    (block,) = blocks_of([Sample(histogram.cells(target), Noise(**noise))])
    errors = np.sqrt(block.counts @ block.scores**2) / block.trials
    monomials = ((q @ SIGNS)[1:] ** block.model.powers).prod(axis=1)
    return (np.abs(block.observed - monomials) < 5 * errors).all()


@each_seed
def test_the_three_give_the_same_frequencies(seed):
    _, definition, q, noise = drawn(seed)
    circuit = Catalogue.of({"drawn": definition}).named("drawn")
    chances = outcome_chances(circuit, (q @ SIGNS)[1:], Noise(**noise)).ravel()
    source = Source(q=q, noise=noise, circuits="drawn", define={"drawn": definition}, seed=seed)
    by_stim, *_ = stim_rows(definition, q, shots=SHOTS, noise=noise, seed=seed)
    for columns in (by_stim, simulated_rows(source, SHOTS)):
        seen = by_outcome(columns, circuit.checks)
        assert fits(seen, chances)
        assert not fits(seen, outcome_chances(circuit, (q @ SIGNS)[1:], Noise()).ravel())


@each_seed
def test_the_scores_undo_any_heralds_and_target(seed):
    rng, definition, q, noise = drawn(seed)
    define, pairs = {"drawn": definition}, definition["pairs"]
    frame, target = int(rng.integers(4**pairs)), int(rng.integers(4))
    made = frame ^ sum(target << 2 * k for k in range(pairs))
    by_stim, *_ = stim_rows(definition, q, shots=SHOTS, frame=made, noise=noise, seed=seed)
    by_stim |= {"frame": np.full(SHOTS, frame), "circuit": "drawn"}
    settings = {"state": BELL_STATES[target], "heralds": ["phi-", "psi+"], "seed": seed}
    source = Source(q=q, noise=noise, circuits="drawn", define=define, **settings)
    for columns in (by_stim, simulated_rows(source, SHOTS)):
        histogram = Histogram.of(**columns, define=define)
        assert give_the_monomials(histogram, noise, q, BELL_STATES[target])
        assert not give_the_monomials(histogram, {}, q, BELL_STATES[target])


@each_seed
def test_the_bounds_cover_the_state_and_the_pair_that_stim_keeps(seed):
    _, definition, q, noise = drawn(seed)
    _, passed, left = stim_rows(definition, q, shots=10 * SHOTS, noise=noise, seed=seed)
    kept = np.bincount(left[passed], minlength=4) / passed.sum()
    define, shares = {"drawn": definition}, {f"drawn+{basis}": 2 for basis in "zxy"} | DIRECT
    source = Source(q=q, noise=noise, circuits=shares, define=define, seed=seed)
    for method, columns in (
        ("exact", stim_mix(define, shares, q, trials=SHOTS, noise=noise, seed=seed)),
        ("anytime", simulated_rows(source, SHOTS)),
    ):
        histogram = Histogram.of(**columns, define=define)
        result = estimate(
            histogram, method=method, noise=Noise(**noise), circuits=shares, delta=1e-4
        )
        assert (result.status, result.warnings) == ("ok", ())
        assert covers(result, q)
        assert covers(result.distilled, kept)
        assert covers(result.measured.kept, kept)
        assert result.distilled.success_low < passed.mean() < result.distilled.success_high
        assert result.measured.success.low < passed.mean() < result.measured.success.high
        assert not covers(result, np.take(q, [0, 2, 3, 1]))
