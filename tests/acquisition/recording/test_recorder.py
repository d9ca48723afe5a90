import _thread
import asyncio
import errno
import itertools
import shutil
import threading
from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace

import numpy as np
import pytest
from commands import eventually
from qcodes.instrument import Instrument
from qcodes.station import Station
from runs import NOISE, UNEQUAL, columns, local_channel, make_run, same_columns, simulated, stored
from scripted import Scripted, rows

from distimator.acquisition import Recorder, record
from distimator.core import Leftover
from distimator.drivers import CoincidenceChannel, PushDetector
from distimator.estimator import Noise
from distimator.sim_backend import SimulatedDetector
from distimator.storage import RunFile, Selection, analyze

WORSE = (0.7, 0.1, 0.1, 0.1)


@pytest.fixture
def path(tmp_path):
    return tmp_path / "run.h5"


def pushed_channel():
    alice, bob = (PushDetector(side, columns=["id", "z", "x"]) for side in ("alice", "bob"))
    return alice, bob, CoincidenceChannel("channel", alice, bob)


def test_a_known_error_is_undone_the_same_live_and_offline(path):
    source = {"noise": NOISE, "heralds": ["phi+", "phi-", "psi+"], "state": "psi-"}
    live = make_run(
        path, 200_000, run={"noise": Noise.from_dict(NOISE), "target": "psi-"}, **source
    )
    assert live == analyze(path)
    assert (live.method, live.warnings) == ("exact", ())
    assert np.abs(np.subtract(live.q, UNEQUAL)).sum() / 2 < live.epsilon < 0.005
    assert live.q_uncorrected == analyze(path, noise=Noise()).q
    assert live.q_uncorrected[0] < 0.77


@pytest.mark.parametrize(
    ("code", "settings"),
    [
        ("drift", {"changes": [{"start": 10_000, "q": WORSE}]}),
        ("drift", {"changes": [{"start": 0, "end": 30_000, "q": WORSE}]}),
        ("stuck_detector", {"bob": {"stuck_x": 20_000}}),
        ("uncorrelated", {"bob": {"slip": 9000}}),
        ("wrong_target", {"state": "psi+"}),
        ("unmatched", {"alice": {"drop": 0.02}}),
        ("silent_node", {"bob": {"stall": 29_000, "stall_s": 2.5}}),
    ],
)
def test_each_fault_raises_its_alarm_live_in_the_file_and_offline(path, code, settings):
    heard = []
    quick = {"silent_after_s": 0.3} if code == "silent_node" else {}
    live = make_run(path, 30_000, run={"on_alarm": heard.append, **quick}, **settings)
    assert code in {alarm.code for alarm in live.warnings}
    assert code in {alarm.code for alarm in heard}
    assert code in {event.get("code") for event in RunFile(path).events}
    assert analyze(path) == live


def test_an_alarm_function_may_fail_or_stop_the_run(path):
    def on_alarm(alarm):
        eventually(lambda: recorders)[0].request_stop()
        raise ZeroDivisionError

    recorders = []
    recorders.append(Recorder(local_channel(state="psi+", rate=5000), path, on_alarm=on_alarm))
    assert recorders[0].wait(60)
    assert recorders[0].stop().origin.ended == "stopped"


def test_dropped_duplicated_and_reordered_rows_are_all_accounted_for(path):
    faults = {"drop": 0.01, "duplicate": 0.01, "reorder": 0.3}
    result = make_run(path, 20_000, alice=faults, bob=faults)
    make_run(path.with_name("clean.h5"), 21_000)
    table, clean, run = columns(path), columns(path.with_name("clean.h5")), RunFile(path)
    assert len(set(table["id"])) == 20_000
    assert same_columns(table, {name: column[table["id"]] for name, column in clean.items()})
    for side, losses in result.origin.losses.items():
        cursor = run.checkpoint.nodes[side].cursor
        sent = simulated(side, faults=faults).read(timeout_s=0).id[:cursor]
        assert sorted(sent) == sorted([*table["id"], *run.unmatched(side)["id"]])
        assert 20_000 + losses.unmatched + losses.duplicate + losses.waiting == cursor
        assert 120 < losses.duplicate < 280


def test_a_counter_reset_ends_the_run_with_no_false_match(path):
    result = make_run(path, 9000, bob={"reset": 3000})
    assert (result.triplets, result.origin.ended) == (3000, "ids_restarted")
    with pytest.raises(ValueError, match="ids restarted"):
        make_run(path, 9000, bob={"reset": 3000}, run={"resume": True})


