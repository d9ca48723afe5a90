"""The plot's axis, its zoom, and what it draws while it is behind its run."""

import itertools
import time
from urllib.parse import parse_qs

import numpy as np
import pytest
from browser import ScriptedRun

from distimator.monitor.page import trend
from distimator.monitor.page.axis import Scale, Span
from distimator.monitor.page.follower import Follower
from distimator.monitor.page.ticks import time_ticks

pytestmark = pytest.mark.usefixtures("slow_computer")


@pytest.fixture
def run(tmp_path):
    with ScriptedRun(tmp_path / "run.h5") as scripted:
        yield scripted


@pytest.fixture
def clock(monkeypatch):
    """The time of day, which only the test moves on."""
    now = [1e9]
    monkeypatch.setattr(time, "time", lambda: now[0])
    return now


def settled(following, zoom=(None, None)):
    following.refresh()
    for _ in range(100):
        plot = following.plot(zoom)
        if not following.busy:
            return plot
    pytest.fail("the plot never settled")


def ranges(plot):
    return [(point.stretch.start, point.stretch.stop) for point in plot.curves.windows]


def times(plot, spans):
    return [
        (each.label, round(plot.x.time_at(each.start), 1), round(plot.x.time_at(each.stop), 1))
        for each in spans
    ]


def test_short_blanks_leave_the_axis_linear():
    scale = Scale(0, 50, [Span(10, 14, ""), Span(49, 49.5, "")])
    assert [scale(each) for each in (0, 10, 14, 49.5, 50)] == [0, 20, 28, 99, 100]


def test_only_the_longest_blanks_are_squeezed():
    scale = Scale(0, 1080, [Span(40, 45, ""), Span(65, 1060, "")])
    assert [scale(each) for each in (40, 45, 65, 1060)] == [40, 45, 65, 80]


@pytest.mark.parametrize("blocks", [2, 8, 500])
@pytest.mark.parametrize("seed", range(5))
def test_any_sweep_has_wide_blocks_and_true_ticks_that_stand_apart(blocks, seed):
    random = np.random.default_rng(seed)
    lengths = 10 ** random.uniform([-4, 1], [0, 4], (blocks, 2))
    ends = np.append(0, lengths.cumsum())
    scale = Scale(0, ends[-1], [Span(*each, "") for each in ends[1:].reshape(-1, 2)])
    widths = np.diff([scale(each) for each in ends])
    assert widths.min() >= 0
    assert widths[1::2].sum() == pytest.approx(20, abs=0.1)
    assert widths[::2].min() > 0.49 * 80 * min(1 / blocks, 0.1)
    ticks = time_ticks(scale, 60)
    assert len(ticks) >= 2
    for tick in ticks:
        assert scale(60 * float(tick.label.replace(",", ""))) == pytest.approx(
            tick.percent, abs=0.01
        )
    for left, right in itertools.pairwise(ticks):
        assert right.percent - left.percent > len(left.label + right.label)


def test_blocks_without_times_are_wide_even_if_each_was_stored_at_one_instant(tmp_path, clock):
    with ScriptedRun(tmp_path / "run.h5") as run:
        run.timed = False
        for _ in range(6):
            clock[0] += 600
            run.add(1, segment="(stale)").add(300, segment="block").writer.add_event("pause")
            run.commit(age_s=1e-9)
    plot = settled(Follower(run.path))
    assert ranges(plot) == [(k, k + 300) for k in range(0, 1800, 300)]
    for point in plot.curves.windows:
        left, right = (
            plot.x(plot.axis.of(end)) for end in (point.stretch.first, point.stretch.last)
        )
        assert right - left > 6
    assert [round(each.lasted_s) for each in plot.blanks if each.lasted_s > 1] == [600] * 5


