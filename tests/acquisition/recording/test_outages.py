import pytest
from commands import eventually

from distimator.acquisition import Recorder
from distimator.drivers import CoincidenceChannel, PushDetector
from distimator.storage import RunFile, analyze


@pytest.fixture
def link(tmp_path):
    alice, bob = (PushDetector(side, columns=["id", "z", "x"]) for side in ("alice", "bob"))
    heard = []
    channel = CoincidenceChannel("channel", alice, bob)
    with Recorder(channel, tmp_path / "run.h5", silent_after_s=1, on_alarm=heard.append) as run:
        yield alice, bob, run, heard


def wrong_now(recorder):
    return {(each.code, each.side) for each in recorder.progress.episodes if not each.end_unix_s}


def feed_until(condition, ids_of):
    """Give each detector its next id, again and again."""

    def feed():
        for detector, ids in ids_of.items():
            row = next(ids)
            detector.push([[row, row % 2, row // 2 % 2]])
        return condition()

    eventually(feed)


def test_every_silence_is_kept_with_its_node_its_start_and_its_end(link):
    alice, bob, recorder, heard = link
    ids = {alice: iter(range(10**6)), bob: iter(range(10**6))}
    for detector in (alice, bob):  # so few that a limit which grew with the silence would run away
        detector.push([[next(ids[detector]), 0, 1] for _ in range(5)])
    feed_until(lambda: wrong_now(recorder) == {("silent_node", "bob")}, {alice: ids[alice]})
    feed_until(lambda: not wrong_now(recorder), ids)
    feed_until(lambda: wrong_now(recorder) == {("silent_node", "alice")}, {bob: ids[bob]})
    result, episodes = recorder.stop(), RunFile(recorder.path).episodes
    first, last = next(each for each in episodes if each.side == "bob"), episodes[-1]
    assert (first.row, last.side, last.end_unix_s) == (5, "alice", None)
    assert first.start_unix_s + 1 < first.end_unix_s <= last.start_unix_s + 0.5
    assert tuple(episodes) == recorder.progress.episodes
    (alarm,) = (each for each in result.warnings if each.code == "silent_node")
    assert ("came from alice" in alarm.message, "bob was silent" in alarm.message) == (True, True)
    assert sum(each.code == "silent_node" for each in heard) >= 2
    assert result == analyze(recorder.path)


def test_rows_that_never_make_a_triplet_raise_an_alarm_until_one_does(link):
    alice, bob, recorder, heard = link
    apart = {alice: iter(range(0, 10**6, 2)), bob: iter(range(1, 10**6, 2))}
    feed_until(lambda: ("nothing_stored", None) in wrong_now(recorder), apart)
    together = {alice: iter(range(10**5, 10**6)), bob: iter(range(10**5, 10**6))}
    feed_until(lambda: not wrong_now(recorder), together)
    assert "nothing_stored" in {each.code for each in recorder.stop().warnings}
    assert "nothing_stored" in {each.code for each in heard}


def test_two_silent_nodes_are_not_blamed_for_rows_that_do_not_match(link):
    recorder = link[2]
    eventually(lambda: len(wrong_now(recorder)) == 2)
    assert {each.code for each in recorder.stop().warnings} == {"silent_node"}
