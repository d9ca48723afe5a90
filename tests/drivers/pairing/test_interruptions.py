"""Pairing by time goes on after the source was off, or a clock has stepped."""

import numpy as np
import pytest
from commands import eventually
from scripted import Scripted

from distimator.acquisition import Recorder
from distimator.drivers import END_OF_DATA, CoincidenceChannel, Outcomes
from distimator.drivers.clock import lock

S = 10**12
TRUE_PAIR = 1  # the frame of a true pair's rows; background has 0


@pytest.fixture(autouse=True)
def _short_stretches(monkeypatch):
    """Every length of the search is a sixteenth of its own, and so is the work."""
    monkeypatch.setattr(lock, "_NO_PEAK_ROWS", 1 << 10)
    monkeypatch.setattr(lock, "READ_AHEAD_ROWS", 1 << 13)
    for module in ("feed", "by_time"):
        monkeypatch.setattr(f"distimator.drivers.pairing.{module}.READ_AHEAD_ROWS", 1 << 13)


class Link:
    """Two nodes' rows, made a stretch of time after another."""

    def __init__(self, background=1000, offset_s=0):
        self.rng, self.background = np.random.default_rng(0), np.broadcast_to(background, 2)
        self.now_ps, self.offsets_ps, self.pairs = S, [0, round(offset_s * S)], 0
        self.batches, self.ids = ([], []), [0, 0]

    def go(self, seconds, pairs_a_second, silent=None):
        for _ in range(steps := max(round(4 * seconds), seconds > 0)):
            self._step(seconds / steps, pairs_a_second, silent)
        return self

    def step_clock(self, side, seconds):
        self.offsets_ps[side] += round(seconds * S)
        return self

    def spoil_a_time(self, side, seconds):
        rows = self.batches[side][-1]
        wild = rows.time_ps + np.where(np.arange(len(rows)) == 0, round(seconds * S), 0)
        self.batches[side][-1] = Outcomes(
            id=rows.id, z=rows.z, x=rows.x, frame=rows.frame, time_ps=wild
        )
        return self

    def channel(self, name="link", *, end=True, can_wait=True):
        detectors = []
        for side, batches in zip(("alice", "bob"), self.batches, strict=True):
            detectors.append(
                Scripted(f"{name}_{side}", batches + [Outcomes(ended=END_OF_DATA)] * end)
            )
            detectors[-1].can_wait = can_wait
        return CoincidenceChannel(name, *detectors, pair_by="time", window_ps=2000)

    def _step(self, seconds, pairs_a_second, silent):
        start, self.now_ps = self.now_ps, self.now_ps + round(seconds * S)
        true = self.rng.integers(start, self.now_ps, round(pairs_a_second * seconds))
        self.pairs += len(true) if silent is None else 0
        for side in {0, 1} - {silent}:
            noise = self.rng.integers(start, self.now_ps, round(self.background[side] * seconds))
            times = np.r_[true + self.rng.normal(0, 200, len(true)).astype(int), noise]
            order, ids = np.argsort(times), self.ids[side] + np.arange(len(times))
            self.ids[side] += len(times)
            drifted = times[order] + np.rint(times[order] * 1e-6 * side).astype(int)
            z, x = self.rng.integers(0, 2, (2, len(times)))
            frame = np.where(order < len(true), TRUE_PAIR, 0)
            self.batches[side].append(
                Outcomes(id=ids, z=z, x=x, frame=frame, time_ps=drifted + self.offsets_ps[side])
            )


def drain(channel):
    """Return how many true pairs and other trials came, and the longest backlog."""
    frames, longest = [], 0
    for _ in range(5000):
        frames += channel.read(timeout_s=0).triplets.frame.tolist()
        longest = max(longest, channel.waiting())
        if channel.ended:
            break
    assert channel.ended == END_OF_DATA
    rows = sum(each.rows() for each in channel.detectors.values())
    assert 2 * len(frames) + channel.unmatched() == rows
    return frames.count(TRUE_PAIR), len(frames) - frames.count(TRUE_PAIR), longest


@pytest.mark.parametrize(("dark_s", "offset_s"), [(2, 0), (2, 100), (10, -100)])
def test_every_pair_is_found_after_the_source_was_off(dark_s, offset_s):
    link = Link(offset_s=offset_s).go(1, 500).go(dark_s, 0)
    link.step_clock(1, 1e-6).go(1, 500)  # real clocks wander off the old line meanwhile
    true, false, longest = drain(link.channel())
    assert (true, false) == (link.pairs, 0)
    assert longest < 2 * (lock.READ_AHEAD_ROWS + 1000)


@pytest.mark.parametrize("offset_s", [0, 1, 10**6])
def test_a_run_may_begin_and_end_while_the_source_is_off(offset_s):
    link = Link(offset_s=offset_s).go(3, 0).go(1, 500).go(1, 0)
    assert drain(link.channel())[:2] == (link.pairs, 0)