def test_a_precision_stops_the_run_as_soon_as_the_anytime_bound_allows(path):
    result = record(local_channel(), path, precision=0.02)
    assert (result.method, result.origin.ended) == ("anytime", "precision")
    earlier = analyze(path, selection=Selection(ids=(0, int(0.98 * result.triplets))))
    assert result.epsilon <= 0.02 < earlier.epsilon
    paced = record(local_channel(rate=50_000), path.with_name("paced.h5"), precision=0.02)
    assert paced.triplets == result.triplets


@pytest.mark.parametrize(("threshold", "end"), [(0.75, "fidelity_met"), (0.85, "fidelity_missed")])
def test_a_fidelity_threshold_stops_the_run_once_it_is_decided(path, threshold, end):
    result = record(local_channel(), path, fidelity=threshold)
    assert result.origin.ended == end
    assert not result.q_low[0] < threshold <= result.q_high[0]
    assert result.triplets < 6000


@pytest.mark.parametrize("goal", [{"fidelity": 0.95}, {"fidelity": 0.55}, {"precision": 0.3}])
def test_stuck_detectors_do_not_reach_a_goal(path, goal):
    stuck = {"stuck_z": 0, "stuck_x": 0}
    result = record(local_channel(alice=stuck, bob=stuck), path, **goal)
    assert (result.origin.ended, result.warnings[0].code) == ("void", "stuck_detector")


@pytest.mark.parametrize("others", [{"single-z": 1}, {"direct-z": 4}, {"direct": 0.3}])
def test_a_stuck_bit_that_only_some_circuits_read_does_not_reach_a_goal(path, others):
    stuck, mix = {"stuck_x": 0}, {"double-zx": 1, **others}
    channel = local_channel(alice=stuck, bob=stuck, q=[0.5, 0.5, 0, 0], circuits=mix)
    result = record(channel, path, fidelity=0.7)
    assert result.origin.ended == "void"
    assert "stuck_detector" in [alarm.code for alarm in result.warnings]


def test_only_a_size_fixed_beforehand_earns_the_exact_bound(path, tmp_path):
    assert record(local_channel(rate=2000), tmp_path / "timed.h5", duration_s=0.2).method == "exact"
    with Recorder(local_channel(rate=5000), path, triplets=6000) as recorder:
        eventually(lambda: recorder.progress.stored)
    assert analyze(path).method == "anytime"
    assert make_run(path, 6000, rate=5000, run={"resume": True}).method == "exact"
    assert make_run(path, 7000, rate=5000, run={"resume": True}).method == "anytime"
    assert columns(path)["id"].tolist() == list(range(7000))
    with pytest.raises(ValueError, match="needs method anytime"):
        record(local_channel(), tmp_path / "no.h5", precision=0.1, method="exact")


@pytest.mark.parametrize(
    ("change", "named"),
    [
        ({"seed": 2}, "seed was 1"),
        ({"run": {"target": "psi+"}}, "target was phi+"),
        ({"run": {"delta": 0.1}}, "delta"),
    ],
)
def test_a_resume_with_other_settings_is_refused(path, change, named):
    make_run(path, 100)
    before = path.read_bytes()
    with pytest.raises(ValueError, match=f"other settings.*{named}"):
        make_run(path, 200, **change | {"run": {"resume": True, **change.get("run", {})}})
    assert path.read_bytes() == before


def test_an_existing_file_is_refused_and_unchanged(path):
    path.write_bytes(b"last year's data")
    with pytest.raises(FileExistsError, match="already exists"):
        make_run(path)
    assert path.read_bytes() == b"last year's data"


@pytest.mark.posix
def test_a_file_system_without_locks_fails_before_acquiring(path, monkeypatch):
    def no_locks(*_):
        raise OSError(errno.ENOSYS, "Function not implemented")

    monkeypatch.setattr(pytest.importorskip("fcntl"), "flock", no_locks)
    channel = local_channel()
    with pytest.raises(OSError, match="local disk"):
        record(channel, path, triplets=10)
    assert (channel.detectors["alice"].rows(), path.exists()) == (0, False)


def test_a_nearly_full_disk_stops_the_run_with_the_file_whole(path, monkeypatch):
    with Recorder(local_channel(rate=20_000), path, triplets=10**6) as recorder:
        eventually(lambda: recorder.progress.stored)
        monkeypatch.setattr(shutil, "disk_usage", lambda _: SimpleNamespace(free=50e6))
        assert recorder.wait(60)
    result = recorder.stop()
    assert (result.origin.ended, len(columns(path)["id"])) == ("disk_full", result.triplets)
    with pytest.raises(OSError, match="nearly full"):
        make_run(path.with_name("next.h5"))


