import h5py
import numpy as np
import pytest
from commands import call_json
from runs import columns, make_run, same_columns, simulated

from distimator.drivers import Outcomes
from distimator.sim_backend import ReplayDetector, Source
from distimator.storage import analyze

FAULTS = {"drop": 0.02, "duplicate": 0.02, "reorder": 0.2}


def test_bits_and_faults_follow_from_seed_and_id_whatever_the_batches():
    settings = {
        "heralds": ["psi+", "psi-"],
        "changes": [{"start": 500, "end": 900, "q": (1, 0, 0, 0)}],
    }
    whole = simulated("alice", faults=FAULTS, **settings).read(timeout_s=0)[:3000]
    paced, batches = simulated("alice", faults=FAULTS, rate=20_000, **settings), []
    while sum(map(len, batches)) < 3000:
        batches.append(paced.read(timeout_s=1))
    pieces = Outcomes.concatenate(batches)[:3000]
    assert all(
        np.array_equal(getattr(whole, n), getattr(pieces, n)) for n in ("id", "z", "x", "frame")
    )
    assert not np.array_equal(
        simulated("alice", seed=2).read(timeout_s=0).z, simulated("alice").read(timeout_s=0).z
    )
    assert "simulated" in paced.get_idn()["model"]


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"density_matrix": np.eye(4)}, "trace 1"),
        ({"density_matrix": np.eye(2) / 2}, "4×4"),
        ({"density_matrix": np.diag([1.2, -0.2, 0, 0])}, "negative eigenvalue"),
        ({"density_matrix": np.triu(np.ones((4, 4))) / 4}, "Hermitian"),
        ({"changes": [{"start": 9, "end": 5, "q": (1, 0, 0, 0)}]}, "in order"),
    ],
)
def test_a_source_that_is_no_state_is_refused(settings, cause):
    with pytest.raises(ValueError, match=cause):
        Source(**settings)


def test_a_replay_through_the_live_path_gives_the_same_run(tmp_path):
    first, second = tmp_path / "first.h5", tmp_path / "second.h5"
    settings = {"heralds": ["phi+", "psi-"], "state": "psi+", "run": {"target": "psi+"}}
    original = make_run(first, 300_000, alice={"drop": 0.01}, bob={"duplicate": 0.01}, **settings)
    replayed = call_json("run", "--replay", first, "--speed", 0, "--out", second)
    assert same_columns(columns(first), columns(second))
    assert (replayed["ended"], replayed["q"]) == ("end_of_data", list(original.q))
    assert analyze(second).origin.losses == original.origin.losses


def test_a_replay_at_its_own_pace_gives_no_row_early(tmp_path):
    make_run(tmp_path / "run.h5", 1, rate=0.01)
    with h5py.File(tmp_path / "slow.h5", "x") as file:
        file.attrs["format_version"] = 1
        table = {name: column.repeat(3) for name, column in columns(tmp_path / "run.h5").items()}
        file.create_group("triplets").update(
            table | {"id": [0, 1, 2], "alice_time_ps": [0, 10**11, 10**16]}
        )
    replay = ReplayDetector("bob", str(tmp_path / "slow.h5"), speed=1)
    ids = [replay.read(timeout_s=0.3).id.tolist() for _ in range(3)]
    assert ids == [[0], [1], []]
