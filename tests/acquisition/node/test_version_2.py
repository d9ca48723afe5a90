"""Release 0.2.0's nodes and clients go on working."""

import version_2
from commands import call_json, eventually
from runs import columns, remote_channel
from scripted import Scripted
from version_2 import LOST, UNKNOWN, Row

from distimator.acquisition import record
from distimator.drivers import END_OF_DATA, Outcomes
from distimator.storage import RunFile

# The numbers are written out, because a node in another language has them written out too.
CIRCUITS = {0: "double-zx", 11: "direct-y", 12: "double-zx+z", 8: "single-y", 37: "single-y+x"}
OWNER = {"run": "a", "session": "s"}


def trials(ids, *, salt=0):
    """Rows that follow from their ids. Another salt gives other bits and times."""
    rows = []
    for i in ids:
        circuit = list(CIRCUITS)[i % 5]
        bits = i + salt
        x = bits // 2 % 2 if CIRCUITS[circuit].startswith("double") else 0
        kept = bits // 4 % 2 if "+" in CIRCUITS[circuit] else 0
        rows.append(Row(i, bits % 2, x, i % 4, 10 * i + salt, circuit, kept))
    return rows


def batch(rows, **news):
    return Outcomes(**{name: [getattr(row, name) for row in rows] for name in Row._fields}, **news)


def stored_rows(path, side):
    table = columns(path)
    names = "id", f"{side}_z", f"{side}_x", "frame", f"{side}_time_ps", "circuit", f"{side}_kept"
    return [Row(*values) for values in zip(*(table[name].tolist() for name in names), strict=True)]


def status_at_the_end(client):
    eventually(lambda: client.ask("hello")["ended"] == "end_of_data")
    return client.ask("hello")


def test_a_version_2_client_claims_reads_commits_and_releases(serve):
    rows = trials(range(30))
    node = serve(Scripted("alice", [batch(rows, lost=2, watermark=30, ended=END_OF_DATA)]))
    with version_2.client(node.address) as client:
        status = status_at_the_end(client)
        assert (status["head"], status["next_id"], status["began"]) == (32, 30, 0)
        assert (status["claimed"], status["current"]) == (False, True)
        spool = status["spool"]
        assert client.ask("claim", **OWNER, spool=spool, cursor=0)["type"] == "ok"
        first = client.read(spool, 0, run="a", max_rows=10)
        assert (first["lost"], first["rows"], first["ended"]) == (2, rows[:10], None)
        rest = client.read(spool, 12, run="a", committed=5)
        assert (rest["cursor"], rest["rows"], rest["damage"]) == (12, rows[10:], None)
        assert (rest["watermark"], rest["ended"]) == (30, "end_of_data")
        assert client.read(spool, 32, run="a")["rows"] == []
        assert client.read(spool, 12, run="b")["type"] == "refused"
        client.send("commit", **OWNER, committed=12)
        assert client.ask("hello")["committed"] == 12
        assert client.ask("release", **OWNER, committed=20, restarted=False)["type"] == "ok"
        status = client.ask("hello")
        assert (status["claimed"], status["committed"], status["restart_cursor"]) == (False, 20, 0)


def test_a_version_2_client_is_told_where_the_ids_restarted(serve):
    evening, morning = trials(range(5000, 5100)), trials(range(40))
    node = serve(Scripted("alice", [batch(evening), batch(morning, ended=END_OF_DATA)]))
    with version_2.client(node.address) as client:
        status = status_at_the_end(client)
        assert (status["began"], status["next_id"]) == (100, 40)
        reply = client.read(status["spool"], 100)
        assert (reply["began"], reply["rows"]) == (100, morning)


def test_a_version_2_client_frees_a_node_whose_recorder_is_gone(serve):
    rows = trials(range(30))
    node = serve(Scripted("alice", [batch(rows, ended=END_OF_DATA)]))
    with version_2.client(node.address) as client:
        spool = status_at_the_end(client)["spool"]
        assert client.ask("claim", **OWNER, spool=spool, cursor=0)["type"] == "ok"
        eventually(lambda: client.ask("free")["type"] == "ok")
        assert not client.ask("hello")["claimed"]
        assert client.read(spool, 0)["rows"] == rows


def test_a_version_2_node_records_beside_one_of_ours(serve, path):
    """Only the old node names circuits and heralds, so those in the file came over its wire."""
    ours, theirs = trials(range(500)), trials(range(500), salt=3)
    unnamed = [row._replace(circuit=UNKNOWN, frame=UNKNOWN) for row in ours]
    alice = serve(Scripted("alice", [batch(unnamed)]))
    with version_2.Node(theirs) as bob:
        result = record(remote_channel(alice.address, bob.address), path, triplets=400)
        eventually(lambda: (bob.run, bob.committed) == (None, 400))
    assert stored_rows(path, "alice") == ours[:400]
    assert stored_rows(path, "bob") == theirs[:400]
    assert result.circuits == dict.fromkeys(CIRCUITS.values(), 80)


def test_what_a_version_2_node_has_lost_is_counted_and_its_damage_is_told(path, caplog):
    damaged = [*trials(range(40)), LOST, LOST, *trials(range(42, 100))]
    with (
        version_2.Node(trials(range(100))) as alice,
        version_2.Node(damaged, damage="two rows are unreadable") as bob,
    ):
        result = record(remote_channel(alice.address, bob.address), path)
    assert stored_rows(path, "bob") == [row for row in damaged if row is not LOST]
    assert RunFile(path).unmatched("alice")["id"].tolist() == [40, 41]
    assert (result.origin.ended, result.origin.losses["bob"].lost) == ("end_of_data", 2)
    assert "two rows are unreadable" in caplog.text


def test_a_run_begins_where_version_2_nodes_say_that_their_ids_restarted(path):
    evening, morning = trials(range(5000, 5100)), trials(range(60))
    with (
        version_2.Node(evening + morning, committed=90, began=100) as alice,
        version_2.Node(evening[:95] + morning, committed=90, began=95) as bob,
    ):
        record(remote_channel(alice.address, bob.address), path)
    assert stored_rows(path, "alice") == stored_rows(path, "bob") == morning
    assert RunFile(path).unmatched("alice")["id"].tolist() == list(range(5090, 5100))


def test_a_version_2_node_can_be_freed():
    with version_2.Node(trials(range(30)), run="lost", committed=10) as alice:
        assert call_json("free", "--alice", alice.address)["rows"] == {"alice": 20}
    assert (alice.run, alice.committed) == (None, 10)