def test_a_resume_in_the_dark_gets_past_the_gap():
    link = Link(offset_s=100).go(1, 500).go(2, 0)
    first = link.channel("first", end=False)
    assert sum(len(first.read(timeout_s=0).triplets) for _ in range(30)) == 500
    cursors = first.cursors().values()
    link.go(2, 0).step_clock(1, 1e-6).go(1, 500)
    link.batches = [
        [Outcomes.concatenate(each)[at:]] for each, at in zip(link.batches, cursors, strict=True)
    ]
    second = link.channel("second")
    second.begin(state=first.state())
    assert drain(second)[:2] == (500, 0)


@pytest.mark.parametrize("side", [0, 1])
@pytest.mark.parametrize("step_s", [0.3, 5, 20, 10**6, -20])
def test_no_pair_is_lost_when_a_clock_steps(step_s, side):
    link = Link(background=0, offset_s=100).go(1, 1000).step_clock(side, step_s).go(10, 1000)
    assert drain(link.channel())[:2] == (link.pairs, 0)


@pytest.mark.parametrize("side", [0, 1])
@pytest.mark.parametrize(("step_s", "then_s"), [(5, 0.25), (3600, 0.25), (3600, 8)])
def test_nor_when_background_lies_between_the_last_pair_and_the_step(step_s, then_s, side):
    link = Link(offset_s=100).go(1, 500).go(0.01, 0).step_clock(side, step_s).go(then_s, 500)
    assert drain(link.channel())[:2] == (link.pairs, 0)


@pytest.mark.parametrize("side", [0, 1])
@pytest.mark.parametrize("wild_s", [1000, -50])
def test_a_wild_time_in_the_dark_costs_no_pair(side, wild_s):
    link = Link(offset_s=100).go(1, 500).go(0.25, 0).go(0.1, 0).spoil_a_time(side, wild_s)
    link.step_clock(1, 1e-6).go(0.1, 0).go(0.25, 500)
    assert drain(link.channel())[:2] == (link.pairs, 0)


@pytest.mark.parametrize("background", [(1000, 50), (50, 1000)])
@pytest.mark.parametrize("first_s", [0, 1])
def test_one_node_may_have_far_less_background_and_end_short_of_a_stretch(background, first_s):
    link = Link(background=background, offset_s=100).go(first_s, 500).go(6, 0)
    link.step_clock(1, 1e-6).go(1, 500)
    assert drain(link.channel())[:2] == (link.pairs, 0)


def test_the_share_of_accidentals_stays_right_when_bobs_times_fall_back():
    stepped = Link(offset_s=100).go(1, 500).go(0.3, 0).step_clock(1, -20).go(0.3, 0).go(2, 500)
    wild = Link(offset_s=100).go(0.25, 500).spoil_a_time(1, 1000).go(2, 500)
    for channel in (stepped.channel("stepped"), wild.channel("wild")):
        drain(channel)
        assert channel.accidental_share() == pytest.approx(2 * 2e-9 * 1000**2 / 500, rel=0.5)


@pytest.mark.parametrize(("side", "step_s"), [(0, 3), (1, 3), (1, -3), (0, -1000)])
def test_a_clock_may_step_while_the_source_is_off(step_s, side):
    link = Link().go(1, 500).go(2, 0).step_clock(side, step_s).go(2, 0).go(2, 500)
    assert drain(link.channel())[:2] == (link.pairs, 0)


@pytest.mark.parametrize("silent_s", [2, 20])
@pytest.mark.parametrize("side", [0, 1])
def test_a_node_may_be_silent_while_the_source_is_off(side, silent_s):
    link = Link().go(1, 500).go(1, 0).go(silent_s, 0, silent=side)
    link.step_clock(1, 1e-6).go(2, 0).go(1, 500)
    assert drain(link.channel())[:2] == (link.pairs, 0)


def test_chance_pairs_in_dense_background_do_not_pass_for_the_source(monkeypatch):
    monkeypatch.undo()  # so weak a peak needs stretches of their real length
    link = Link(background=2 * 10**6).go(0.01, 10**5).go(0.15, 0)
    link.step_clock(1, 1e-7).go(0.01, 10**5)
    true, false, _ = drain(link.channel())
    assert true > 0.97 * link.pairs  # a third row in the window spoils one pair in 60
    assert false < 1300  # of the 2,700 that the background makes


def test_a_run_without_a_peak_waits_and_says_what_to_check(tmp_path):
    link = Link()
    channel = link.channel(end=False)

    def more(pairs_a_second):
        link.go(0.25, pairs_a_second)
        for detector, batches in zip(channel.detectors.values(), link.batches, strict=True):
            detector.batches.append(batches[-1])
        eventually(lambda: not any(each.batches for each in channel.detectors.values()))
        return {alarm.code: alarm.message for alarm in recorder.progress.tally.alarms}

    with Recorder(channel, tmp_path / "run.h5", silent_after_s=0.5) as recorder:
        advice = eventually(lambda: more(0).get("nothing_stored"))
        assert "the source may be off" in advice
        eventually(lambda: more(500) and recorder.progress.stored)
        eventually(lambda: recorder.progress.stored >= link.pairs)
        assert recorder.progress.ended is None


def test_clocks_that_count_from_other_moments_outlast_a_dark_start_that_fills_the_backlogs():
    link = Link(background=4000, offset_s=10**6).go(5, 0).go(0.5, 4000)
    assert drain(link.channel())[:2] == (link.pairs, 0)
