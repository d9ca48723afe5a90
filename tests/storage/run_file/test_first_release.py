"""Files made by release 0.1.0.

format_1.h5 is a closed run with segments, notes, noise and unmatched rows. format_1_killed.zip is a
run that was killed at id 1,500, and the spools of its two nodes, which had gone on to id 2,000.
"""

import shutil
import zipfile
from pathlib import Path

import h5py
import numpy as np
import pytest
from commands import call, call_json
from runs import columns, count_by_hand, remote_channel, simulated
from scripted import Scripted

from distimator.acquisition import Node, record
from distimator.drivers import CoincidenceChannel
from distimator.storage import RunFile, analyze, recover

CLOSED = Path(__file__).with_name("format_1.h5")


def killed_runs_rows(stop):
    ids = np.array([k for k in range(stop) if k % 100 != 50])  # Alice had no row for those
    return {
        "id": ids,
        "alice_z": ids % 2,
        "alice_x": ids // 2 % 2,
        "bob_z": ids % 2 ^ (ids % 11 == 0),
        "bob_x": ids // 2 % 2 ^ (ids % 13 == 0),
        "alice_time_ps": ids * 1000,
        "bob_time_ps": ids * 1000 + 1,
        **dict.fromkeys(["frame", "circuit", "alice_kept", "bob_kept"], ids * 0),
    }


def holds(table, expected):
    return all(np.array_equal(table[name], column) for name, column in expected.items())


@pytest.fixture
def killed(tmp_path):
    with zipfile.ZipFile(CLOSED.with_name("format_1_killed.zip")) as archive:
        archive.extractall(tmp_path)
    return tmp_path / "run.h5"


def test_a_closed_run_opens_whole():
    run, result = RunFile(CLOSED), analyze(CLOSED)
    table = run.to_pandas()
    assert (len(table), table.id.sum()) == (900, 413_932)
    assert all((table[name] == column).all() for name, column in columns(CLOSED).items())
    assert (run.target, run.delta, run.header.simulated) == ("psi+", 0.05, True)
    assert run.noise.to_dict() == {"bob": {"readout_z": [0.95, 0.995]}}
    assert result.counts.cells == (277, 94, 85, 44)
    assert result.counts == run.progress.tally.estimate().counts
    assert result.q_uncorrected[0] == pytest.approx(0.76397, abs=2e-5)  # as 0.1.0 gave it
    bob = run.progress.losses["bob"]
    assert (bob.unmatched, bob.duplicate) == (22, 20)
    assert [len(run.unmatched(side)) for side in ("alice", "bob")] == [0, 42]
    assert [(each.name, each.stop, each.excluded) for each in run.segments] == [
        ("(paused)", 1, True),
        ("(stale)", 2, True),
        ("first", 502, False),
        ("(paused)", 900, True),
    ]
    kinds = ["note", "start", "segment", "segment", "segment", "alarm", "segment", "end"]
    assert [event["kind"] for event in run.events] == kinds
    assert run.events[0]["text"] == "µ-metal on"
    assert len(run.history()) == 1
    assert run.header.versions
    assert run.header.station
    assert (run.version, run.precision, run.steady_over) == (1, None, 1000)
    assert not table[["circuit", "alice_kept", "bob_kept"]].to_numpy().any()
    assert (run.history()["trials"].tolist(), set(run.unmatched("bob")["circuit"])) == (
        [500],
        {255},
    )


def test_a_killed_run_opens_whole_and_is_the_same_after_recovery(killed):
    before, expected = RunFile(killed), killed_runs_rows(1500)
    assert holds(before.to_pandas(), expected)
    assert before.unmatched("bob")["id"].tolist() == list(range(50, 1500, 100))
    assert call_json("analyze", killed)["counts"] == count_by_hand(expected)
    kept = before.header, before.events, before.history().tolist(), before.unmatched("bob").tolist()
    assert recover(killed)
    run = RunFile(killed)
    assert (run.version, run.progress.ended, holds(columns(killed), expected)) == (
        3,
        "crashed",
        True,
    )
    assert (run.header, run.events, run.history().tolist(), run.unmatched("bob").tolist()) == kept


def test_a_killed_run_resumes_with_its_spools(killed):
    with (
        Node(Scripted("alice"), killed.with_name("alice.spool")) as alice,
        Node(Scripted("bob"), killed.with_name("bob.spool")) as bob,
    ):
        channel = remote_channel(alice.address, bob.address)
        result = record(channel, killed, triplets=1980, resume=True, duration_s=60)
    assert holds(columns(killed), killed_runs_rows(2000))
    assert RunFile(killed).unmatched("bob")["id"].tolist() == list(range(50, 2000, 100))
    assert result == analyze(killed)


def test_a_closed_run_is_left_alone_by_recover_and_migrated_by_resume(tmp_path):
    path, old = shutil.copy(CLOSED, tmp_path / "run.h5"), RunFile(CLOSED)
    assert (recover(path), path.read_bytes() == CLOSED.read_bytes()) == (False, True)
    nodes = old.header.settings["simulation"]
    channel = CoincidenceChannel(
        "channel",
        *(
            simulated(s, rate=n["rate"], faults=n["faults"], **n["source"])
            for s, n in nodes.items()
        ),
    )
    same = {"target": old.target, "delta": old.delta, "noise": old.noise}
    assert record(channel, path, triplets=1500, resume=True, **same) == analyze(path)
    table = columns(path)
    assert holds({name: column[:900] for name, column in table.items()}, columns(CLOSED))
    assert (RunFile(path).version, len(set(table["id"]))) == (3, 1500)


def test_a_flipped_bit_in_the_last_commit_of_a_closed_run_costs_no_row(tmp_path):
    path = shutil.copy(CLOSED, tmp_path / "run.h5")
    with h5py.File(path, "r+") as file:
        file[f"checkpoint/{RunFile(CLOSED).checkpoint.number % 2}"][40] ^= 1
    damaged = path.read_bytes()
    assert "distimator recover" in call("analyze", path).err
    done = call_json("recover", path)
    assert (done["triplets"], Path(done["original"]).read_bytes() == damaged) == (900, True)
    assert holds(columns(path), columns(CLOSED))
    assert (
        analyze(path).counts
        == analyze(CLOSED).counts
        == RunFile(path).recount().tally().estimate().counts
    )
