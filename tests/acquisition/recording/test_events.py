import threading

import pytest
from commands import eventually
from fed_link import FedLink
from runs import local_channel, make_run

from distimator.acquisition import FreshBlock, Recorder, record
from distimator.core import InputError
from distimator.storage import RunFile, analyze

GOOD, POOR = (0.88, 0.02, 0.05, 0.05), (0.62, 0.28, 0.05, 0.05)


@pytest.fixture
def path(tmp_path):
    return tmp_path / "run.h5"


def test_on_alarm_learns_which_way_each_change_went_even_within_one_commit(path):
    alarms, changes = [], [{"start": 5000, "q": POOR}, {"start": 10_000, "q": GOOD}]
    result = make_run(path, 15_000, q=GOOD, changes=changes, run={"on_alarm": alarms.append})
    lost, regained = sorted(alarms, key=lambda alarm: alarm.triplet)
    assert (lost.before, lost.after, regained.after) == pytest.approx((0.88, 0.62, 0.88), abs=0.04)
    assert (lost.id, regained.id) == pytest.approx((5000, 10_000), abs=128)
    assert ("fell" in lost.message, "rose" in regained.message) == (True, True)

    saved = [each for each in RunFile(path).events if each["kind"] == "alarm"]
    assert [(e["id"], e["after"]) for e in saved] == [(a.id, a.after) for a in (lost, regained)]
    assert result.warnings == analyze(path).warnings
    assert "The first time, the fidelity fell" in result.warnings[0].message


def test_a_resumed_run_does_not_tell_yesterdays_changes_again(path):
    source, events = {"q": GOOD, "changes": [{"start": 2000, "q": POOR}]}, []
    make_run(path, 4000, **source)
    make_run(path, 5000, **source, run={"resume": True, "on_event": events.append})
    assert [each["kind"] for each in events] == ["end"]


def test_an_alarm_that_only_an_estimate_shows_is_told_once_while_the_run_goes_on(path):
    link, events, alarms = FedLink(circuits="double-zx:3,direct:1"), [], []
    with Recorder(link.channel, path, on_event=events.append, on_alarm=alarms.append) as recorder:
        link.feed(recorder, 6000, common_phase_rad=10)
        eventually(lambda: events)
        assert not recorder.progress.tally.alarms
    assert [each["code"] for each in events] == ["direct_mismatch", "stopped"]
    assert [each.code for each in alarms] == ["direct_mismatch"]


def test_an_alarm_that_an_estimate_showed_first_is_not_told_twice(path):
    link, events = FedLink(state="psi+"), []
    with Recorder(link.channel, path, on_event=events.append) as recorder:
        link.feed(recorder, 100)
        eventually(lambda: events)
        assert not recorder.progress.tally.alarms
        link.feed(recorder, 2000)
        assert recorder.progress.tally.alarms
    assert [each["code"] for each in events] == ["wrong_target", "stopped"]


def test_a_change_at_a_new_calibration_is_told_after_earlier_ones(path):
    link, events = FedLink(), []
    with Recorder(link.channel, path, on_event=events.append) as recorder:
        link.feed(recorder, 3000, q=POOR)
        link.feed(recorder, 12_000, q=GOOD)
        recorder.calibrate({"alice": {"readout_z": [0.999, 0.999]}})
        link.feed(recorder, 12_000, q=POOR)
    first, second = (each["message"] for each in events if each["code"] == "drift")
    assert ("rose" in first, "calibrations' trials differ" in second) == (True, True)


def test_a_function_that_hangs_or_fails_holds_up_nothing(path, monkeypatch, caplog):
    monkeypatch.setattr("distimator.acquisition.recording.notifying._GRACE_S", 0.1)
    release, told = threading.Event(), []

    def on_event(event):
        told.append(event["kind"])
        release.wait(60)
        raise SystemExit("no network")

    channel = local_channel(bob={"stuck_z": 100})
    assert record(channel, path, trials=3000, on_event=on_event).trials == 3000
    assert "on_event is still at work" in caplog.text
    release.set()
    eventually(lambda: told[-1:] == ["end"])
    assert told[0] == "alarm"
    assert "the on_event function failed" in caplog.text


def test_a_run_that_fails_says_so_in_its_last_event(path):
    link, events = FedLink(), []
    with Recorder(link.channel, path, on_event=events.append) as recorder:
        link.feed(recorder, 100)
        link.channel.detectors["bob"].read = lambda **_: 1 / 0
        assert recorder.wait(60)
    ((kind, code, message),) = [(e["kind"], e["code"], e["message"]) for e in events]
    assert (kind, code, "ZeroDivisionError" in message) == ("end", "failed", True)


def test_a_shell_command_is_no_function(path):
    with pytest.raises(InputError, match="on_alarm must be a function"):
        record(local_channel(), path, trials=10, on_alarm="notify-send")


def test_trials_and_triplets_are_one_option(path):
    with pytest.raises(InputError, match="give only one"):
        record(local_channel(), path, trials=10, triplets=20)
    with Recorder(local_channel(rate=20_000), path, paused=True) as recorder:
        block = FreshBlock("block", recorder, trials=50)
        block.get()
        with pytest.raises(TypeError, match="needs trials"):
            FreshBlock("other", recorder)
    assert block.result.trials == block.result.triplets == 50
