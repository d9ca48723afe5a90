"""What the page works out from a file and says about it, without a server."""

import html
import re
import time
from dataclasses import replace

import h5py
import numpy as np
import pytest
from browser import ScriptedRun

from distimator.estimator import Alarm, Counts, Losses, estimate
from distimator.monitor.page import follower, headline, panels, trend
from distimator.monitor.page.follower import Follower
from distimator.storage import RunFile, RunWriter

GOOD = Counts(both=711, z_only=45, x_only=159, neither=85)
WORSE = Counts(both=580, z_only=110, x_only=185, neither=125)


@pytest.fixture(autouse=True)
def _fast_and_untimed(monkeypatch):
    monkeypatch.setattr(trend, "_BUDGET_S", float("inf"))
    monkeypatch.setattr(RunWriter, "_sync", lambda writer: writer._file.flush())


def text(markup):
    return " ".join(html.unescape(re.sub("<[^>]*>", " ", markup)).split())


def view_of(run, refreshes=0, **options):
    following = Follower(RunFile(run.path), **options)
    for _ in range(refreshes):
        following.refresh()
    return following.view


@pytest.mark.parametrize("commits", [50, 800])
def test_the_work_of_a_refresh_does_not_grow_with_the_run(tmp_path, monkeypatch, commits):
    estimates, reads = [], []
    canned, read = estimate(GOOD), h5py.Dataset.__getitem__

    def counted(dataset, *arguments, **options):
        values = read(dataset, *arguments, **options)
        reads.append((dataset.name.split("/")[1], np.size(values)))
        return values

    def work():
        estimates.clear()
        reads.clear()
        following.refresh()
        assert not {"triplets", "events", "unmatched"} & {name for name, _ in reads}
        assert sum(size for name, size in reads if name == "history") <= 40
        return len(estimates)

    monkeypatch.setattr(trend, "estimate", lambda counts, **_: estimates.append(counts) or canned)
    with ScriptedRun(tmp_path / "run.h5") as run:
        for k in range(commits):
            run.commit(GOOD + Counts(both=k))
        following = Follower(RunFile(run.path))
        monkeypatch.setattr(h5py.Dataset, "__getitem__", counted)
        backlog = [work() for _ in range(12)]
        assert max(backlog) == 12
        assert backlog[-1] == 0
        for k in range(10):
            run.commit(WORSE + Counts(both=k))
            assert 1 <= work() <= 6
    assert 20 <= len(following.view.curves.whole) <= 41


def test_the_recent_curve_follows_a_step_and_the_whole_run_lags(tmp_path):
    with ScriptedRun(tmp_path / "run.h5") as run:
        for added in [GOOD] * 4 + [WORSE] * 4:
            run.commit(added)
        view = view_of(run, 1)
    good, worse = (estimate(counts, method="anytime") for counts in (GOOD, WORSE))
    assert [(p.fidelity, p.low, p.high) for p in view.curves.recent] == [
        (each.q[0], each.q_low[0], each.q_high[0]) for each in [good] * 4 + [worse] * 4
    ]
    assert [p.triplets for p in view.curves.whole] == list(range(1000, 8001, 1000))
    assert view.curves.whole[-1].fidelity == run.tally.estimate().q[0]
    assert f"The latest 1,000 triplets alone {worse.q[0]:.4f}" in text(panels.fidelity(view))


def test_the_curves_and_the_table_are_relative_to_the_target(tmp_path):
    with ScriptedRun(tmp_path / "run.h5", target="psi-") as run:
        for _ in range(3):
            run.commit(Counts(both=159, z_only=85, x_only=711, neither=45))
        view = view_of(run)
    points = view.curves.whole + view.curves.recent
    assert [p.fidelity for p in points] == pytest.approx([estimate(GOOD).q[0]] * 6, abs=1e-6)
    assert re.findall("[ΦΨ].", panels.weights(view)) == ["Ψ−", "Ψ+", "Φ−", "Φ+"]


def test_every_number_is_in_its_place(tmp_path):
    losses = {"alice": Losses(unmatched=1, lost=20), "bob": Losses(unmatched=2, lost=30)}
    with ScriptedRun(tmp_path / "run.h5", simulated=False, stop={"precision": 0.02}) as run:
        run.commit(GOOD, rate=125.0, losses=losses)
        view, asked = view_of(run), view_of(run, precision=0.2)
    assert text(headline.heading(view)).startswith("HARDWARE run.h5")
    view = replace(view, status=replace(view.status, now_unix_s=view.status.progress.unix_s + 2))
    result = run.tally.estimate()
    seconds = 1000 * ((result.epsilon / 0.02) ** 2 - 1) / 125
    assert text(panels.counters(view)) == (
        "Last triplet 2.0 s ago Rate 125/s Stored 1,000 Unmatched 3 Lost 50 "
        f"Time to precision 0.02 about {seconds:.0f} s"
    )
    assert text(panels.counters(asked)).endswith("Time to precision 0.2 reached")
    shown = [float(number) for number in re.findall(r"0\.\d{4}", panels.weights(view))]
    expected = [
        values[k]
        for k in range(4)
        for state in (result, result.distilled)
        for values in (state.q, state.q_low, state.q_high)
    ]
    assert shown == pytest.approx(expected, abs=1e-4)
    assert text(panels.agreement(view)).startswith("Z 75.6% X 87.0% both 71.1%")
    assert text(panels.balance(view)).startswith(
        "alice_z 47.0% alice_x 49.0% bob_z 51.0% bob_x 53.0%"
    )


