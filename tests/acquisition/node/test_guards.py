"""No empty value turns a guard off, and nothing that is dropped hangs Python."""

import subprocess
import sys

import pytest
from commands import call, free_address
from runs import unique
from scripted import Scripted

from distimator.acquisition import Node, RemoteDetector, make_keys
from distimator.cli.dispatch import COMMANDS, _parser
from distimator.storage import RunFile


@pytest.fixture(autouse=True)
def _keys_at_hand(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    make_keys(tmp_path)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"key": "", "allow": ["recorder.key"]}, "`key` is empty"),
        ({"key": "", "allow": ["recorder.key"], "insecure": True}, "`key` is empty"),
        ({"key": "alice.key_secret", "allow": ["recorder.key", ""]}, "`allow` is empty"),
        ({"key": "", "allow": ""}, "`key` is empty"),
        ({"key": ""}, "need both"),
        ({"allow": ""}, "need both"),
        ({"key": "alice.key_secret", "allow": iter([])}, "need both"),
        ({"insecure": "no"}, "True or False"),
    ],
)
def test_a_node_never_starts_open_because_a_value_was_empty(options, cause):
    with pytest.raises(ValueError, match=cause):
        Node(Scripted("alice"), "alice.spool", **options)


@pytest.mark.parametrize(
    ("key", "node_key"), [("", ""), ("", "alice.key"), ("recorder.key_secret", "")]
)
def test_a_recorder_never_connects_in_the_clear_because_a_key_was_empty(key, node_key):
    with pytest.raises(ValueError, match="key` is empty"):
        RemoteDetector("alice", free_address(), key=key, node_key=node_key)


def test_one_allowed_key_needs_no_list(serve):
    node = serve(Scripted("alice"), key="alice.key_secret", allow="recorder.key")
    keys = {"key": "recorder.key_secret", "node_key": "alice.key"}
    assert RemoteDetector("remote", node.address, **keys).status()["head"] == 0


@pytest.mark.parametrize("command", COMMANDS)
def test_every_option_that_names_a_file_or_an_address_refuses_an_empty_value(command):
    parser = _parser(command)._subparsers._group_actions[0].choices[command]
    places = [each for each in parser._actions if each.metavar in ("FILE", "FOLDER", "ADDR")]
    for action in places:
        for empty in ("", " "):
            done = call(command, *action.option_strings[:1], empty)
            assert (done.code, "it is empty" in done.err) == (2, True), (action.dest, done.err)
    named = {each.dest for each in places}
    every = {each.dest for each in parser._actions}
    assert {name for name in every if name.endswith(("key", "allow", "spool", "noise"))} <= named


def test_a_huge_file_is_refused_as_a_key_without_being_read(tmp_path):
    with (tmp_path / "huge.key").open("wb") as file:
        file.truncate(1 << 20)
    with pytest.raises(ValueError, match="not a key file: it has 1,048,576 bytes"):
        Node(Scripted("alice"), "alice.spool", key="alice.key_secret", allow=["huge.key"])


def test_a_node_that_is_dropped_frees_its_port_and_spool_at_once():
    address = free_address()
    for _ in range(3):
        node = Node(Scripted(unique("alice")), "alice.spool", bind=address)
        assert node.address == address
        del node


def test_a_node_serves_only_once():
    with Node(Scripted("alice"), "alice.spool") as node:
        pass
    with pytest.raises(RuntimeError, match="only once"):
        node.serve()


DROPPED = """
import atexit, time
atexit.register(time.sleep, 0.5)  # The nodes then outlive QCoDeS's closing of their instruments.
import gc
from distimator.acquisition import Node, Recorder, RemoteDetector
from distimator.drivers import CoincidenceChannel
from distimator.sim_backend import SimulatedDetector

def drop(*things):
    cycle = list(things)
    cycle.append(cycle)

def node(name, **options):
    return Node(SimulatedDetector(name, name[:-1], rate=100), f"{name}.spool", **options)

drop(node("alice1"), node("bob1", key="bob.key_secret", allow=["recorder.key"]))
gc.collect()
addresses = [node(name).__enter__().address for name in ("alice2", "bob2")]
remote = RemoteDetector("probe", addresses[0])
remote.read(timeout_s=0)
drop(remote)
del remote
gc.collect()
remotes = [RemoteDetector(name, at) for name, at in zip(("alice", "bob"), addresses)]
drop(Recorder(CoincidenceChannel("link", *remotes), "run.h5"))
del remotes
gc.collect()
never_served = node("alice3")
print("went on")
"""


def test_python_goes_on_and_exits_after_nodes_remotes_and_a_recorder_are_dropped():
    done = subprocess.run(
        [sys.executable, "-c", DROPPED], capture_output=True, text=True, timeout=120
    )
    assert (done.returncode, done.stdout, done.stderr) == (0, "went on\n", "")
    assert RunFile("run.h5").progress.ended == "stopped"
