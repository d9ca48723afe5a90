import contextlib
import json
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import pytest
import zmq
import zmq.auth
from commands import ROOT, eventually, free_address
from runs import columns, make_run, remote_channel, same_columns, simulated, unique
from scripted import Scripted, rows
from version_1 import Client, plain_socket
from zmq.utils.monitor import recv_monitor_message

from distimator.acquisition import Node, Recorder, RemoteDetector, make_keys, record
from distimator.drivers import END_OF_DATA
from distimator.sim_backend import check_detector


def status(node):
    return RemoteDetector(unique("probe"), node.address).status()


def test_zeromq_changes_nothing_and_the_next_run_takes_up_the_next_row(serve, path):
    nodes = [serve(simulated(side)) for side in ("alice", "bob")]
    channel = remote_channel(*(node.address for node in nodes))
    record(channel, path, triplets=300_001)
    make_run(path.with_name("local.h5"), 300_001)
    assert same_columns(columns(path), columns(path.with_name("local.h5")))
    record(channel, path.with_name("next.h5"), triplets=3)
    assert columns(path.with_name("next.h5"))["id"].tolist() == [300_001, 300_002, 300_003]
    with pytest.raises(ConnectionRefusedError, match="given these rows to another run"):
        record(channel, path, triplets=400_000, resume=True)


def test_a_node_that_starts_late_or_restarts_loses_nothing(serve, path, tmp_path):
    address = free_address()
    alice = serve(Scripted("alice", [rows(range(100), ended=END_OF_DATA)]))
    with Node(Scripted("bob", [rows(range(40))]), tmp_path / "bob.spool", bind=address) as bob:
        recorder = Recorder(remote_channel(alice.address, address), path, triplets=100)
        eventually(lambda: recorder.progress.stored == 40)
    bob.detector.batches.append(rows(range(40, 100)))
    serve(bob.detector, "bob.spool", bind=address)
    assert recorder.wait(60)
    recorder.stop()
    assert columns(path)["id"].tolist() == list(range(100))


def test_a_node_that_comes_back_with_a_new_spool_is_never_matched(serve, path, tmp_path):
    address = free_address()
    alice = serve(Scripted("alice", [rows(range(100))]))
    with Node(Scripted("bob", [rows(range(40))]), tmp_path / "old.spool", bind=address):
        recorder = Recorder(remote_channel(alice.address, address), path)
        eventually(lambda: recorder.progress.stored == 40)
    serve(Scripted("new_bob", [rows(range(100), salt=1)]), bind=address)
    assert recorder.wait(60)
    result = recorder.stop()
    assert (result.triplets, result.origin.ended) == (40, "failed")
    assert "another spool" in result.origin.failure


def test_after_a_restart_of_the_ids_a_new_run_must_skip_the_spooled_rows(serve, path):
    alice = serve(Scripted("alice", [rows(range(50)), rows(range(20), salt=9000)]))
    bob = serve(Scripted("bob", [rows(range(90))]))
    channel = remote_channel(alice.address, bob.address)
    assert record(channel, path).origin.ended == "ids_restarted"
    again = path.with_name("again.h5")
    with pytest.raises(ConnectionRefusedError, match="`from_now`"):
        record(channel, again)
    with Recorder(channel, again, from_now=True, triplets=5) as recorder:
        for node in (alice, bob):
            node.detector.batches.append(rows(range(5)))
        assert recorder.wait(60)
    assert columns(again)["id"].tolist() == list(range(5))


def test_a_second_recorder_cannot_take_rows_from_the_first(serve, path):
    addresses = [serve(simulated(side, rate=5000)).address for side in ("alice", "bob")]
    with Recorder(remote_channel(*addresses), path) as first:
        eventually(lambda: first.progress.stored)
        second = remote_channel(*addresses, connect_timeout_s=1)
        with pytest.raises(ConnectionRefusedError, match="serving another run"):
            record(second, path.with_name("second.h5"))
        with pytest.raises(PermissionError, match="being written"):
            record(second, path, resume=True)
        thief = second.detectors["alice"]
        assert "serving another run" in thief.read(timeout_s=30).ended
        with pytest.raises(ConnectionRefusedError, match="another recorder"):
            thief.claim(first.run_id, thief.status()["spool"], 0)
    assert columns(path)["id"].tolist() == list(range(first.progress.stored))
    assert not path.with_name("second.h5").exists()


def test_a_resume_against_a_node_serving_another_run_is_refused(serve, path):
    addresses = [serve(simulated(side, rate=5000)).address for side in ("alice", "bob")]
    record(remote_channel(*addresses), path, triplets=10)
    with (
        Recorder(remote_channel(*addresses), path.with_name("other.h5")),
        pytest.raises(ConnectionRefusedError, match="serving another run"),
    ):
        record(remote_channel(*addresses), path, triplets=20, resume=True)
    assert len(columns(path)["id"]) == 10


