"""A node keeps serving whatever its adapter and its disk do."""

import json
import math
import shutil
import signal
import subprocess
import threading

import pytest
from commands import call, call_json, eventually, started
from qcodes.instrument import Instrument
from runs import columns, remote_channel, unique
from scripted import Scripted, rows

from distimator.acquisition import Node, Recorder, RemoteDetector, record
from distimator.core import InputError
from distimator.drivers import END_OF_DATA, PushDetector
from distimator.estimator import circuit_number


def probe(node, **options):
    return RemoteDetector(unique("probe"), node.address, **options)


def drain(remote):
    """Read to the end. Return the ids, how many trials were lost, and why it ended."""
    ids, lost = [], 0
    while True:
        batch = remote.read(timeout_s=60)
        ids, lost = ids + batch.id.tolist(), lost + batch.lost
        if batch.ended:
            return ids, lost, batch.ended


class Blocking(Scripted):
    """An event among its batches blocks the read, and an exception is raised."""

    def read(self, *, timeout_s):
        batch = super().read(timeout_s=timeout_s)
        if isinstance(batch, BaseException):
            raise batch
        if isinstance(batch, threading.Event):
            batch.wait(120)
            return self.read(timeout_s=timeout_s)
        return batch


def test_a_run_goes_on_while_an_adapter_blocks_and_after_it(serve, path):
    timeout = threading.Event()
    alice = serve(Blocking("alice", [rows(range(40)), timeout, rows(range(40, 100))]))
    bob = serve(Scripted("bob", [rows(range(100))]))
    with Recorder(remote_channel(alice.address, bob.address), path, triplets=100) as recorder:
        eventually(lambda: recorder.progress.stored == 40)
        with pytest.raises(TimeoutError, match="does not answer"):
            probe(alice, connect_timeout_s=3).id_frontier()
        timeout.set()
        assert recorder.wait(60)
    assert columns(path)["id"].tolist() == list(range(100))


@pytest.mark.parametrize(
    "fault",
    [OSError("VISA timeout"), SystemExit(1), "not rows", rows([], lost=2**70)],
    ids=lambda f: type(f).__name__,
)
def test_the_rows_before_an_adapter_fails_are_served(serve, fault):
    ids, lost, ended = drain(probe(serve(Blocking("alice", [rows(range(9)), fault]))))
    assert (ids, lost) == (list(range(9)), 0)
    assert ended.startswith("the detector failed with")


def test_a_node_takes_its_last_rows_as_it_stops(serve, tmp_path):
    with Node(detector := Scripted("alice"), tmp_path / "spool") as node:
        probe(node).status()
        detector.batches.append(rows(range(7)))
    assert drain(probe(serve(Scripted("next", [rows([], ended=END_OF_DATA)]), "spool")))[0] == [
        *range(7)
    ]


@pytest.mark.parametrize("kind", [PushDetector, Scripted])
def test_close_all_leaves_a_node_serving_its_rows(serve, kind):
    node = serve(detector := kind("alice"), side="alice")
    detector.push(rows(range(5))) if kind is PushDetector else detector.batches.append(
        rows(range(5))
    )
    eventually(lambda: probe(node).status()["head"])
    Instrument.close_all()
    assert drain(probe(node)) == (list(range(5)), 0, "the instrument was closed")
    assert probe(node).status()["snapshot"]["metadata"]["side"] == "alice"


def test_closing_the_recorders_instruments_frees_the_nodes(serve, path):
    nodes = [serve(Scripted(side, [rows(range(30))])) for side in ("alice", "bob")]
    channel = remote_channel(*(node.address for node in nodes))
    recorder = Recorder(channel, path)
    eventually(lambda: recorder.progress.stored == 30)
    for instrument in (*channel.detectors.values(), channel):
        instrument.close()
    assert recorder.wait(60)
    assert recorder.stop().triplets == 30
    for node in nodes:
        eventually(lambda node=node: not probe(node).status()["claimed"])
        assert probe(node).status()["committed"] == 30