def test_the_buttons_move_by_the_screen_and_none_freezes_the_whole_run(run):
    run.add(1000).seconds += 3600
    run.add(1000).commit()
    following = Follower(run.path)

    def ends(query):
        given = parse_qs(query)
        return [round(float(given[end][0]), 2) if end in given else None for end in ("from", "to")]

    whole = following.plot()
    assert (list(whole.moves), whole.follows) == (["in"], True)
    assert ends(whole.moves["in"]) == [0.62, 3601.37]
    part = following.plot((0.2, 0.6))
    assert (part.x.start, part.x.stop, part.follows) == (0.2, 0.6, False)
    assert {name: ends(query) for name, query in part.moves.items()} == {
        "in": [0.3, 0.5],
        "out": [None, 0.8],
        "earlier": [None, 0.4],
        "later": [0.4, 0.8],
        "follow": [3601.6, None],
        "all": [None, None],
    }


def test_what_has_been_read_is_drawn_newest_first_and_the_rest_is_marked(run):
    run.add(8192).commit()
    following = Follower(run.path)
    plot = following.plot()
    assert ranges(plot) == [(512, 1024), (1024, 1536), (1536, 2048)]
    assert times(plot, plot.pending) == [("not estimated yet", 0, 0.5), ("not read yet", 2, 8.2)]
    assert (following.busy, following.drawn) == (True, False)
    assert settled(following).pending == []
    assert following.drawn


def test_no_bar_is_lost_when_the_windows_double(run, monkeypatch):
    monkeypatch.setattr(trend, "_WINDOWS", 8)
    run.add(4096).commit()
    following = Follower(run.path)
    assert len(ranges(settled(following))) == 8
    run.add(1024).commit()
    following.refresh()
    plot = following.plot()
    assert plot.pending == []
    assert ranges(plot)[:2] == [(0, 512), (512, 1024)]
    assert ranges(plot)[-1] == (4096, 5120)
    assert all(left[1] == right[0] for left, right in itertools.pairwise(ranges(plot)))
    assert ranges(settled(following)) == [(k, k + 1024) for k in range(0, 5120, 1024)]


def test_a_window_that_grows_faster_than_it_is_read_is_still_drawn(run, monkeypatch):
    monkeypatch.setattr(trend, "_WINDOWS", 1)
    monkeypatch.setattr(trend, "_ROWS_AT_ONCE", 200)
    following = Follower(run.path)
    for _ in range(2):
        run.add(1000).commit()
        following.refresh()
        plot = following.plot()
    assert ranges(plot) == [(0, 1000)]


@pytest.mark.parametrize("nodes", ["spool", "lose their rows", "give no times"])
def test_a_dead_recorder_leaves_a_mark_before_and_after_the_resume(tmp_path, clock, nodes):
    with ScriptedRun(tmp_path / "run.h5") as run:
        run.timed = nodes != "give no times"
        run.add(1).commit(age_s=1e-9)
        clock[0] += 2
        run.add(1999).commit(age_s=1e-9)
        clock[0] += 6
        following = Follower(run.path)
        plot = following.plot()
        assert times(plot, plot.lanes["recorder dead"]) == [("recorder dead", 2, 8)]
        assert times(plot, plot.blanks) == [("no data", 2, 8)]

        run.writer.add_event("note", text="resumed")
        run.writer.add_event("start", stop={})
        run.seconds += 0 if nodes == "spool" else 6
        clock[0] += 1
        run.add(7000).commit(age_s=1e-9)
        run.writer.add_event("end", reason="stopped")
        clock[0] += 1
        run.writer.add_event("start", stop={})  # after an orderly end, which is no death
        run.commit(age_s=1e-9)
    following = Follower(run.path)
    for _ in range(2):
        plot = following.plot()
    (death,) = plot.lanes["recorder dead"]
    assert times(plot, [death]) == [("recorder dead", 2, 2 if nodes == "spool" else 8)]
    assert death.lasted_s == pytest.approx(6)
    assert (("no data", 2, 8) in times(plot, plot.blanks)) == (nodes != "spool")
