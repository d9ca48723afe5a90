"""What the page works out from a file and says about it, without a server."""

import html
import json
import re
import time

import h5py
import numpy as np
import pytest
from browser import GOOD, POOR, WORSE, ScriptedRun
from commands import ROOT, call_json

from distimator.cli.flag_names import rewording
from distimator.estimator import Alarm, Losses, plan
from distimator.monitor import write_report
from distimator.monitor.page import follower, trend
from distimator.monitor.page.answers import answer
from distimator.monitor.page.follower import Follower
from distimator.storage import Episode, RunFile, analyze


@pytest.fixture(autouse=True)
def _untimed(monkeypatch):
    monkeypatch.setattr(trend, "_BUDGET_S", float("inf"))
    monkeypatch.setattr(follower, "_FRESH_S", -1)


@pytest.fixture
def run(tmp_path):
    with ScriptedRun(tmp_path / "run.h5") as scripted:
        yield scripted


def panels(source, **options):
    """Return the text of each panel, by its id."""
    following = source if isinstance(source, Follower) else Follower(source.path, **options)
    pieces = re.split(
        r'<\w+ id="([\w-]+)"[^>]*data-panel[^>]*>', answer(following, "/panels", "", "")
    )
    return {
        name: " ".join(html.unescape(re.sub("<[^>]*>", " ", markup)).split())
        for name, markup in zip(pieces[1::2], pieces[2::2], strict=True)
    }


def status(run):
    return json.loads(answer(Follower(run.path), "/status.json", "", ""))


def extents(plot, spans):
    return [
        (each.label, *(round(plot.x.time_at(end), 1) for end in (each.start, each.stop)))
        for each in spans
    ]


@pytest.mark.usefixtures("few_marks")
def test_a_run_of_one_commit_has_a_plot_whose_windows_follow_a_step(run):
    run.add(4096).add(4096, POOR).commit(ended="triplets")
    windows = Follower(run.path).plot().curves.windows
    assert [point.stretch.start for point in windows] == list(range(0, 8192, 512))
    for point in windows:
        truth = GOOD[0] if point.stretch.start < 4096 else POOR[0]
        assert point.fidelity.low < truth < point.fidelity.high
    assert max(point.fidelity.high for point in windows[8:]) < GOOD[0]
    shown = panels(run)
    assert shown["banner"].startswith("! ALARM: drift The estimate is void: the source changed")
    assert shown["fidelity"].startswith("Mean fidelity")
    assert "Fidelity since the change" in shown["fidelity"]
    assert "[" not in shown["tables"]


def test_the_whole_run_band_ends_at_the_first_of_two_drifts(run):
    run.add(4096).commit()
    run.add(4096, POOR).commit()
    run.add(4096).commit()
    plot = Follower(run.path).plot()
    assert 3000 < plot.curves.beginnings[-1].stretch.stop <= 4200
    assert [start for _, start, _ in extents(plot, plot.lanes["drift"])] == pytest.approx(
        [4.1, 8.2], abs=0.3
    )


@pytest.mark.usefixtures("few_marks")
def test_a_stuck_bit_leaves_no_interval_anywhere(run):
    run.add(1024).add(512, stuck=True).commit()
    shown = panels(run, precision=0.2)
    assert re.findall(r"\[\d", " ".join(shown.values())) == []
    assert shown["banner"].startswith("! ALARM: stuck_detector")
    assert shown["legend"].startswith("These values are void, because a detector is stuck.")
    assert shown["counters"].endswith("no valid bound")
    assert "band" not in answer(Follower(run.path), "/panels", "", "")


@pytest.mark.usefixtures("few_marks")
def test_a_pause_does_not_move_the_last_window_and_all_breaks_are_marked(run):
    run.add(1000, segment="a").add(1000, POOR, segment="(paused)").add(1000, segment="b")
    run.seconds += 2
    run.add(1000, segment="b").commit()
    following = Follower(run.path)
    before = following.plot()
    run.add(3000, POOR, segment="(paused)").commit(paused=True, idle_s=4)
    following.refresh()
    plot = following.plot()
    assert plot.curves == before.curves
    ends = [
        (plot.axis.of(p.stretch.first), plot.axis.of(p.stretch.last)) for p in plot.curves.windows
    ]
    assert np.round(ends, 1).tolist() == [[0, 1], [2, 3], [5, 6]]
    assert extents(plot, plot.segments) == [("a", 0, 1), ("b", 2, 6)]
    assert extents(plot, plot.blanks) == [
        ("paused", 1, 2),
        ("no data", 3, 5),
        ("paused", 6, 13),
    ]
    assert "4,000 not counted" in panels(following)["counters"]


