"""A node's own columns, through its spool and the wire to the run file."""

import contextlib
import json
import shutil
import sqlite3
import struct
import zlib
from pathlib import Path

import numpy as np
import pytest
import version_1
import version_2
from commands import eventually
from own_rows import DECLARED, MISSING, declaring, follows_ids, own_rows, same, values
from runs import columns, remote_channel
from scripted import Scripted, rows

from distimator.acquisition import Node, Recorder, RemoteDetector, record
from distimator.acquisition.node.spool import Spool
from distimator.core import InputError
from distimator.drivers import END_OF_DATA, PushDetector
from distimator.storage import RunFile

END = {"ended": END_OF_DATA}


def opened(path, **options):
    return contextlib.closing(Spool(path, **options))


def spooled(path, *batches):
    with opened(path) as spool:
        for batch in batches:
            spool.append(batch)
    return path


def test_pushed_columns_reach_the_file_beside_an_old_node_that_has_none(serve, path):
    detector = PushDetector("alice", columns=["id", "z", "x", *DECLARED])
    alice = serve(detector, circuit="double-zx")
    detector.push(own_rows(range(300), **END))
    theirs = [version_2.Row(i, 0, 0, 255, 0, 255, 0) for i in range(300) if i != 50]
    with version_2.Node(theirs) as bob:
        record(remote_channel(alice.address, bob.address), path)
    run = RunFile(path)
    assert (len(run), run.own_columns) == (299, {"alice_attempts": "<i8", "alice_wait_s": "<f8"})
    assert follows_ids(columns(path), "alice_")
    assert run.unmatched("alice")[["id", "attempts"]].tolist() == [(50, 2**60 + 50)]


