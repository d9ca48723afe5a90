"""Each part of a run has the share of accidentals of its own rows."""

import numpy as np
import pytest
from commands import eventually

from distimator.acquisition import Recorder, record
from distimator.drivers import CoincidenceChannel, PushDetector
from distimator.estimator import verdict
from distimator.sim_backend import Source
from distimator.storage import RunFile, Selection, analyze, analyze_windows

FIDELITY = 0.88
SPACING_PS, WINDOW_PS = 10**7, 2000
DENSE = 20  # background rows for each true pair
SHARE = pytest.approx(0.138, abs=0.01)  # 2 · window · 20² / spacing = 0.16 for each true pair
NONE = pytest.approx(0, abs=0.005)


class Lab:
    """Two nodes whose background can be turned up and down."""

    def __init__(self):
        self.rng, self.source = np.random.default_rng(1), Source(seed=0)
        sides, columns = ("alice", "bob"), ["id", "z", "x", "time_ps"]
        self.nodes = [PushDetector(side, columns=columns) for side in sides]
        self.channel = CoincidenceChannel("link", *self.nodes, pair_by="time", window_ps=WINDOW_PS)
        self.pairs = self.rows = 0

    def make(self, pairs, background):
        first, self.pairs = self.pairs, self.pairs + pairs
        span_ps, extra = (first * SPACING_PS, self.pairs * SPACING_PS), background * pairs
        times = self.rng.integers(*span_ps, pairs)
        for node in self.nodes:
            true = self.source.sample(node.name, first, pairs)
            signal = np.c_[true["z"], true["x"], times + self.rng.integers(-300, 300, pairs)]
            noise = np.c_[self.rng.integers(0, 2, (extra, 2)), self.rng.integers(*span_ps, extra)]
            rows = np.r_[signal, noise]
            node.push(np.c_[self.rows + np.arange(len(rows)), rows[np.argsort(rows[:, 2])]])
        self.rows += pairs + extra

    def make_for(self, recorder, pairs, background):
        """Wait for them too, so that no read holds two kinds."""
        self.make(pairs, background)
        eventually(lambda: self.channel.cursors()["alice"] > self.rows - 500)
        eventually(lambda: recorder.progress.stored == self.channel.matched())

    def finish(self):
        for node in self.nodes:
            node.finish()


def test_a_cut_and_a_window_in_dense_background_say_so_although_the_run_is_mostly_clean(tmp_path):
    lab, path = Lab(), tmp_path / "run.h5"
    with Recorder(lab.channel, path) as recorder:
        for _ in range(10):
            lab.make_for(recorder, 4000, 0)
        lab.make_for(recorder, 14_000, DENSE)
        lab.finish()
        assert recorder.wait(60)
    assert 1 <= sum(each["kind"] == "background" for each in RunFile(path).events) <= 4
    clean, dense = (
        analyze(path, selection=Selection(ids=ids)) for ids in ((0, 39_000), (41_000, 10**6))
    )
    assert (clean.origin.accidental_share, clean.without_accidentals) == (NONE, None)
    assert dense.origin.accidental_share == SHARE
    assert dense.q_high[0] < 0.87
    assert dense.without_accidentals.low < FIDELITY < dense.without_accidentals.high
    assert verdict(dense, threshold=0.87).status == "inconclusive"
    shares = [each.estimate.origin.accidental_share for each in analyze_windows(path, 20_000)]
    assert shares == [NONE, NONE, SHARE]


def test_background_during_a_pause_does_not_raise_the_fidelity(tmp_path):
    lab, path = Lab(), tmp_path / "run.h5"
    with Recorder(lab.channel, path) as recorder:
        lab.make_for(recorder, 10_000, 0)
        recorder.pause()
        lab.make_for(recorder, 10_000, DENSE)
        lab.make_for(recorder, 1000, 0)
        recorder.begin_segment("after")
        lab.make(10_000, 0)
        lab.finish()
        assert recorder.wait(60)
    live = recorder.stop()
    assert live == analyze(path)
    assert (live.origin.accidental_share, live.without_accidentals) == (NONE, None)
    assert verdict(live, threshold=0.9).headline == "Fidelity is below 0.9."
    after, paused = (
        analyze(path, selection=Selection(segments=(name,))) for name in ("after", "(paused)")
    )
    assert after.origin.accidental_share == NONE
    assert paused.origin.accidental_share == pytest.approx(0.127, abs=0.01)


def test_a_resumed_run_keeps_the_share_of_each_session(tmp_path):
    lab, path = Lab(), tmp_path / "run.h5"
    with Recorder(lab.channel, path) as recorder:
        lab.make_for(recorder, 5000, DENSE)
    dense_rows, dense_ids = len(RunFile(path)), lab.rows
    lab.make(5000, 0)
    lab.finish()
    whole = record(lab.channel, path, resume=True)
    first, second = (
        analyze(path, selection=Selection(ids=ids)).origin.accidental_share
        for ids in ((0, dense_ids), (dense_ids, 10**6))
    )
    assert (first, second) == (SHARE, NONE)
    assert whole.origin.accidental_share * whole.triplets / dense_rows == SHARE