@pytest.mark.usefixtures("few_marks")
def test_each_node_has_a_lane_for_its_outages(run):
    bob = {"code": "silent_node", "side": "bob", "start_unix_s": 1e9}
    run.add(1000).writer.add_event("outage", **bob)
    run.writer.add_event("recovered", **bob, end_unix_s=1e9 + 2)
    run.seconds += 2
    run.add(1000).writer.add_event("outage", **bob | {"side": "alice"})
    run.commit(idle_s=6)
    plot = Follower(run.path).plot()
    assert [extents(plot, spans) for spans in plot.lanes.values()] == [
        [("silent_node bob", 1, 3)],
        [("silent_node alice", 4, 10)],
    ]
    assert extents(plot, plot.blanks) == [("no data", 1, 3), ("no data", 4, 10)]


def test_rows_without_times_are_placed_by_when_they_were_stored(tmp_path, monkeypatch):
    now = [1e9]
    with monkeypatch.context() as patch:
        patch.setattr(time, "time", lambda: now[0])
        with ScriptedRun(tmp_path / "run.h5") as run:
            run.timed = False
            for step in range(4):
                if step == 2:
                    run.writer.add_event("pause")
                    now[0] += 60
                    run.writer.add_event("resume")
                now[0] += 10
                run.add(256).commit(age_s=1e-9)
        plot = Follower(run.path).plot()
    assert plot.axis.end == pytest.approx(100)
    assert extents(plot, plot.blanks) == [("paused", 20, 80)]


@pytest.mark.usefixtures("few_marks")
def test_a_collapse_is_marked_and_never_drawn_over(run):
    run.add(2048).add(1024, state="psi+").add(1024).commit()
    windows = Follower(run.path).plot().curves.windows
    assert [point.fidelity is None for point in windows] == [False] * 4 + [True] * 2 + [False] * 2
    assert "no state near the target fits" in panels(run)["legend"]


def test_zooming_gives_finer_windows(run):
    run.add(100_000).commit()
    following = Follower(run.path)
    plot = following.plot((50, 52))
    assert (plot.x.start, plot.x.stop) == (50, 52)
    assert [tick.label for tick in plot.x_ticks] == ["50.0", "50.5", "51.0", "51.5", "52.0"]
    stretches = [point.stretch for point in plot.curves.windows]
    assert stretches[0].start <= 50_000 < 52_000 <= stretches[-1].stop < 53_000
    assert max(each.trials for each in stretches) <= 512


@pytest.mark.usefixtures("few_marks")
def test_every_number_is_in_its_place(tmp_path):
    losses = {"alice": Losses(unmatched=1, lost=20), "bob": Losses(unmatched=2, lost=30)}
    with ScriptedRun(tmp_path / "run.h5", simulated=False, target="psi-") as run:
        run.add(400, state="psi-").commit(rate=125.0, losses=losses)
        shown = panels(run, precision=0.2)
        rows = RunFile(run.path).to_pandas()
    assert shown["heading"] == "HARDWARE run.h5 recording"
    assert shown["counters"].endswith(
        "Rate 125/s Stored 400 Unmatched 3 Lost 50 Time to precision 0.2 reached"
    )
    result = run.tally.estimate()
    assert re.findall("[ΦΨ].", shown["tables"]) == ["Ψ−", "Ψ+", "Φ−", "Φ+"]
    expected = [
        values[k]
        for k in range(4)
        for state in (result, result.distilled)
        for values in (state.q, state.q_low, state.q_high)
    ]
    numbers = [float(each) for each in re.findall(r"0\.\d{4}", shown["tables"])]
    assert numbers == pytest.approx([*expected, result.epsilon], abs=1e-4)
    z, x = rows.alice_z != rows.bob_z, rows.alice_x == rows.bob_x
    assert f"Z {z.mean():.1%} X {x.mean():.1%} both {(z & x).mean():.1%}" in shown["agreement"]
    for bit in ("alice_z", "alice_x", "bob_z", "bob_x"):
        assert f"{bit} {rows[bit].mean():.1%}" in shown["balance"]


def test_a_mixed_run_shows_its_circuits_and_counts_a_bit_only_where_it_is_used(run):
    run.add(300, circuits="double-zx+:1,direct:1").commit()
    shown, rows = panels(run), RunFile(run.path).to_pandas()
    assert "Measured directly" in shown["tables"]
    assert "kept pair" in shown["tables"]
    assert "predicted" in shown["tables"]
    assert re.search(r"300 trials on \d+ pairs: direct-z \d+", shown["details"])
    direct_y, double = rows[rows.circuit == 11], rows[rows.circuit > 11]
    assert f"direct-y {(direct_y.alice_z != direct_y.bob_z).mean():.1%}" in shown["agreement"]
    assert f"bob_x {double.bob_x.mean():.1%}" in shown["balance"]
    kept = double[(double.alice_z == double.bob_z) & (double.alice_x == double.bob_x)]
    assert f"bob_kept {kept.bob_kept.mean():.1%}" in shown["balance"]