@pytest.mark.parametrize("version", [version_1, version_2])
def test_an_old_recorder_gets_the_fixed_columns_and_the_node_says_so_once(serve, version, caplog):
    node = serve(declaring(DECLARED, own_rows(range(10))))
    with version.client(node.address) as client:
        eventually(lambda: client.ask("hello")["head"] == 10)
        for _ in range(2):
            got = client.read(client.ask("hello")["spool"], 0)["rows"]
            assert [row[:3] for row in got] == [(i, i % 2, i // 2 % 2) for i in range(10)]
    assert caplog.text.count("without attempts, wait_s") == 1


def test_the_recorder_is_told_of_a_bad_value_and_stores_its_trial(serve, path, caplog):
    alice = serve(declaring(["n"], rows(range(3), n=[1, "lots", 3], **END)))
    bob = serve(Scripted("bob", [rows(range(3), **END)]))
    record(remote_channel(alice.address, bob.address), path)
    assert same(columns(path)["alice_n"], np.array([1, np.nan, 3]))
    assert f"{alice.address} reports: \"n must hold numbers, got 'lots'" in caplog.text


def test_columns_may_be_declared_as_the_hardware_is_opened(serve):
    class Late(Scripted):
        can_wait = True

        def open_hardware(self):
            self.own_columns = DECLARED

    remote = RemoteDetector("remote", serve(Late("late")).address)
    eventually(lambda: remote.status()["current"])
    assert remote.own_columns == DECLARED


def test_a_node_that_restarts_with_other_columns_serves_all_until_the_old_are_stored(
    serve, tmp_path
):
    spooled(tmp_path / "spool", own_rows(range(10), ["attempts"]))
    node = serve(declaring(["wait_s"], own_rows(range(10, 20), ["wait_s"])), "spool")
    remote = RemoteDetector("remote", node.address)
    eventually(lambda: remote.status()["head"] == 20)
    remote.claim("run", remote.status()["spool"], 0)
    got, full = remote.acquire(timeout_s=60), values(range(20))
    assert remote.own_columns == DECLARED
    assert got.own["attempts"].tolist() == full["attempts"][:10].tolist() + [MISSING] * 10
    assert same(got.own["wait_s"], np.append([np.nan] * 10, full["wait_s"][10:]))
    remote.commit(10)
    assert remote.status()["own"] == {"wait_s": "<f8"}


def test_a_column_may_change_its_type_if_no_held_value_changes(tmp_path):
    path = spooled(tmp_path / "spool", rows(range(3), n=[1.0, np.nan, 3.0]))
    with opened(path, declared={"n": "<i8"}) as spool:
        assert spool.read(0, 9, {"n": "<i8"}).own["n"].tolist() == [1, MISSING, 3]


@pytest.mark.parametrize(
    ("declared", "cause"), [(["wait_s:int"], "0.25"), ([f"c{k}" for k in range(15)], "at most 16")]
)
def test_columns_that_do_not_go_with_the_held_rows_are_refused(tmp_path, declared, cause):
    path = spooled(tmp_path / "spool", own_rows(range(10)))
    with pytest.raises(InputError, match=f"cannot be served.*{cause}"):
        Node(declaring(declared), path)
    with opened(path) as spool:
        assert spool.read(0, 99).equals(own_rows(range(10)))


def test_a_new_column_ends_a_run_and_its_resume_and_the_next_run_has_the_rest(
    serve, path, tmp_path
):
    bob = serve(Scripted("bob", [rows(range(200))]))
    with contextlib.ExitStack() as first:
        before = declaring(["wait_s"], own_rows(range(100), ["wait_s"]))
        address = first.enter_context(Node(before, tmp_path / "alice")).address
        with Recorder(remote_channel(address, bob.address), path) as recorder:
            eventually(lambda: len(RunFile(path)) == 100)
            first.close()
            serve(declaring(DECLARED, own_rows(range(100, 200))), "alice", bind=address)
            assert recorder.wait(60)
    assert "lacks their column attempts" in RunFile(path).progress.failure
    before = path.read_bytes()
    with pytest.raises(InputError, match="alice now has the column attempts"):
        record(remote_channel(address, bob.address), path, resume=True)
    assert (path.read_bytes() == before, len(RunFile(path).unmatched("bob"))) == (True, 0)
    record(remote_channel(address, bob.address), later := path.with_name("later.h5"), triplets=100)
    assert columns(later)["id"].tolist() == list(range(100, 200))
    assert follows_ids(columns(later), "alice_")


def test_a_committed_spool_of_version_3_opens_whole(tmp_path):
    """It has 40 rows without own columns, 30 with attempts, two losses, and 30 with both."""
    shutil.copy(Path(__file__).with_name("format_3.spool"), tmp_path / "spool")
    with opened(tmp_path / "spool") as spool:
        assert (spool.state.run, spool.state.committed, spool.state.head) == ("tuesday", 5, 102)
        first, second = spool.read(5, 999), spool.read(70, 999)
    assert first.with_own({}).equals(rows(range(5, 70)))
    assert first.own["attempts"].tolist() == [MISSING] * 35 + [*values(range(40, 70))["attempts"]]
    assert np.isnan(first.own["wait_s"]).all()
    assert (second.lost, second.equals(own_rows(range(72, 102)))) == (2, True)


def written_by_hand(path, **table):
    """One record, as docs/reference/nodes.md describes it. Each column is a type and its values."""
    zeros = ("u1", [0, 0, 0])
    table = {**table, "kept": zeros, "x": zeros, "z": zeros, "time_ps": ("<i8", [4, 5, 6])}
    table |= {"id": ("<u8", [0, 1, 2])}
    data = b"".join(np.array(column, dtype).tobytes() for dtype, column in table.values())
    state = dict.fromkeys(("committed", "restart_cursor", "began", "upgraded_at"), 0)
    state |= {"version": 3, "identity": "s", "run": None, "head": 3, "next_id": 3}
    state["layouts"] = [[0, [[name, dtype] for name, (dtype, _) in table.items()]]]
    text = json.dumps(state).encode()
    with contextlib.closing(sqlite3.connect(spooled(path))) as db, db:
        db.execute("UPDATE state SET json = ?", (b"%08x %s" % (zlib.crc32(text), text),))
        checksum = zlib.crc32(struct.pack("<qq", 3, 0) + b"0" + data)
        db.execute("INSERT INTO batches VALUES (3, 0, '0', ?, ?)", (data, checksum))
    return path


def test_a_spool_is_read_by_its_stated_names_and_types(tmp_path):
    wide = {"circuit": ("<u2", [65535, 9, 0]), "frame": ("<u2", [63, 65535, 1])}
    with opened(written_by_hand(tmp_path / "spool", **wide)) as spool:
        spool.append(rows([3]))
        got = spool.read(0, 9)
    assert (got.circuit.tolist(), got.frame.tolist()) == ([255, 9, 0, 255], [63, 255, 1, 255])
    assert (got.id.tolist(), got.time_ps.tolist()) == ([0, 1, 2, 3], [4, 5, 6, 30])


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"frame": ("<u2", [0, 256 + 5, 0])}, "frame has the value 261"),
        ({"circuit": ("<u2", [0, 255, 0])}, "circuit has the value 255"),
        ({"m2": ("u1", [0, 1, 0])}, "'m2'"),
        ({"n": (">f8", [0, 1, 0])}, "'>f8'"),
    ],
)
def test_a_spool_with_what_cannot_be_held_is_refused_and_left_alone(tmp_path, change, cause):
    plain = dict.fromkeys(("frame", "circuit"), ("u1", [0, 0, 0]))
    path = written_by_hand(tmp_path / "spool", **plain | change)
    before = path.read_bytes()
    with pytest.raises(InputError, match=cause):
        Spool(path)
    assert path.read_bytes() == before
