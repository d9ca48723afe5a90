"""The columns that a simulated node draws."""

import numpy as np
import pytest
from commands import call
from oracles import fits
from runs import simulated
from scipy import stats

from distimator.sim_backend import SimulatedTagDetector, Source

DRAWS = {"attempts": "geometric:3", "wait_s": "exponential:0.06", "bob_wait_s": "uniform:-1:3"}


def test_each_kind_has_its_distribution_and_is_independent_of_all_else():
    source = Source(draws=DRAWS | {"twin_s": "exponential:0.06", "once": "geometric:1"})
    alice, bob = (source.sample(side, 0, 100_000) for side in ("alice", "bob"))
    seen = np.bincount(np.minimum(alice["attempts"], 12))
    assert seen[0] == 0
    assert fits(seen[1:], [*stats.geom.pmf(range(1, 12), 1 / 3), stats.geom.sf(11, 1 / 3)])
    assert stats.kstest(alice["wait_s"], stats.expon(scale=0.06).cdf).pvalue > 1e-6
    assert stats.kstest(bob["wait_s"], stats.uniform(-1, 4).cdf).pvalue > 1e-6
    assert set(alice["once"]) == {1}
    columns = [*(alice[name] for name in ("z", "attempts", "wait_s", "twin_s")), bob["wait_s"]]
    assert np.corrcoef(columns) == pytest.approx(np.eye(5), abs=0.015)


def test_a_column_follows_from_seed_name_and_id_and_changes_no_bit():
    first = Source(draws=DRAWS, seed=1).sample("alice", 0, 1000)
    other = Source(draws={"more": "uniform:0:1", "alice_wait_s": DRAWS["wait_s"]}, seed=1)
    assert np.array_equal(other.sample("alice", 333, 667)["wait_s"], first["wait_s"][333:])
    assert (Source(draws=DRAWS, seed=2).sample("alice", 0, 1000)["wait_s"] != first["wait_s"]).all()
    for name, column in Source(seed=1).sample("alice", 0, 1000).items():
        assert np.array_equal(column, first[name])


def test_each_detector_declares_and_gives_its_own_columns():
    alice, bob = (simulated(side, draws=DRAWS) for side in ("alice", "bob"))
    assert (alice.own_columns, bob.own_columns) == (("attempts:int", "wait_s"), ("wait_s",))
    types = {name: column.dtype.str for name, column in alice.read(timeout_s=0).own.items()}
    assert types == {"attempts": "<i8", "wait_s": "<f8"}
    assert bob.metadata["simulation"]["source"]["draws"] == DRAWS
    plain = simulated("bob", draws={"attempts": "geometric:3"})
    assert (plain.own_columns, plain.read(timeout_s=0).own) == ((), {})


def test_columns_stay_with_their_rows_under_every_fault():
    faults = {"drop": 0.1, "duplicate": 0.1, "reorder": 0.3, "slip": 500, "reset": 900}
    clean = simulated("alice", draws=DRAWS).read(timeout_s=0)
    spoiled = simulated("alice", draws=DRAWS, faults=faults).read(timeout_s=0)
    true_rows = clean[np.searchsorted(clean.time_ps, spoiled.time_ps)]
    assert set(true_rows.id.astype(int) - spoiled.id.astype(int)) == {0, -1, 899}
    for name in ("z", "attempts", "wait_s"):
        assert np.array_equal(spoiled.columns()[name], true_rows.columns()[name])


@pytest.mark.parametrize(
    ("draws", "cause"),
    [
        ("attempts=geometric:3", "must map names to kinds"),
        ({"n": "poisson:3"}, "geometric:MEAN.*got 'poisson:3'"),
        *(
            ({"n": kind}, "'n' must be")
            for kind in (
                *("geometric:0.5", "geometric", "geometric:1e30", "geometric:3:4", 300),
                *("exponential:0", "exponential:nan", "exponential:long", "uniform:2:1"),
            )
        ),
        ({"z": "geometric:3"}, "has a meaning"),
        ({"n:int": "exponential:3"}, "plain name"),
        ({"n": "geometric:3", "alice_n": "geometric:4"}, "declared twice"),
        ({f"n{k}": "geometric:3" for k in range(17)}, "at most 16"),
    ],
)
def test_a_wrong_draw_is_named(draws, cause):
    with pytest.raises(ValueError, match=cause):
        Source(draws=draws)


def test_time_tags_refuse_columns_that_they_would_lose():
    with pytest.raises(ValueError, match="cannot carry the columns of `draws`"):
        SimulatedTagDetector("bob", source={"draws": {"attempts": "geometric:3"}})


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("--simulate --draw attempts", "like attempts=geometric:300"),
        ("--simulate --draw n=geometric:0", "in --draw, 'n' must be"),
        ("--simulate --draw n=geometric:2 --draw n=geometric:3", "'n' twice"),
        ("--simulate --draw n=geometric:2 --noise memory.yaml", "--draw, such as tries="),
        ("--replay old.h5 --draw n=geometric:2", "--draw is for the simulator"),
        ("--replay old.h5 --true-noise memory.yaml", "--true-noise is for the simulator"),
    ],
)
def test_the_command_line_names_its_own_flag(flags, cause, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "memory.yaml").write_text("bob: {t2_s: 1, wait_s: [{column: tries}, 0, 0]}")
    done = call("run", *flags.split())
    assert (done.code, cause in done.err) == (2, True), done.err