@pytest.mark.parametrize("stop", [{}, {"precision": 0.01}])
def test_the_time_to_precision_agrees_with_the_plan(tmp_path, stop):
    with ScriptedRun(tmp_path / "run.h5", stop=stop) as run:
        run.add(2000).commit(rate=200.0)
        said = Follower(run.path).status
    seconds = int(re.search(r"about (\d+) s", said.time_left(0.01))[1])
    planned = plan(said.result.q, precision=0.01, method="anytime", open_ended=not stop)
    assert 2000 + 200 * seconds == pytest.approx(planned.triplets, rel=0.05)


@pytest.mark.parametrize(
    ("trials", "stop", "progress", "mood", "headline"),
    [
        (0, {}, {}, "unsure", "No trials yet."),
        (0, {}, {"ended": "stopped"}, "unsure", "There are no trials."),
        (2, {}, {}, "unsure", "Too few trials yet to show that fidelity is above 1/2."),
        (900, {}, {"paused": True}, "good", "Fidelity is above 1/2."),
        (900, {}, {"age_s": 600, "ended": "triplets"}, "good", "Fidelity is above 1/2."),
        (3000, {"fidelity": 0.92}, {"ended": "fidelity_missed"}, "bad", "Fidelity is below 0.92."),
        (900, {}, {"age_s": 600}, "dead", "RECORDER DEAD"),
        (900, {}, {"ended": "crashed"}, "dead", "RECORDER DEAD"),
        (900, {}, {"ended": "failed", "failure": "a detector failed"}, "dead", "RUN FAILED"),
    ],
)
def test_the_banner_says_how_things_stand(tmp_path, trials, stop, progress, mood, headline):
    with ScriptedRun(tmp_path / "run.h5", stop=stop) as run:
        (run.add(trials) if trials else run).commit(**progress)
        said = status(run)
    assert (said["mood"], said["headline"]) == (mood, headline)


def test_an_ended_run_shows_what_analyze_gives(tmp_path):
    with ScriptedRun(tmp_path / "run.h5", stop={"triplets": 8000}) as run:
        run.add(8000).commit(ended="triplets", fixed_size=True)
    assert run.tally.estimate().epsilon > 0.01
    assert status(run)["result"] == json.loads(json.dumps(analyze(run.path).to_dict()))
    assert Follower(run.path).status.time_left(0.01) == "reached"


def test_a_file_of_the_first_release_shows_what_analyze_gives():
    path = ROOT / "tests/storage/run_file/format_1.h5"
    following = Follower(path)
    assert following.status.result == analyze(path)
    assert following.plot().curves.windows


@pytest.mark.usefixtures("few_marks")
def test_what_is_wrong_now_stands_apart_from_what_has_recovered(run):
    run.alarms = [Alarm(code="silent_node", message="bob, and later alice")]
    over = Episode(code="silent_node", side="bob", start_unix_s=1e9, end_unix_s=1e9 + 15, row=9)
    run.add(500).commit(episodes=(over,))
    shown = panels(run)
    assert shown["banner"] == "✓ Fidelity is above 1/2. No alarm now."
    assert re.match(r"Recovered silent_node No row from bob from .* 15 s\.", shown["history"])
    lasting = Episode(code="silent_node", side="alice", start_unix_s=1e9 + 99, row=500)
    run.commit(episodes=(over, lasting))
    shown = panels(run)
    assert shown["banner"].startswith("! ALARM: silent_node")
    assert ("alice" in shown["banner"], "bob" in shown["banner"]) == (True, False)
    assert ("alice" in shown["history"], "bob" in shown["history"]) == (False, True)


def test_our_messages_are_reworded_and_a_users_text_is_not(tmp_path, few_marks):
    with ScriptedRun(tmp_path / "`target`.h5") as run:
        run.writer.add_event("note", text="try `target='psi+'`")
        run.add(1100, state="psi+").commit(age_s=600)
    following, reword = Follower(run.path), rewording({"target": "--target", "resume": "--resume"})
    page = html.unescape(re.sub("<[^>]*>", "", answer(following, "/panels", "", "", reword)))
    assert set(re.findall("`.*?`", page)) == {"`target`", "`target='psi+'`"}
    assert page.count("`target='psi+'`") == 1
    said = answer(following, "/status.json", "", "", reword)
    assert re.findall("`.*?`", said) == ["`target`"] * 2
    for text in (page, said):
        assert "--target psi+" in text
        assert "start the run again with --resume." in text


