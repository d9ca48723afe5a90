"""Release 0.1.0's nodes, clients and spools go on working."""

import shutil
from pathlib import Path

import pytest
import version_1
from commands import eventually
from runs import columns, make_run, remote_channel, same_columns, simulated
from scripted import Scripted, rows

from distimator.acquisition import RemoteDetector, record
from distimator.drivers import END_OF_DATA
from distimator.estimator import circuit_number

BIG = 2**63


def plain_rows(ids):
    """What `scripted.rows` holds, as version 1 carries it."""
    return [(i, i % 2, i // 2 % 2, 255, i % 10**9 * 10) for i in ids]


def test_a_version_1_client_claims_reads_commits_and_releases(serve):
    node = serve(Scripted("alice", [rows(range(30), lost=2, watermark=30, ended=END_OF_DATA)]))
    with version_1.client(node.address) as client:
        eventually(lambda: client.ask("hello")["head"] == 32)
        status = client.ask("hello")
        assert (status["next_id"], status["claimed"], status["committed"]) == (30, False, 0)
        spool, owner = status["spool"], {"run": "a", "session": "s"}
        assert client.ask("claim", **owner, spool=spool, cursor=0)["type"] == "ok"
        first = client.read(spool, 0, run="a", max_rows=10)
        assert (first["lost"], first["rows"], first["ended"]) == (2, plain_rows(range(10)), None)
        rest = client.read(spool, 12, run="a", committed=5)
        assert rest["rows"] == plain_rows(range(10, 30))
        assert (rest["cursor"], rest["watermark"], rest["ended"]) == (12, 30, "end_of_data")
        assert client.read(spool, 12, run="b")["type"] == "refused"
        client.send("commit", **owner, committed=12)
        assert client.ask("hello")["committed"] == 12
        assert client.ask("release", **owner, committed=20, restarted=True)["type"] == "ok"
        status = client.ask("hello")
        assert (status["claimed"], status["committed"], status["restart_cursor"]) == (False, 20, 33)


def test_a_version_1_node_records_beside_one_of_ours(serve, path):
    alice = serve(Scripted("alice", [rows(range(500))]))
    with version_1.Node(plain_rows(range(500))) as bob:
        record(remote_channel(alice.address, bob.address), path, triplets=400)
        eventually(lambda: (bob.run, bob.committed) == (None, 400))
    stored = columns(path)
    names = ("id", "bob_z", "bob_x", "bob_time_ps")
    expected = [(i, z, x, time_ps) for i, z, x, _, time_ps in plain_rows(range(400))]
    assert list(zip(*(stored[name].tolist() for name in names), strict=True)) == expected


def test_a_spool_of_version_1_opens_whole_and_takes_new_rows(serve, tmp_path):
    """Release 0.1.0 made the file: 51 cursors, of which the run "friday" had committed 15."""
    shutil.copy(Path(__file__).with_name("format_1.spool"), tmp_path / "old")
    ids = [*range(BIG + 15, BIG + 30), *[None] * 5, *range(BIG + 35, BIG + 51)]
    expected = [i and (i, i % 2, i // 2 % 2, i % 64, i % 1000 * 10 - 50) for i in ids]
    expected += plain_rows([BIG + 51])
    node = serve(Scripted("alice", [rows([BIG + 51], ended=END_OF_DATA)]), "old")
    with version_1.client(node.address) as client:
        status = client.ask("hello")
        assert status["spool"] == "861f3d7544d1466087140cf6f52dada4"
        assert (status["claimed"], status["committed"]) == (True, 15)
        got, ended = [], None
        while not ended:
            reply = client.read(status["spool"], 15 + len(got), run="friday")
            got += [None] * reply["lost"] + reply["rows"]
            ended = reply["ended"]
        assert got == expected
        assert client.ask("hello")["next_id"] == BIG + 52


@pytest.mark.parametrize("by_hand", [False, True])
def test_a_version_1_client_is_never_given_another_circuit(serve, by_hand):
    other = circuit_number("single-y")
    circuits = [0] * 5 + [255 if by_hand else other] + [0] * 4
    batch = rows(range(10), circuit=circuits, lost=1, watermark=10, ended=END_OF_DATA)
    node = serve(Scripted("alice", [batch]), circuit="single-y" if by_hand else None)
    with version_1.client(node.address) as client:
        spool = client.ask("hello")["spool"]
        before = eventually(lambda: (reply := client.read(spool, 0))["rows"] and reply)
        assert before["rows"] == plain_rows(range(5))
        assert (before["lost"], before["watermark"], before["ended"]) == (1, 0, None)
        refusal = client.read(spool, 6)
    assert (refusal["type"], "single-y" in refusal["reason"]) == ("refused", True)
    ours = RemoteDetector("ours", node.address).read(timeout_s=60)
    assert ours.circuit.tolist() == [0] * 5 + [other] + [0] * 4


def test_a_version_1_node_takes_its_partners_circuit_but_has_no_kept_bit(serve, path):
    circuits = [circuit_number(name) for name in ("double-zx", "direct-y", "double-zx+z")]
    batch = rows(range(30), circuit=circuits * 10, kept=[1] * 30, ended=END_OF_DATA)
    alice = serve(Scripted("alice", [batch]))
    with version_1.Node(plain_rows(range(30))) as bob:
        result = record(remote_channel(alice.address, bob.address), path)
    assert columns(path)["circuit"].tolist() == circuits[:2] * 10
    assert result.origin.losses["bob"].unmatched == 10


def test_the_circuit_and_the_kept_bit_reach_the_file_as_without_nodes(serve, path):
    mix = "double-zx+:2,single-y:1,direct:1"
    nodes = [serve(simulated(side, circuits=mix)) for side in ("alice", "bob")]
    record(remote_channel(*(node.address for node in nodes)), path, triplets=9000)
    make_run(path.with_name("local.h5"), 9000, circuits=mix)
    stored = columns(path)
    assert len(set(stored["circuit"])) == 7
    assert 0 < stored["bob_kept"].mean() < 0.5
    assert same_columns(stored, columns(path.with_name("local.h5")))
