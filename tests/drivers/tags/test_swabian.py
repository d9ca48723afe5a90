import sys
from unittest.mock import call

import pytest
from fake_swabian import fake_swabian
from tagging import BEGIN, END, MISSED, WIRING, records, table, trial

from distimator.drivers import END_OF_DATA, Outcomes, SwabianDetector

SECOND_PS = 10**12


@pytest.fixture
def sdk():
    with fake_swabian() as fake:
        yield fake


def test_the_fake_refuses_what_the_real_package_would(sdk):
    with pytest.raises(TypeError):
        sdk.tagger.setTriggerLevel(1)
    with pytest.raises(TypeError):
        sdk.stream(sdk.tagger)
    with pytest.raises(AttributeError):
        sdk.tagger.setDeadTime(1, 6000)


def test_the_tagger_is_opened_and_set_up_at_the_first_read(sdk):
    inputs = {2: {"trigger_level_v": 0.25, "delay_ps": -350, "dead_time_ps": 20_000}}
    detector = SwabianDetector("alice", channel_map=WIRING, serial="1740000ABC", inputs=inputs)
    detector.snapshot(update=True)
    sdk.create.assert_not_called()
    detector.read(timeout_s=0)
    sdk.create.assert_called_once_with("1740000ABC")
    assert sdk.tagger.method_calls == [
        call.setTriggerLevel(2, 0.25),
        call.setInputDelay(2, -350),
        call.setDeadtime(2, 20_000),
        call.sync(),
    ]
    assert sdk.stream.call_args.args[2] == [1, 2, 3, 4, 5]
    assert detector.ch2.dead_time() == 24_000
    assert detector.IDN()["model"] == "Time Tagger 20"
    detector.ch1.trigger_level(0.9)
    sdk.tagger.setTriggerLevel.assert_called_with(1, 0.9)
    detector.close()
    detector.close()
    sdk.stream.return_value.stop.assert_called_once_with()
    sdk.free.assert_called_once_with(sdk.tagger)


def test_closing_frees_the_tagger_and_the_name_even_if_the_stream_fails(sdk):
    detector = SwabianDetector("alice", channel_map=WIRING)
    detector.read(timeout_s=0)
    sdk.stream.return_value.stop.side_effect = RuntimeError("unplugged")
    with pytest.raises(RuntimeError, match="unplugged"):
        detector.close()
    sdk.free.assert_called_once_with(sdk.tagger)
    assert not SwabianDetector.exist("alice")


def test_a_tagger_that_was_already_open_is_left_open(sdk):
    detector = SwabianDetector("alice", channel_map=WIRING, tagger=sdk.tagger)
    sdk.arrive(records(trial(0, 1, 0)), SECOND_PS)
    detector.snapshot(update=True)
    assert table(detector.read(timeout_s=0)) == [(0, 1, 0)]
    detector.close()
    sdk.create.assert_not_called()
    sdk.free.assert_not_called()


def test_a_lone_trial_is_read_once_the_stream_has_passed_it(sdk):
    detector = SwabianDetector("alice", channel_map=WIRING)
    sdk.arrive(records(trial(0, 0, 1)[:2]))
    sdk.arrive(records(trial(0, 0, 1)[2:]))
    sdk.arrive(records([]), SECOND_PS // 5)
    assert [table(detector.read(timeout_s=0)) for _ in range(3)] == [[], [], [(0, 0, 1)]]


def test_an_overflow_in_the_device_is_counted_and_ids_stay_aligned(sdk):
    detector = SwabianDetector("alice", channel_map=WIRING)
    sdk.arrive(records([*trial(0, 0, 0), (1000, 1), (1100, 0, BEGIN)]))
    sdk.arrive(records([(5000, 1, MISSED, 3), (5000, 0, END), *trial(6000, 1, 1)]), SECOND_PS)
    rows = Outcomes.concatenate([detector.acquire(timeout_s=0) for _ in range(2)])
    assert (table(rows), rows.lost, rows.ended) == ([(0, 0, 0), (5, 1, 1)], 4, None)
    assert (detector.overflows(), detector.overflowed(), detector.buffer_overruns()) == (1, 4, 0)


@pytest.mark.parametrize("pair_by", ["id", "time"])
def test_a_full_buffer_is_reported_and_never_shifts_shared_ids(sdk, pair_by):
    detector = SwabianDetector("alice", channel_map=WIRING, buffer_size=5, pair_by=pair_by)
    sdk.arrive(records(trial(0, 0, 0) + trial(1000, 0, 1) + trial(2000, 1, 0)))
    sdk.arrive(records(trial(9000, 1, 1)), SECOND_PS)
    rows = Outcomes.concatenate([detector.acquire(timeout_s=0) for _ in range(2)])
    assert (detector.buffer_overruns(), detector.overflows(), detector.overflowed()) == (1, 0, 1)
    if pair_by == "id":
        assert rows.time_ps.tolist() == [0]
        assert rows.ended != END_OF_DATA
        assert "unknown number of triggers" in rows.ended
    else:
        assert (rows.time_ps.tolist(), rows.ended) == ([0, 9000], None)


@pytest.mark.parametrize(("pair_by", "first_id"), [("id", 0), ("time", 500)])
def test_a_restarted_node_does_not_pretend_to_have_kept_count(sdk, pair_by, first_id):
    detector = SwabianDetector("alice", channel_map=WIRING, pair_by=pair_by)
    detector.continue_from(500)
    sdk.arrive(records(trial(0, 0, 0)), SECOND_PS)
    rows = detector.read(timeout_s=0)
    assert (rows.id.tolist(), rows.lost) == ([first_id], 0)


def test_a_missing_tagger_and_wrong_settings_are_explained(sdk):
    sdk.create.side_effect = RuntimeError("no device")
    with pytest.raises(RuntimeError, match="Time Tagger XYZ: no device; check its cable"):
        SwabianDetector("alice", channel_map=WIRING, serial="XYZ").read(timeout_s=0)
    with pytest.raises(ValueError, match="on channel 9"):
        SwabianDetector("bob", channel_map=WIRING, inputs={9: {"delay_ps": 1}})


def test_without_the_package_the_error_says_what_to_install(monkeypatch):
    monkeypatch.setitem(sys.modules, "Swabian.TimeTagger", None)
    with pytest.raises(ImportError, match=r"distimator\[swabian\]"):
        SwabianDetector("alice", channel_map=WIRING)
