"""The windowing pass, as the page and ``analyze --window`` use it."""

from dataclasses import replace

import pytest
from sampled import POOR, commit, joined, recording, sampled, written

from distimator.storage import RunFile, Selection, Timeline, analyze, analyze_windows


def night(writer):
    """Two segments with a pause between them, and an outage of an hour in the second."""
    late = sampled(3000, POOR, start=6000)
    for name, excluded, triplets in (
        ("before", False, sampled(3001)),
        ("", True, sampled(999, start=3001)),
        ("after", False, sampled(2000, POOR, start=4000)),
        ("after", False, replace(late, alice_time_ps=late.alice_time_ps + 3600 * 10**12)),
    ):
        writer.add_event("segment", name=name, excluded=excluded)
        writer.add_triplets(triplets)
        commit(writer)
        yield


@pytest.fixture(scope="module")
def followed(tmp_path_factory):
    path, timeline = tmp_path_factory.mktemp("night") / "run.h5", None
    with recording(path) as writer:
        for _ in night(writer):
            timeline = timeline or Timeline(path)
            while not timeline.read(RunFile(path), limit=777):
                pass
    return path, timeline


def test_following_a_run_gives_the_marks_of_reading_it_at_once(followed):
    path, timeline = followed
    at_once = Timeline(path)
    assert at_once.read()
    assert at_once.marks == timeline.marks
    assert timeline.marks[-1].histogram == analyze(path).tally.histogram
    assert 500 < len(timeline.marks) < 1030


def test_windows_cover_the_run_and_break_at_pauses_and_outages(followed):
    path, timeline = followed
    windows = [timeline.between(*each) for each in timeline.windows(8, least=250)]
    assert [each.start for each in windows[1:]] == [each.stop for each in windows[:-1]]
    assert (windows[0].start, windows[-1].stop, timeline.timed) == (0, 8001, True)
    assert min(each.trials for each in windows) >= 250
    assert [(w.first.id, w.first.seconds) for w in windows if w.after_gap] == [
        (4000, 2000),
        (6000, 6600),
    ]
    for each in windows:
        assert each.segment == ("before" if each.last.row <= 3000 else "after")
        cut = Selection(ids=(each.first.id, each.last.id + 1))
        assert each.histogram == analyze(path, selection=cut).tally.histogram


def test_zooming_gives_shorter_windows(followed):
    _, timeline = followed
    zoomed = timeline.windows(8, start=1024, stop=2048)
    assert zoomed == [(start, start + 128) for start in range(1024, 2048, 128)]
    assert timeline.beginnings(4) == [2048, 4096, 6144, 8001]


def test_each_block_has_its_own_window_until_there_are_too_many(monkeypatch):
    with recording("run.h5") as writer:
        for _ in range(120):  # of one name, and with no gap in time between them
            writer.add_event("segment", name="block", excluded=False)
            writer.add_triplets(sampled(10, start=writer.stored))
        commit(writer)
    timeline = Timeline("run.h5")
    timeline.read()
    assert timeline.windows(8, least=10) == [(k, k + 10) for k in range(0, 1200, 10)]
    monkeypatch.setattr("distimator.storage.analysis.timeline._MOST_BLOCKS", 50)
    assert timeline.windows(8, least=40) == [(k, k + 40) for k in range(0, 1200, 40)]
    assert timeline.windows(8, start=95, stop=115, least=10) == [(90, 100), (100, 110), (110, 120)]


def test_a_refresh_reads_only_the_new_rows():
    with recording("run.h5") as writer:
        timeline, read = Timeline("run.h5"), []
        for size in (50_000, 10, 0):
            writer.add_triplets(sampled(size, start=writer.stored))
            commit(writer)
            timeline.read(RunFile("run.h5"), on_batch=lambda batch: read.append(len(batch["id"])))
    assert read == [50_000, 10]


@pytest.mark.parametrize("times", [lambda t: 0 * t, lambda t: t % (100 * 10**12)])
def test_without_a_clock_that_runs_forwards_a_table_is_not_timed(times):
    columns = sampled(1000).columns()
    timeline = Timeline(columns | {"alice_time_ps": times(columns["alice_time_ps"])})
    timeline.read()
    assert (timeline.timed, timeline.trials) == (False, 1000)


def test_windows_survive_drift_and_place_their_own_alarms():
    written("run.h5", joined(sampled(15_000), sampled(15_000, POOR, start=15_000)))
    first, changing, last = (each.estimate for each in analyze_windows("run.h5", 10_000))
    assert (first.bound_valid, changing.bound_valid, last.bound_valid) == (True, False, True)
    (drift,) = (alarm for alarm in changing.warnings if alarm.code == "drift")
    assert drift.id == pytest.approx(15_000, abs=500)


def test_windows_too_short_to_see_a_stuck_detector_are_void_all_the_same():
    columns = sampled(1000).columns()
    columns["bob_z"][500:] = 0
    valid = [each.estimate.bound_valid for each in analyze_windows(columns, 50)]
    assert (all(valid[:8]), any(valid[10:])) == (True, False)