@pytest.mark.posix
@pytest.mark.parametrize("restarted", [False, True])
def test_rows_that_a_full_disk_refuses_are_served_or_counted(serve, tmp_path, restarted):
    import resource

    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    detector = Scripted("alice", [rows(range(40_000))])
    with Node(detector, tmp_path / "spool") as node:
        remote = probe(node)
        eventually(lambda: remote.status()["head"])
        room = (tmp_path / "spool").stat().st_size + 100_000
        resource.setrlimit(resource.RLIMIT_FSIZE, (room, limits[1]))
        try:
            detector.batches.append(rows(range(40_000, 65_000)))
            assert "cannot write its spool" in eventually(lambda: remote.status()["ended"])
            shutil.copy(tmp_path / "spool", tmp_path / "killed")
            if not restarted:
                remote.claim("run", remote.status()["spool"], 0)
                assert drain(remote)[:2] == (list(range(65_000)), 0)
                remote.commit(65_000)
                assert remote.status()["committed"] == 65_000
        finally:
            resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    if restarted:
        for spool, kept in (("killed", 40_000), ("spool", 65_000)):
            again = serve(Scripted(unique("alice"), [rows([], ended=END_OF_DATA)]), spool)
            assert drain(probe(again))[:2] == (list(range(kept)), 65_000 - kept)


@pytest.mark.posix
def test_a_node_outlives_its_terminal_and_stops_although_its_adapter_hangs(tmp_path):
    (tmp_path / "hanging.py").write_text(
        "import threading\n"
        "from distimator.drivers import Detector, Outcomes\n"
        "class Hanging(Detector):\n"
        "    def read(self, *, timeout_s):\n"
        "        if self.rows():\n"
        "            threading.Event().wait()\n"
        "        return Outcomes(id=[7], z=[1], x=[0])\n"
    )
    (tmp_path / "station.yaml").write_text("instruments:\n  counter:\n    type: hanging.Hanging\n")
    options = ["--station", "station.yaml", "--side", "bob", "--circuit", "direct-x"]
    with started(
        "node", *options, "--bind", "127.0.0.1:*", "--json", cwd=tmp_path, stderr=subprocess.PIPE
    ) as node:
        address = json.loads(node.stdout.readline())["address"]
        node.stderr.close()
        node.send_signal(signal.SIGHUP)
        remote = RemoteDetector("remote", address)
        batch = remote.read(timeout_s=60)
        assert remote.status()["snapshot"]["metadata"]["side"] == "bob"
        assert (batch.id.tolist(), batch.circuit.tolist()) == ([7], [circuit_number("direct-x")])
        node.terminate()
        assert node.wait(60) == 0
    assert not (tmp_path / "counter.spool-journal").exists()


def test_the_nodes_of_a_lost_run_are_freed_and_keep_their_rows(serve, path):
    nodes = [serve(Scripted(unique(side), [rows(range(50))])) for side in ("alice", "bob")]
    for node in nodes:
        lost_run = probe(node)
        lost_run.claim("lost", lost_run.status()["spool"], 0)
        lost_run.commit(20)
    channel = remote_channel(*(node.address for node in nodes))
    with pytest.raises(ConnectionRefusedError, match="distimator free"):
        record(channel, path)
    freed = call_json("free", "--alice", nodes[0].address, "--bob", nodes[1].address)
    assert freed == {"rows": {"alice": 30, "bob": 30}}
    with Recorder(channel, path) as recorder:
        eventually(lambda: recorder.progress.stored == 30)
        refused = call("free", "--alice", nodes[0].address, "--connect-timeout", 1)
    assert (refused.code, "a recorder is recording" in refused.err) == (1, True)
    assert columns(path)["id"].tolist() == list(range(20, 50))


def test_swapped_addresses_are_caught_by_side_or_by_name(serve, path):
    told = [serve(Scripted(unique("counter")), side=side) for side in ("bob", "alice")]
    named = [serve(Scripted(side)) for side in ("bob", "alice")]
    for nodes, message in ((told, "given as alice says that it is 'bob'"), (named, "swap")):
        with pytest.raises(InputError, match=message):
            record(remote_channel(*(node.address for node in nodes)), path, duration_s=1)


@pytest.mark.parametrize("value", [math.nan, -1])
@pytest.mark.parametrize("name", ["spool_mb", "min_free_mb"])
def test_a_size_must_be_a_number_that_is_not_negative(serve, name, value):
    with pytest.raises(InputError, match=name):
        serve(Scripted("alice"), **{name: value})
    flag = f"--{name.replace('_', '-')}"
    done = call("node", "--simulate", "--side", "alice", f"{flag}={value}")
    assert (done.code, flag in done.err) == (2, True)