def test_swapped_or_doubled_addresses_are_refused(serve, path):
    alice, bob = (serve(simulated(side, rate=10)).address for side in ("alice", "bob"))
    with pytest.raises(ValueError, match="given as alice says that it is 'bob'"):
        record(remote_channel(bob, alice), path)
    with pytest.raises(ValueError, match="the same node"):
        record(remote_channel(alice, alice), path)


def test_a_full_spool_reports_a_gap(serve, path):
    alice = serve(Scripted("alice", [rows(range(100_000))]), spool_mb=1)
    bob = serve(Scripted("bob", [rows(range(100_500), ended=END_OF_DATA)]))
    for batch in (rows(range(100_000, 100_200)), rows(range(100_200, 100_500), ended=END_OF_DATA)):
        eventually(lambda: not alice.detector.batches and status(alice))
        alice.detector.batches.append(batch)
    eventually(lambda: status(alice)["head"] == 100_500)
    result = record(remote_channel(alice.address, bob.address), path)
    losses = result.origin.losses
    assert (result.triplets, losses["alice"].lost, losses["bob"].unmatched) == (100_000, 500, 500)


def test_a_nearly_full_disk_at_a_node_stops_the_run_after_its_last_row(serve, path):
    alice = serve(Scripted("alice", [rows(range(70))]), min_free_mb=1e12)
    bob = serve(Scripted("bob", [rows(range(99))]))
    result = record(remote_channel(alice.address, bob.address), path)
    assert "alice: the node's disk is nearly full" in result.origin.failure
    assert len(columns(path)["id"]) == 70


def test_a_silent_partner_leaves_the_rows_in_the_spool_and_not_in_memory(serve, path):
    alice, bob = serve(simulated("alice")), serve(Scripted("bob"))
    channel = remote_channel(alice.address, bob.address)
    with Recorder(channel, path, silent_after_s=0.5) as recorder:
        (alarm,) = eventually(lambda: recorder.progress.tally.alarms)
        eventually(lambda: status(alice)["head"] > 2_000_000)
        assert channel.waiting() < 400_000
    assert alarm.message.startswith("No row came from bob")
    assert status(alice)["committed"] == 0


def test_a_port_can_be_opened_twenty_times_and_a_busy_one_is_named(serve, tmp_path):
    address, detector = free_address(), Scripted("alice")
    for _ in range(20):
        with Node(detector, tmp_path / "spool", bind=address):
            remote = RemoteDetector("remote", address)
            remote.status()
            remote.close()
            remote.close()
    serve(detector, "spool", bind=address)
    with pytest.raises(OSError, match=f"cannot listen on {address}: Address already in use"):
        serve(detector, bind=address)
    with pytest.raises(OSError, match="in use by another node"):
        serve(detector, "spool")


def test_a_run_stops_although_its_nodes_are_dead(path, tmp_path):
    with (
        Node(Scripted("a", [rows([0])]), tmp_path / "a") as a,
        Node(Scripted("b", [rows([0])]), tmp_path / "b") as b,
    ):
        channel = remote_channel(a.address, b.address)
        recorder = Recorder(channel, path)
        eventually(lambda: recorder.progress.stored)
    recorder.request_stop()
    assert recorder.wait(30)
    assert recorder.stop().triplets == 1


def test_a_node_counts_malformed_messages_and_goes_on(serve):
    node = serve(Scripted("alice", [rows(range(5))]))
    good = b'{"version": 1, "type": "hello", "number": 1}'
    bad = [
        [b""],
        [good[:-9]],
        [good + b" " * 5000],
        [good.replace(b": 1,", b": 2,")],
        [good, b"more"],
    ]
    with plain_socket(zmq.DEALER) as socket:
        socket.connect(node.address)
        for frames in bad:
            socket.send_multipart(frames)
            assert json.loads(socket.recv())["type"] == "refused"
        socket.send(b"x" * 10**6)
    assert status(node)["malformed"] == len(bad)
    assert len(RemoteDetector("remote", node.address).read(timeout_s=30)) == 5