@pytest.mark.parametrize(
    ("added", "progress", "begins"),
    [
        (None, {}, "? No triplets yet."),
        (Counts(both=2, neither=1), {}, "? Too few triplets"),
        (GOOD, {}, "✓ Fidelity is above 1/2."),
        (GOOD, {"paused": True}, "✓ Fidelity is above 1/2. No alarms. Paused"),
        (GOOD, {"age_s": 600, "ended": "triplets"}, "✓ Fidelity is above 1/2."),
        (GOOD, {"age_s": 600}, "✕ RECORDER DEAD"),
        (GOOD, {"ended": "crashed"}, "✕ RECORDER DEAD"),
        (GOOD, {"ended": "failed", "failure": "a detector failed"}, "✕ RUN FAILED A detector"),
        (GOOD, {"alarms": [Alarm(code="silent_node", message="")]}, "! ALARM: silent_node"),
    ],
)
def test_the_banner_says_how_things_stand_with_a_sign_and_words(tmp_path, added, progress, begins):
    with ScriptedRun(tmp_path / "run.h5") as run:
        run.commit(added, **progress)
        view = view_of(run)
    if "age_s" not in progress:
        view = replace(view, status=replace(view.status, now_unix_s=view.status.progress.unix_s))
    assert text(headline.banner(view)).startswith(begins)


def test_a_stuck_bit_leaves_no_bound_standing(tmp_path):
    with ScriptedRun(tmp_path / "run.h5") as run:
        run.commit(GOOD)
        run.tally = replace(run.tally, before_change=GOOD)
        alarms = [Alarm(code=code, message="") for code in ("drift", "stuck_detector")]
        run.commit(Counts(both=1000), alarms=alarms)
        view = view_of(run, precision=0.2)
    assert view.status.result.since_change is None
    assert text(panels.fidelity(view)).endswith("no longer valid.")
    assert text(panels.counters(view)).endswith("no valid bound")


def test_a_failed_read_is_a_missed_update_until_it_lasts(tmp_path, monkeypatch):
    with ScriptedRun(tmp_path / "run.h5") as run:
        run.commit(GOOD, ended="triplets")
    following = Follower(RunFile(run.path))
    away = run.path.rename(tmp_path / "away.h5")
    for patience_s, begins in ((float("inf"), "✓"), (-1, "✕ NOT LIVE: the run file cannot be")):
        monkeypatch.setattr(follower, "_UNREADABLE_AFTER_S", patience_s)
        following.refresh()
        assert text(headline.banner(following.view)).startswith(begins)
    away.rename(run.path)
    following.refresh()
    assert text(headline.banner(following.view)).startswith("✓")


def test_another_run_under_the_same_name_inherits_nothing(tmp_path):
    with ScriptedRun(tmp_path / "run.h5") as run:
        run.writer.add_event("note", text="first run")
        run.commit(GOOD)
    following = Follower(RunFile(run.path))
    run.path.unlink()
    with ScriptedRun(run.path, run_id="second") as run:
        run.commit(WORSE + WORSE)
    following.refresh()
    assert following.view.notes == ()
    assert [point.triplets for point in following.view.curves.whole] == [2000]
    assert following.view.curves.recent == ()


def test_only_the_newest_notes_are_listed_and_the_rest_are_counted(tmp_path):
    with ScriptedRun(tmp_path / "run.h5") as run:
        for k in range(25):
            run.writer.add_event("note", text=f"note{k}")
        run.commit()
        shown = text(panels.notes(view_of(run)))
    assert re.findall(r"note(\d+)", shown) == [str(k) for k in range(24, 4, -1)]
    assert shown.endswith("and 5 earlier, in the run file")


def test_another_programs_file_is_analyzed_once(tmp_path, monkeypatch):
    path, size = tmp_path / "plain.h5", GOOD.triplets
    random = np.random.default_rng(1)
    z, x = random.integers(2, size=(2, size), dtype=np.uint8)
    cell = random.permutation(np.repeat(np.arange(4, dtype=np.uint8), GOOD.cells))
    columns = {"alice_z": z, "alice_x": x, "bob_z": z ^ (cell >> 1), "bob_x": x ^ (cell & 1)}
    columns |= dict.fromkeys(("id", "alice_time_ps", "bob_time_ps"), np.arange(size))
    with h5py.File(path, "w") as file:
        file.attrs["format_version"] = 1
        for name, column in {**columns, "frame": 0 * z}.items():
            file[f"triplets/{name}"] = column
    following = Follower(RunFile(path))
    monkeypatch.delattr(follower, "analyze")
    before = time.time()
    following.refresh()
    view = following.view
    assert view.status.now_unix_s >= before
    assert view.status.result.counts == GOOD
    assert text(headline.heading(view)) == "IMPORTED plain.h5 written by another program"
    assert text(panels.plot_caption(view)) == "This file holds no history to plot."
