"""Sources that change with time, and the bits that a seed stands for."""

import hashlib
import itertools

import numpy as np
import pytest

from distimator.sim_backend import SimulatedDetector, Source, TagSource

NOISE = {
    "alice": {
        "cnot_depolarizing": 0.02,
        "memory_dephasing": [0.03, 0.01, 0],
        "readout_z": [0.95, 0.995],
    },
    "bob": {"memory_depolarizing": [0.04, 0.02, 0.01], "readout_x": [0.97, 0.99]},
}
MATRIX = [[0.5, 0, 0, ".3+.2j"], [0, 0.1, 0, 0], [0, 0, 0, 0], [".3-.2j", 0, 0, 0.4]]
RAMPS = [
    {"start": 2000, "end": 90_000, "q": [0.7, 0.1, 0.15, 0.05]},
    {"start": 100_000, "end": 100_009, "q": [1, 0, 0, 0]},
]
GOOD, POOR = (0.92, 0.08, 0, 0), (0.62, 0.38, 0, 0)
SAG = {"q": GOOD, "changes": [{"start": 0, "end": 64, "q": POOR}], "repeat_every": 64}


def digest(*columns):
    return hashlib.sha256(np.concatenate(columns).astype("<i8").tobytes()).hexdigest()[:16]


def xx(count, **settings):
    source = Source(circuits="direct-x", **settings)
    return 1.0 - 2 * (source.sample("alice", 0, count)["z"] ^ source.sample("bob", 0, count)["z"])


@pytest.mark.parametrize(
    ("settings", "released"),
    [
        ({}, "5147f79d777fac81"),
        ({"q": [1, 0, 0, 0], "seed": 1}, "558bf8d2af5be564"),
        (
            {"heralds": ["psi-", "psi+", "psi+"], "state": "phi-", "noise": NOISE, "seed": 2**32},
            "fa0afa96259a10e5",
        ),
        ({"density_matrix": MATRIX, "noise": NOISE, "changes": RAMPS}, "4f3825a4ff225960"),
    ],
)
def test_a_seed_gives_the_bits_that_it_gave_in_the_first_release(settings, released):
    nodes = [Source(**settings).sample(side, 1000, 200_000) for side in ("alice", "bob")]
    assert list(nodes[0]) == ["z", "x", "frame"]
    assert digest(*nodes[0].values(), *nodes[1].values()) == released


def test_a_seed_gives_a_mix_the_bits_that_it_gave_in_the_second_release():
    mix = "double-zx+,double-yz,double-xy+y,single+,direct"
    settings = {"heralds": ["psi+", "phi-"], "phase_rad": 0.3, "common_phase_rad": 0.4}
    source = Source(circuits=mix, density_matrix=MATRIX, noise=NOISE, **settings)
    alice, bob = (source.sample(side, 0, 50_000) for side in ("alice", "bob"))
    assert digest(*alice.values(), *bob.values()) == "3d4410a2dbeecd18"


def test_a_seed_gives_the_tags_and_faults_that_it_gave_in_the_first_release():
    hardware = {"jitter_ps": 200, "efficiency": 0.9, "dark_rate": 2000, "dead_time_ps": 25_000}
    source = {"heralds": ["psi+", "psi-"], "seed": 3}
    tags = TagSource("alice", source, hardware=hardware).tags(0, 20_000)
    assert digest(tags.time_ps, tags.channel) == "258db13ed6923ecb"
    faults = {"drop": 0.02, "duplicate": 0.02, "reorder": 0.2}
    rows = SimulatedDetector("bob", faults=faults).read(timeout_s=0)[:5000]
    assert digest(rows.id, rows.z, rows.x) == "474ad2444f79bea6"


def test_no_kind_of_source_depends_on_the_batches():
    settings = SAG | {"circuits": "double-zx+:5,direct:1", "wander_over": 5000, "seed": 4}
    start, cuts = 2**63, [0, 1, 1, 199, 200, 300, 400]
    whole = Source(**settings).sample("bob", start, cuts[-1])
    source = Source(**settings)
    parts = [source.sample("bob", start + a, b - a) for a, b in itertools.pairwise(cuts)]
    for name, column in whole.items():
        assert np.array_equal(np.concatenate([part[name] for part in parts]), column)


def test_a_sag_that_is_relocked_repeats_and_states_its_mean():
    by_place = xx(64 * 20_000, **SAG).reshape(-1, 32, 2).mean(axis=(0, 2))
    assert by_place == pytest.approx(0.84 - 0.6 * (np.arange(32) + 0.5) / 32, abs=0.025)
    assert Source(**SAG).mean_q(640, 6400) == pytest.approx((0.77, 0.23, 0, 0))


def test_a_dropout_lasts_from_one_step_to_the_next():
    changes = [{"start": 100, "q": (0, 1, 0, 0)}, {"start": 130, "q": (1, 0, 0, 0)}]
    assert np.flatnonzero(xx(200, q=(1, 0, 0, 0), changes=changes) < 0).tolist() == [
        *range(100, 130)
    ]


def test_a_wandering_phase_is_steady_for_a_while_and_random_in_the_long_run():
    settings = {"q": (1, 0, 0, 0), "wander_over": 10_000, "seed": 2}
    seen = xx(2_000_000, **settings).reshape(-1, 1000).mean(axis=1)
    assert np.abs(np.diff(seen)).max() < np.pi / 10 + 0.2
    assert (seen.mean(), (seen**2).mean()) == pytest.approx((0, 0.5), abs=0.15)
    fidelity = [Source(**settings).mean_q(1000 * k, 1000)[0] for k in range(60)]
    assert seen[:60] == pytest.approx(2 * np.array(fidelity) - 1, abs=0.15)


def test_the_mean_state_counts_every_phase():
    assert Source(q=(0.95, 0, 0.05, 0), common_phase_rad=10).mean_q(0, 1) == pytest.approx(
        (0.475, 0.475, 0.025, 0.025)
    )
    assert Source(q=(1, 0, 0, 0), phase_rad=2).mean_q(0, 9)[0] == pytest.approx(np.cos(1) ** 2)


def test_parameters_change_the_source_one_after_another():
    alice, bob = (SimulatedDetector(side, reports_circuit=False) for side in ("alice", "bob"))
    for node in (alice, bob):
        node.phase(np.pi)
        node.circuits("direct-x")
        node.q([1, 0, 0, 0])
    rows = alice.read(timeout_s=0)
    assert (rows.z != bob.read(timeout_s=0).z).all()
    assert set(rows.circuit) == {255}
    assert alice.metadata["simulation"]["source"] == {}


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"circuits": "double-zz"}, "there is no circuit 'double-zz'"),
        ({"repeat_every": 50}, "needs `changes`"),
        (SAG | {"repeat_every": 50}, "end by trial 50"),
        ({"wander_over": 0}, "wander_over"),
        ({"phase_rad": float("nan")}, "phase_rad"),
        ({"common_phase_rad": -1}, "common_phase_rad"),
        ({"seed": "7"}, "seed"),
        ({"heralds": "psi+"}, "list of Bell states"),
        ({"changes": [{"start": -1, "q": GOOD}]}, "start"),
        ({"changes": {"start": 1, "q": GOOD}}, "a change has the keys"),
    ],
)
def test_a_wrong_setting_is_named(settings, cause):
    with pytest.raises(ValueError, match=cause):
        Source(**settings)