def test_a_lone_triplet_reaches_the_disk_with_nothing_after_it(path):
    alice, bob, channel = pushed_channel()
    with Recorder(channel, path):
        for detector in (alice, bob):
            detector.push([[7, 0, 1]])
        assert eventually(lambda: stored(path)) == 1


def test_hardware_rows_past_the_stop_are_stored_too(path):
    alice, bob, channel = pushed_channel()
    alice.push([[i, 0, 1] for i in range(9)])
    bob.push([[i, 0, 1] for i in range(5)])
    result = record(channel, path, triplets=5)
    assert (result.origin.losses["alice"].waiting, result.warnings) == (4, ())
    assert RunFile(path).unmatched("alice")[["id", "why"]].tolist() == [
        (i, Leftover.AFTER_STOP) for i in range(5, 9)
    ]


def test_a_detector_that_raises_ends_the_run_and_keeps_what_came(path):
    class Failing(Scripted):
        def read(self, *, timeout_s):
            return self.batches.popleft()

    channel = CoincidenceChannel(
        "channel", Scripted("alice", [rows(range(9))]), Failing("bob", [rows(range(6))])
    )
    result = record(channel, path)
    assert (result.triplets, result.origin.ended, result.origin.simulated) == (6, "failed", False)
    assert "IndexError" in result.origin.failure


@pytest.mark.parametrize("traffic", [True, False])
def test_an_interrupt_in_a_running_event_loop_returns_the_result_and_a_new_run_starts(
    path, traffic
):
    channel = local_channel(rate=5000) if traffic else pushed_channel()[2]

    def interrupt():
        eventually(lambda: path.exists() and RunFile(path).checkpoint.number > 1)
        _thread.interrupt_main()

    async def cell():
        threading.Thread(target=interrupt).start()
        return record(channel, path)

    loop = asyncio.new_event_loop()
    result = loop.run_until_complete(cell())
    loop.close()
    assert (result.origin.ended, result.status != "no_data") == ("interrupted", traffic)
    assert len(columns(path)["id"]) == result.triplets
    assert record(channel, path.with_name("next.h5"), duration_s=0.1).origin.ended == "duration"


def test_a_pause_keeps_its_rows_out_of_the_estimate_but_in_the_file(path):
    with Recorder(local_channel(rate=20_000), path, notes=["aligned"]) as recorder:
        eventually(lambda: recorder.progress.stored)
        recorder.pause()
        before = recorder.progress.stored
        eventually(lambda: recorder.progress.stored > before)
        recorder.note("relocked ✓")
        recorder.begin_segment("after")
        eventually(lambda: recorder.estimate().triplets > before)
    result, run = recorder.stop(), RunFile(path)
    assert [(each.name, each.excluded) for each in run.segments] == [
        ("", False),
        ("(paused)", True),
        ("(stale)", True),
        ("after", False),
    ]
    assert columns(path)["id"].tolist() == list(range(len(run)))
    assert result == analyze(path)
    assert (
        result.triplets
        == before + analyze(path, selection=Selection(segments=("after",))).triplets
        < len(run)
    )
    assert [event["text"] for event in run.events if event["kind"] == "note"] == [
        "aligned",
        "relocked ✓",
    ]
    with pytest.raises(RuntimeError, match="the run has ended"):
        recorder.note("too late")


def test_the_file_holds_the_station_the_settings_and_the_versions(path):
    station = Station(default=False)
    station.metadata["fridge"] = {
        "µK": np.float32(4.5),
        "log": ["x" * 200_000, None],
        "t": np.arange(2),
    }
    make_run(path, 10, run={"station": station, "delta": 0.05})
    header = RunFile(path).header
    assert header.station["metadata"]["fridge"] == {
        "µK": 4.5,
        "log": ["x" * 200_000, None],
        "t": [0, 1],
    }
    assert (header.simulated, header.settings["delta"]) == (True, 0.05)
    assert header.versions["numpy"] == np.__version__