@pytest.mark.parametrize(
    ("time_s", "alone", "in_a_night"), [(90, "90.0 s", "0.025 h"), (26_100, "7.25 h", "7.25 h")]
)
def test_an_alarm_is_placed_in_the_unit_of_the_axis(run, few_marks, time_s, alone, in_a_night):
    alarm = Alarm(code="drift", message="It changed.", triplet=50).at(id=50, time_s=time_s)
    assert alarm.message.endswith(f"near id 50, {alone} into the data.")
    run.alarms = [alarm]
    run.add(100).seconds += 36_000
    run.add(100).commit()
    shown = panels(run)
    assert shown["banner"].endswith(f"near id 50, {in_a_night} into the data.")
    assert "Time since the first trial (h)" in shown["plot"]
    assert status(run)["result"]["warnings"][0]["time_s"] == time_s


def test_a_failed_read_is_a_missed_update_until_it_lasts(tmp_path, monkeypatch):
    with ScriptedRun(tmp_path / "run.h5") as run:
        run.add(200).commit(ended="triplets")
    following = Follower(run.path)
    away = run.path.rename(tmp_path / "away.h5")
    for patience_s, begins in ((float("inf"), "✓"), (-1, "✕ NOT LIVE: the run file cannot be")):
        monkeypatch.setattr(follower, "_UNREADABLE_AFTER_S", patience_s)
        assert panels(following)["banner"].startswith(begins)
    away.rename(run.path)
    assert panels(following)["banner"].startswith("✓")


@pytest.mark.usefixtures("few_marks")
def test_another_run_under_the_same_name_inherits_nothing(tmp_path):
    with ScriptedRun(tmp_path / "run.h5") as run:
        for k in range(25):
            run.writer.add_event("note", text=f"note{k}")
        run.add(200).commit()
    following = Follower(run.path)
    notes = panels(following)["history"]
    assert re.findall(r"note(\d+)", notes) == [str(k) for k in range(24, 4, -1)]
    assert notes.endswith("The run file has 5 earlier notes.")
    first = following.plot().curves
    run.path.unlink()
    with ScriptedRun(run.path, run_id="second") as run:
        run.add(200, WORSE).commit()
    assert panels(following)["history"] == "Notes No notes."
    assert first != following.plot().curves == Follower(run.path).plot().curves


@pytest.mark.usefixtures("few_marks")
def test_tables_and_other_programs_files_have_a_plot_unless_they_hold_counts(run, tmp_path):
    run.add(1000).commit()
    rows = RunFile(run.path).to_pandas().drop(columns=["segment", "excluded"])
    rows[["alice_z", "alice_x", "bob_z", "bob_x"]].to_csv(tmp_path / "bits.csv", index=False)
    with h5py.File(tmp_path / "plain.h5", "w") as file:
        file.attrs["format_version"] = 1
        for name in rows.columns.difference(["circuit", "alice_kept", "bob_kept"]):
            file[f"triplets/{name}"] = rows[name].to_numpy()
    expected = [point.fidelity for point in Follower(run.path).plot().curves.windows]
    for name, axis in (("bits.csv", "Trials stored"), ("plain.h5", "Time since the first")):
        following = Follower(tmp_path / name)
        assert [point.fidelity for point in following.plot().curves.windows] == expected
        shown = panels(following)
        assert shown["heading"] == f"IMPORTED {name} not recorded by distimator"
        assert axis in shown["plot"]
    (tmp_path / "counts.csv").write_text("both,z_only,x_only,neither\n711,45,159,85\n")
    shown = panels(Follower(tmp_path / "counts.csv"))
    assert shown["plot"] == "Counts have no order, so there is nothing to plot."
    assert shown["balance"] == "Bit balance There is nothing to show."


def test_under_a_raw_rule_the_kept_pair_leads_and_the_plot_says_that_it_shows_the_input(tmp_path):
    path, source = tmp_path / "epl.h5", ["--single-click", "0.25", "--target", "psi+"]
    options = ["--circuits", "epl+:4,direct:1", "--triplets", "2000", "--rate", "0"]
    call_json("run", "--simulate", *source, *options, "--out", path)
    shown = panels(Follower(path))
    assert any("Measured fidelity of the kept pair" in text for text in shown.values())
    assert "The plot is of the input pairs." in shown["legend"]
    page, *_ = write_report(path, windows=2)
    assert page.read_text("utf-8").count("This is of the input pairs.") == 2
