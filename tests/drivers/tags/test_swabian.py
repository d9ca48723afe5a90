import json
import runpy
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from unittest.mock import call, create_autospec

import pytest
from fake_swabian import fake_swabian
from qcodes.station import Station
from tagging import BEGIN, END, MISSED, WIRING, drain, records, table, trial, vendor_package

from distimator.drivers import END_OF_DATA, Outcomes, SwabianDetector, TagFileDetector, read_tags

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
    assert sdk.tagger.method_calls[:4] == [
        call.setTriggerLevel(2, 0.25),
        call.setInputDelay(2, -350),
        call.setDeadtime(2, 20_000),
        call.sync(),
    ]
    assert sdk.stream.call_args.args[2] == [1, 2, 3, 4, 5]
    assert detector.ch2.dead_time() == 18_000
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


def station_with(tmp_path, limits):
    init = {"channel_map": WIRING, "inputs": {2: {"dead_time_ps": 20_000}}}
    parameters = {name: {"limits": each} for name, each in limits.items()}
    alice = {"type": "distimator.drivers.SwabianDetector", "init": init, "parameters": parameters}
    (tmp_path / "station.yaml").write_text(json.dumps({"instruments": {"alice": alice}}))
    return Station(config_file=str(tmp_path / "station.yaml"), default=False)


def test_limits_in_a_station_file_work_and_the_snapshot_shows_what_was_applied(sdk, tmp_path):
    limits = {"ch1.trigger_level": [0, 1], "ch2.dead_time": [19_000, 10**6]}
    detector = station_with(tmp_path, limits).load_instrument("alice")
    sdk.arrive(records(trial(0, 1, 0)), SECOND_PS)
    assert table(detector.read(timeout_s=0)) == [(0, 1, 0)]
    with pytest.raises(ValueError, match="must be between 0 and 1"):
        detector.ch1.trigger_level(2)
    detector.ch3.dead_time(10_000)
    stored = detector.snapshot(update=False)
    identity = stored["parameters"]["IDN"]["value"]
    assert (identity["model"], identity["serial"]) == ("Time Tagger 20", "1740000ABC")
    applied = [stored["submodules"][c]["parameters"]["dead_time"]["value"] for c in ("ch2", "ch3")]
    assert applied == [18_000, 12_000]


def test_an_input_outside_its_limits_never_reaches_the_tagger(sdk, tmp_path):
    detector = station_with(tmp_path, {"ch2.dead_time": [0, 10_000]}).load_instrument("alice")
    with pytest.raises(ValueError, match="20000 is invalid"):
        detector.read(timeout_s=0)
    sdk.tagger.setDeadtime.assert_not_called()


def test_the_stream_goes_on_when_its_time_rolls_over(sdk):
    detector = SwabianDetector("alice", channel_map=WIRING)
    sdk.arrive(records(trial(2**63 - 10**6, 1, 0)), -(2**63) + 10**9)
    sdk.arrive(records([(-(2**63) + 10**9, 2), *trial(-(2**63) + 10**10, 0, 1)]))
    sdk.arrive(records([]), -(2**63) + SECOND_PS)
    rows = Outcomes.concatenate([detector.acquire(timeout_s=0) for _ in range(3)])
    assert (table(rows), rows.lost) == ([(0, 1, 0), (1, 0, 1)], 0)


def test_closing_neither_waits_for_a_call_that_hangs_nor_frees_the_tagger_under_it(sdk):
    detector = SwabianDetector("alice", channel_map=WIRING)
    entered, released = threading.Event(), threading.Event()
    sdk.stream.return_value.getData.side_effect = lambda: entered.set() or released.wait(60)
    with ThreadPoolExecutor(1) as pool:
        reading = pool.submit(detector.acquire, timeout_s=0)
        assert entered.wait(60)
        detector.close()
        assert not reading.done()
        released.set()
        assert "closed" in reading.result().ended
    sdk.free.assert_not_called()


def test_a_ttbin_file_is_named_and_the_example_converts_it(sdk, tmp_path, monkeypatch):
    (tmp_path / "a.ttbin").write_bytes(b"any closed format" * 9)
    with pytest.raises(ValueError, match=r"FileWriter.*convert_ttbin"):
        read_tags(tmp_path / "a.ttbin")
    package = vendor_package("Swabian.TimeTagger")
    reader = create_autospec(package.FileReader, instance=True, spec_set=True)
    stream = sdk.stream(sdk.tagger, 100, [1, 2, 3, 4, 5])
    sdk.arrive(records([*trial(0, 1, 0), (900, 1, MISSED, 3), *trial(2000, 0, 1)]))
    reader.hasData.side_effect, reader.getData.return_value = [True, False], stream.getData()
    monkeypatch.setattr(package, "FileReader", lambda name: reader)
    monkeypatch.setattr(sys, "argv", ["", "a.ttbin", str(tmp_path / "a.dump")])
    runpy.run_path(str(Path(__file__).parents[3] / "examples" / "convert_ttbin.py"))
    rows = drain(TagFileDetector("alice", tmp_path / "a.dump", channel_map=WIRING))
    assert table(rows) == [(0, 1, 0), (4, 0, 1)]
