"""A run that is calibrated again while it records."""

import numpy as np
import pytest
from commands import call, eventually
from runs import local_channel, make_run, stored
from varying import LOPSIDED, codes

from distimator.acquisition import Recorder
from distimator.core import InputError
from distimator.drivers import CoincidenceChannel, PushDetector
from distimator.estimator import Noise
from distimator.monitor.page.follower import Follower
from distimator.sim_backend import Source
from distimator.storage import RunFile, Selection, analyze, analyze_windows

EVENING = {"alice": {"readout_z": [0.95, 0.995]}}
MORNING = {"alice": {"readout_z": [0.8, 0.995]}}
NIGHT = [EVENING, {"from_id": 6000, **MORNING}]
WAITS = {"alice": {"t2_s": 1.0, "wait_s": [0, {"column": "wait"}, 0]}}


@pytest.fixture
def path(tmp_path):
    return tmp_path / "run.h5"


class Lab:
    """Pushes a simulated night's rows on demand."""

    def __init__(self, path):
        self._path, self._source = path, Source(q=LOPSIDED, noise=NIGHT, seed=3)
        self._nodes = {s: PushDetector(s, columns=["id", "z", "x"]) for s in ("alice", "bob")}
        self.channel = CoincidenceChannel("channel", *self._nodes.values())

    def push(self, start, stop):
        for side, node in self._nodes.items():
            rows = self._source.sample(side, start, stop - start)
            node.push({"id": np.arange(start, stop), "z": rows["z"], "x": rows["x"]})
        eventually(lambda: stored(self._path) == stop)


def test_the_night_has_one_estimate_that_is_equal_live_offline_and_on_the_page(path):
    lab = Lab(path)
    with Recorder(lab.channel, path, noise=Noise.from_dict(EVENING)) as recorder:
        lab.push(0, 6000)
        follower = Follower(path)
        follower.plot()
        assert recorder.calibrate(MORNING) == 6000
        lab.push(6000, 12_000)
        live = recorder.stop()
    assert live == analyze(path)
    assert live.noise == RunFile(path).noise == Noise.from_dict(NIGHT)
    assert (live.status, live.warnings) == ("ok", ())
    assert live.q_low[0] < LOPSIDED[0] < live.q_high[0]
    assert RunFile(path).recount().tally() == live.tally
    assert "readout_drift" in codes(analyze(path, noise=Noise.from_dict(EVENING)))
    _, morning = analyze_windows(path, 6000)
    alone = analyze(path, noise=Noise.from_dict(MORNING), selection=Selection(ids=(6000, None)))
    assert morning.estimate.q == pytest.approx(alone.q)
    windows = eventually(lambda: follower.plot().curves.windows)
    assert all(each.fidelity.low < LOPSIDED[0] < each.fidelity.high for each in windows)


def test_a_calibration_before_any_trial_replaces_the_first(path):
    lab = Lab(path)
    with Recorder(lab.channel, path) as recorder:
        assert recorder.calibrate(EVENING) == 0
        lab.push(0, 3000)
        live = recorder.stop()
    assert live == analyze(path)
    assert live.noise == Noise.from_dict(EVENING)


def test_a_bad_calibration_is_refused_and_the_run_goes_on(path):
    lab = Lab(path)
    with Recorder(lab.channel, path) as recorder:
        lab.push(0, 100)
        for noise, options, complaint in [
            (EVENING, {"from_id": 99}, "up to id 99 are already counted"),
            (NIGHT, {}, "one set of noise settings"),
            (WAITS, {}, "no column 'wait'"),
            ({"alice": {"readout": 1}}, {}, "readout"),
        ]:
            with pytest.raises(InputError, match=complaint):
                recorder.calibrate(noise, **options)
        with pytest.raises(TypeError, match="needs noise settings"):
            recorder.calibrate(None)
        lab.push(100, 200)
        result = recorder.stop()
    assert (result.triplets, result.noise, result.origin.failure) == (200, Noise(), None)


@pytest.mark.parametrize("named", [EVENING, MORNING, NIGHT])
def test_a_resumed_run_keeps_its_calibrations(named, path):
    source = {"q": LOPSIDED, "noise": NIGHT, "rate": 1e5}
    evening = Noise.from_dict(EVENING)
    with Recorder(local_channel(**source), path, noise=evening, paused=True) as recorder:
        eventually(lambda: stored(path))
        from_id = recorder.calibrate(MORNING, from_id=10**7)
    night = evening.calibrated_again(from_id, Noise.from_dict(MORNING))
    noise = night if named is NIGHT else Noise.from_dict(named)
    result = make_run(path, 3000, run={"resume": True, "noise": noise}, **source)
    assert result == analyze(path)
    assert result.noise == night
    with pytest.raises(InputError, match="other settings: noise"):
        make_run(path, 4000, run={"resume": True}, **source)


def test_waits_from_a_column_that_no_node_has_are_refused_before_there_is_a_file(path):
    with pytest.raises(InputError, match="take a wait from a column, but there is no column"):
        make_run(path, run={"noise": Noise.from_dict(WAITS)})
    assert not path.exists()


def test_a_resumed_run_with_waits_counts_as_one_that_never_stopped(path):
    options = {"noise": WAITS, "draws": {"wait": "exponential:0.1"}}
    run = {"noise": Noise.from_dict(WAITS)}
    make_run(path, 2000, run=run, **options)
    resumed = make_run(path, 5000, run=run | {"resume": True}, **options)
    assert resumed.tally == analyze(path).tally
    assert resumed.tally.stratified.whole


def test_a_run_that_was_not_told_of_its_waits_names_the_option_to_try(tmp_path, path):
    (noise := tmp_path / "true.json").write_text(str(WAITS).replace("'", '"'))
    simulate = ("--simulate", "--rate", 0, "--draw", "wait=exponential:0.3", "--true-noise", noise)
    done = call("run", *simulate, "--triplets", 5000, "--out", path)
    assert "Analyze the trials with --by wait:" in done.out