@pytest.mark.parametrize(
    ("option", "named"),
    [
        ({"min_free_mb": float("nan")}, "min_free_mb"),
        ({"silent_after_s": -1}, "silent_after_s"),
        ({"steady_over": 2.5}, "steady_over"),
        ({"circuit": "triple"}, "triple"),
        ({"delta": 2}, "delta"),
        ({"notes": "one text"}, "notes"),
    ],
)
def test_a_bad_option_is_refused_before_there_is_a_file(path, option, named):
    with pytest.raises(ValueError, match=named):
        make_run(path, run=option)
    assert not path.exists()


def test_a_pause_after_a_look_forfeits_the_exact_bound(path):
    alice, bob, channel = pushed_channel()
    with Recorder(channel, path, triplets=200) as recorder:
        for start in (0, 100):
            for detector in (alice, bob):
                detector.push([[i, i % 2, i // 2 % 2] for i in range(start, start + 100)])
            if not start:
                eventually(lambda: recorder.progress.stored == 100)
                recorder.pause()
        assert recorder.wait(60)
    result = recorder.stop()
    assert (result.origin.ended, result.method, result.triplets) == ("triplets", "anytime", 100)
    assert [event["row"] for event in RunFile(path).events if event["kind"] == "pause"] == [100]


def test_the_exact_method_on_an_interrupted_run_is_void(path):
    with Recorder(local_channel(rate=5000), path, triplets=10**6, method="exact") as recorder:
        eventually(lambda: recorder.progress.stored)
    assert "optional_stopping" in {alarm.code for alarm in recorder.stop().warnings}


def test_an_alarm_gives_the_id_and_the_time_of_its_cause(path):
    heard = []
    faults = {"alice": {"drop": 0.005}, "bob": {"stuck_z": 20_000}}
    live = make_run(path, 25_000, run={"on_alarm": heard.append}, **faults)
    alarm = next(each for each in heard if each.code == "stuck_detector")
    table = columns(path)
    assert alarm.id == table["id"][alarm.began]
    assert alarm.began + 50 < alarm.id == pytest.approx(20_000, abs=70)
    assert alarm.time_s == (table["alice_time_ps"][alarm.began] - table["alice_time_ps"][0]) / 1e12
    assert alarm in live.warnings
    assert live == analyze(path)


def test_a_mix_of_circuits_is_stored_whole_and_is_the_same_live_and_offline(path):
    source = {"circuits": "double-zx+:3,single:2,direct:1", "heralds": ["phi+", "psi-"]}
    live = make_run(path, 20_000, run={"steady_over": 500}, alice={"drop": 0.002}, **source)
    table, alone = columns(path), RunFile(path).unmatched("bob")
    sent = simulated("bob", **source).read(timeout_s=0)
    for stored_as, name in (("circuit", "circuit"), ("bob_kept", "kept")):
        assert np.array_equal(table[stored_as], getattr(sent, name)[table["id"]])
        assert np.array_equal(alone[name], getattr(sent, name)[alone["id"]])
    assert (len(live.circuits), alone["kept"].any(), RunFile(path).steady_over) == (9, True, 500)
    assert RunFile(path).history()["trials"][-1] == 20_000
    assert live == analyze(path)


def test_a_lab_sets_its_circuit_by_hand_a_segment_at_a_time(path):
    settings = {"source": {"q": UNEQUAL, "seed": 1}, "rate": 50_000, "reports_circuit": False}
    detectors = [SimulatedDetector(side, **settings) for side in ("alice", "bob")]
    channel = CoincidenceChannel("channel", *detectors)
    with Recorder(channel, path, paused=True) as recorder:
        for circuit in ("direct-z", "direct-x", "direct-y"):
            for detector in channel.detectors.values():
                detector.circuits(circuit)
            block = recorder.take_block(3000, "basis", circuit=circuit)
            assert block.circuits == {circuit: 3000}
    result = recorder.stop()
    assert result.circuits == dict.fromkeys(["direct-z", "direct-x", "direct-y"], 3000)
    assert all(result.q_low[k] < UNEQUAL[k] < result.q_high[k] for k in range(4))
    assert result == analyze(path)


def test_a_small_block_behind_many_stale_rows_is_exactly_its_size(path):
    alice, bob, channel = pushed_channel()
    ids = itertools.count(0, 1000)

    def push():
        start = next(ids)
        for detector in (alice, bob):
            detector.push([[i, i % 2, i // 2 % 2] for i in range(start, start + 1000)])

    with Recorder(channel, path, paused=True) as recorder, ThreadPoolExecutor() as pool:
        for _ in range(20):
            push()
        block = pool.submit(recorder.take_block, 10, "small")
        eventually(lambda: push() or block.done())
    (segment,) = (each for each in RunFile(path).segments if not each.excluded)
    assert (block.result().triplets, segment.fixed_size, segment.start > 20_000) == (10, True, True)
    assert columns(path)["id"].tolist() == list(range(stored(path)))


def test_a_resumed_run_stays_tuned_as_it_began(path):
    record(local_channel(), path, precision=0.2, steady_over=200)
    with pytest.raises(ValueError, match="steady_over was 200"):
        record(local_channel(), path, precision=0.15, steady_over=300, resume=True)
    result = record(local_channel(), path, precision=0.15, resume=True)
    assert (result.tally.precision, RunFile(path).steady_over) == (0.2, 200)
    assert result.epsilon <= 0.15
    assert result == analyze(path)


def test_closing_all_instruments_ends_the_run_with_its_rows_and_a_reason(path):
    alice, bob, channel = pushed_channel()
    with Recorder(channel, path) as recorder:
        for detector in (alice, bob):
            detector.push([[i, 0, 1] for i in range(9)])
        Instrument.close_all()
        assert recorder.wait(60)
    result = recorder.stop()
    assert (result.origin.ended, result.triplets, len(columns(path)["id"])) == ("closed", 9, 9)
    with pytest.raises(ValueError, match="is closed"):
        record(channel, path.with_name("next.h5"))


def test_an_adapter_that_hangs_does_not_keep_a_run_from_ending(path):
    released = threading.Event()

    class Hanging(Scripted):
        def read(self, *, timeout_s):
            if not self.batches:
                released.wait()
            return super().read(timeout_s=timeout_s)

    detectors = Scripted("alice", [rows(range(9))]), Hanging("bob", [rows(range(6))])
    recorder = Recorder(CoincidenceChannel("channel", *detectors), path, duration_s=0.5)
    ended = recorder.wait(60)
    released.set()
    result = recorder.stop()
    assert (ended, result.origin.ended, result.triplets) == (True, "duration", 6)
    assert RunFile(path).unmatched("alice")["id"].tolist() == [6, 7, 8]


def test_a_second_recorder_on_the_same_detectors_is_refused(path):
    channel, other = local_channel(rate=5000), path.with_name("other.h5")
    with Recorder(channel, path):
        with pytest.raises(ConnectionRefusedError, match="another recorder is reading"):
            record(CoincidenceChannel("second", *channel.detectors.values()), other, triplets=10)
        eventually(lambda: stored(path) > 100)
    assert np.array_equal(columns(path)["id"], np.arange(stored(path)))
    assert record(channel, other, triplets=10).triplets == 10


def test_a_precision_run_on_unrelated_bits_ends(path):
    result = make_run(path, 10**7, run={"precision": 0.01}, q=[0.25] * 4)
    assert (result.origin.ended, result.triplets < 10**5) == ("uncorrelated", True)


def test_noise_of_the_wrong_type_is_named(path):
    with pytest.raises(TypeError, match=r"Noise\.from_dict, got dict"):
        make_run(path, run={"noise": NOISE})


@pytest.mark.parametrize("dirty", [False, True])
def test_only_rows_among_counted_trials_raise_unmatched(path, dirty):
    alice, bob = Scripted("alice"), Scripted("bob")

    def send(start, stop, conflicts=()):
        ids = np.arange(start, stop)
        alice.batches.append(rows(ids, circuit=np.zeros(len(ids), np.uint8)))
        bob.batches.append(rows(ids, circuit=np.isin(ids, conflicts).astype(np.uint8)))

    def alarmed(result):
        return "unmatched" in {alarm.code for alarm in result.warnings}

    def block(name, *sent):
        taken = pool.submit(recorder.take_block, 100, name)
        eventually(lambda: not recorder.progress.paused)
        send(*sent)
        return taken.result(60)

    channel = CoincidenceChannel("channel", alice, bob)
    with ThreadPoolExecutor() as pool, Recorder(channel, path, paused=True) as recorder:
        send(0, 100, range(10, 60))
        eventually(lambda: recorder.progress.stored == 50)
        first = block("first", 100, 400, [*range(120, 120 + 20 * dirty), *range(300, 350)])
        eventually(lambda: recorder.progress.stored == 300 - 20 * dirty)
        second = block("second", 400, 600)
    assert (alarmed(first), alarmed(second)) == (dirty, False)
    assert alarmed(recorder.stop()) == alarmed(analyze(path)) == dirty
    assert recorder.stop().origin.losses["bob"].unmatched == 100 + 20 * dirty