def test_the_recorder_counts_malformed_replies_and_survives_an_oversize_one():
    def answer(request, fields, frames=()):
        header = {"version": 1, "number": request["number"], **fields}
        socket.send_multipart([peer, json.dumps(header).encode(), *frames])

    def next_request(kind):
        while True:
            while not socket.poll(0):
                assert (
                    not len(remote.read(timeout_s=0.01)) if kind == "read" else socket.poll(30_000)
                )
            peer, header = socket.recv_multipart()
            if (request := json.loads(header))["type"] == kind:
                return peer, request

    news = {"type": "rows", "cursor": 0, "lost": 0, "watermark": 0, "ended": None}
    row = [bytes(8), b"\1", b"\0", b"\xff", bytes(8)]
    with plain_socket(zmq.ROUTER) as socket, ThreadPoolExecutor() as pool:
        remote = RemoteDetector(
            "remote", f"127.0.0.1:{socket.bind_to_random_port('tcp://127.0.0.1')}"
        )
        claimed = pool.submit(remote.claim, "run", "spool", 0)
        peer, request = next_request("claim")
        answer(request, {"type": "ok"})
        claimed.result()
        peer, request = next_request("read")
        socket.send_multipart([peer, b""])
        answer(request, news, [row[0][:5], *row[1:]])
        answer(request, news | {"version": 2}, row)
        answer(request, news, [row[0], b"\2", *row[2:]])
        eventually(lambda: not len(remote.read(timeout_s=0.01)) and remote.malformed() == 4)
        answer(request, news, [bytes(5_000_000)])
        peer, request = next_request("read")
        answer(request, news, row)
        assert remote.read(timeout_s=30).z.tolist() == [1]


def test_a_node_written_from_the_protocol_page_passes_the_check_and_records(path):
    command = [sys.executable, ROOT / "examples/minimal_node.py", "tcp://127.0.0.1:*"]
    with contextlib.ExitStack() as held:
        nodes = [
            held.enter_context(subprocess.Popen(command, stdout=subprocess.PIPE, text=True))
            for _ in "ab"
        ]
        for node in nodes:
            held.callback(node.kill)
        addresses = [node.stdout.readline().strip() for node in nodes]
        assert check_detector(RemoteDetector("probe", addresses[0]), duration_s=1.5) == []
        assert record(remote_channel(*addresses), path, triplets=5000).counts.both == 5000


def test_beyond_loopback_a_node_needs_keys_or_insecure(serve):
    for bind in ("tcp://0.0.0.0:5555", "*:5555", "tcp://[::]:5555", "tcp://eth0:5555"):
        with pytest.raises(ValueError, match="`insecure`"):
            serve(Scripted(unique("alice")), bind=bind)


@pytest.mark.filterwarnings("error")
def test_only_a_listed_key_can_read_or_acknowledge(serve, tmp_path):
    make_keys(tmp_path, ["alice", "recorder", "stranger"])
    node = serve(
        Scripted("alice", [rows(range(5))]),
        key=tmp_path / "alice.key_secret",
        allow=[tmp_path / "recorder.key"],
    )

    def keys(name):
        return {"key": tmp_path / f"{name}.key_secret", "node_key": tmp_path / "alice.key"}

    def connect(socket, name):
        if name:
            pair = zmq.auth.load_certificate(keys(name)["key"])
            socket.curve_publickey, socket.curve_secretkey = pair
            socket.curve_serverkey = zmq.auth.load_certificate(keys(name)["node_key"])[0]
        socket.connect(node.address)
        return Client(socket)

    def release_as(name, committed):
        """Send the owner's own request, so that only the key decides. Return whether it got in."""
        with plain_socket(zmq.DEALER) as socket, socket.get_monitor_socket() as events:
            client = connect(socket, name)
            client.send("release", run="a", session="s", committed=committed, restarted=False)
            events.rcvtimeo, event = 30_000, None
            while event not in (zmq.EVENT_HANDSHAKE_SUCCEEDED, zmq.EVENT_DISCONNECTED):
                event = recv_monitor_message(events)["event"]
            admitted = event == zmq.EVENT_HANDSHAKE_SUCCEEDED
            return admitted and socket.recv_json()["type"] == "ok"

    recorder = RemoteDetector("recorder", node.address, **keys("recorder"))
    assert recorder.read(timeout_s=30).id.tolist() == list(range(5))
    with plain_socket(zmq.DEALER) as socket:
        spool = recorder.status()["spool"]
        connect(socket, "recorder").ask("claim", run="a", session="s", spool=spool, cursor=0)
    assert not release_as("stranger", 5)
    assert not release_as(None, 5)
    assert recorder.status()["committed"] == 0
    assert release_as("recorder", 3)
    assert recorder.status()["committed"] == 3
    stranger = RemoteDetector("stranger", node.address, **keys("stranger"), connect_timeout_s=0.3)
    with pytest.raises(ConnectionError, match="same keys"):
        stranger.read(timeout_s=0)
    with pytest.raises(FileExistsError, match="never replaced"):
        make_keys(tmp_path)
    if sys.platform != "win32":
        assert (tmp_path / "alice.key_secret").stat().st_mode & 0o077 == 0
