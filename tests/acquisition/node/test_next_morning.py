"""Where a run begins when the sequencers have restarted and the spools are the old ones."""

import contextlib

import h5py
import numpy as np
import pytest
from commands import eventually
from runs import columns, remote_channel, unique
from scripted import Scripted, rows

from distimator.acquisition import Node, Recorder, RemoteDetector, record
from distimator.core import SIDES, Leftover

TODAY = 10**12  # added to the times, so that a row of yesterday's shows


class Lab:
    def __init__(self, folder):
        self.folder, self.held = folder, contextlib.ExitStack()
        self.start_nodes()

    def start_nodes(self):
        self.held.close()
        self.nodes = {
            side: self.held.enter_context(Node(Scripted(unique(side)), self.folder / side))
            for side in SIDES
        }

    def channel(self):
        return remote_channel(*(node.address for node in self.nodes.values()))

    def make(self, side, *batches):
        """Let a sequencer make these batches, each spooled before the next."""
        probe = RemoteDetector(unique("probe"), self.nodes[side].address)
        for batch in batches:
            head = probe.status()["head"] + len(batch) + batch.lost
            self.nodes[side].detector.batches.append(batch)
            eventually(lambda head=head: probe.status()["head"] == head)

    def yesterday(self, triplets, *, alice=0, bob=0):
        for side, left in (("alice", alice), ("bob", bob)):
            self.make(side, rows(range(triplets + left), watermark=triplets + left))
        record(self.channel(), self.folder / "yesterday.h5", triplets=triplets)


@pytest.fixture
def lab(tmp_path):
    lab = Lab(tmp_path)
    yield lab
    lab.held.close()


def today(ids):
    return rows(ids, salt=TODAY)


def set_aside(path):
    with h5py.File(path, "r") as file:
        tables = [file["unmatched"][side][:] for side in SIDES]
    assert all((table["why"] == Leftover.BEFORE_RESTART).all() for table in tables)
    return [table["id"].tolist() for table in tables]


def assert_only_todays(path, count):
    stored = columns(path)
    assert stored["id"].tolist() == list(range(count))
    assert min(stored["alice_time_ps"].min(), stored["bob_time_ps"].min()) >= TODAY


@pytest.mark.parametrize(("yesterday", "new_processes"), [(100, True), (100, False), (5000, True)])
@pytest.mark.parametrize("bob_left", [0, 7])
def test_sequencers_that_start_first(lab, path, yesterday, new_processes, bob_left):
    lab.yesterday(yesterday, alice=20, bob=bob_left)
    if new_processes:
        lab.start_nodes()
    for side in SIDES:
        lab.make(side, today([0]), today(range(1, 300)))
    record(lab.channel(), path, triplets=300, duration_s=60)
    assert_only_todays(path, 300)
    assert set_aside(path) == [list(range(yesterday, yesterday + n)) for n in (20, bob_left)]


@pytest.mark.parametrize(("yesterday", "first"), [(100, "bob"), (5000, "alice")])
def test_a_recorder_that_starts_first(lab, path, yesterday, first):
    lab.yesterday(yesterday, alice=20)
    with Recorder(lab.channel(), path, triplets=300) as recorder:
        lab.make(first, today([0]), today(range(1, 300)))
        elapsed_s = recorder.progress.elapsed_s
        eventually(lambda: recorder.progress.elapsed_s > elapsed_s + 1)
        lab.make("alice" if first == "bob" else "bob", today(range(300)))
        assert recorder.wait(60)
    assert_only_todays(path, 300)
    assert set_aside(path) == [list(range(yesterday, yesterday + 20)), []]


def test_a_run_that_is_stopped_while_it_waits_begins_at_the_restart_when_resumed(lab, path):
    lab.yesterday(100, alice=20)
    Recorder(lab.channel(), path).stop()
    for side in SIDES:
        lab.make(side, today(range(300)))
    record(lab.channel(), path, triplets=300, duration_s=60, resume=True)
    assert_only_todays(path, 300)


def test_sequencers_that_count_on_lose_no_row(lab, path):
    lab.yesterday(100, alice=20)
    with Recorder(lab.channel(), path, triplets=50) as recorder:
        lab.make("bob", rows(range(100, 150)))
        lab.make("alice", rows(range(120, 150)))
        assert recorder.wait(60)
    assert columns(path)["id"].tolist() == list(range(100, 150))


def test_nothing_is_paired_if_only_one_sequencer_restarts(lab, path):
    lab.yesterday(100, alice=20)
    lab.make("bob", today(range(300)))
    with Recorder(lab.channel(), path) as recorder:
        lab.make("alice", rows(range(120, 300)))
        assert recorder.wait(60)
    result = recorder.stop()
    assert result.triplets == 0
    assert "bob's trial ids have restarted, and alice's have not" in result.origin.failure


def test_the_rows_after_a_restart_that_ends_a_run_go_to_the_next(lab, path):
    lab.yesterday(5000, alice=20, bob=20)
    with Recorder(lab.channel(), path.with_name("early.h5")) as recorder:
        eventually(lambda: recorder.progress.stored == 20)
        for side in SIDES:
            lab.make(side, today(range(300)))
        assert recorder.wait(60)
    assert recorder.stop().origin.ended == "ids_restarted"
    record(lab.channel(), path, triplets=300, duration_s=60)
    assert_only_todays(path, 300)


def test_spools_that_no_run_has_used(lab, path):
    lab.make("alice", rows(range(20)), today(range(300)))
    lab.make("bob", today(range(300)))
    record(lab.channel(), path, triplets=300, duration_s=60)
    assert_only_todays(path, 300)


def test_new_rows_that_equal_old_ones_by_chance_are_not_left_behind(lab, path):
    """Without times, the first three rows look like copies of yesterday's."""
    old, new = np.zeros(50, int), (np.arange(50) >= 3).astype(int)
    for side in SIDES:
        lab.make(side, rows(range(50), z=old, time_ps=None))
    record(lab.channel(), path.with_name("yesterday.h5"), triplets=40)
    for side in SIDES:
        morning = rows(range(50), z=new, time_ps=None)
        lab.make(side, morning[:2], morning[2:])
    record(lab.channel(), path, triplets=50, duration_s=60)
    assert columns(path)["alice_z"].tolist() == new.tolist()


def test_a_stray_id_is_no_restart(lab, path):
    lab.yesterday(100)
    lab.make("alice", rows([100, 101]), rows([102 + 2**40]), rows(range(103, 200)))
    lab.make("bob", rows(range(100, 200)))
    record(lab.channel(), path, triplets=99, duration_s=60)
    assert columns(path)["id"].tolist() == [100, 101, *range(103, 200)]
