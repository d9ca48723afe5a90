"""A lab's own circuits at the recorder, in its QCoDeS parameters, and on the command line."""

import json
import math

import pytest
from commands import call
from own_rows import channel_between
from runs import UNEQUAL, local_channel, simulated, unique
from wide_rows import DEFINE, REDEFINED, defined, defining, expected, holds

from distimator.acquisition import FreshBlock, LiveEstimate, Recorder, record
from distimator.core import InputError
from distimator.drivers import PushDetector
from distimator.estimator import Noise
from distimator.sim_backend import SimulatedDetector
from distimator.storage import RunFile, analyze

SHORT = {"bob": {"memory_dephasing": [0.01, 0, 0]}}


@pytest.fixture
def path(tmp_path):
    return tmp_path / "run.h5"


def test_the_live_result_of_a_resumed_mix_is_the_offline_one(path):
    source = {"define": DEFINE, "circuits": "five-pair+z:2,cz,four-pair"}
    record(local_channel(**source), path, triplets=1000)
    source["define"] = defined("ms", "five-pair", "four-pair", "cz")
    live = record(local_channel(**source), path, triplets=3000, resume=True)
    assert live.to_dict() == analyze(path).to_dict()
    assert live.q_low[0] < UNEQUAL[0] < live.q_high[0] < 0.9
    assert RunFile(path).circuits == {"cz": 0.25, "four-pair": 0.25, "five-pair+z": 0.5}


def test_local_detectors_get_the_recorders_circuits(path):
    detectors = [PushDetector(unique("push"), columns=list(expected([]))) for _ in range(2)]
    channel = channel_between(*detectors)
    with Recorder(channel, path, define=DEFINE, triplets=50) as recorder:
        for detector in detectors:
            detector.push(expected(range(50)))
        assert recorder.wait(60)
    assert holds(RunFile(path), range(50))
    with pytest.raises(InputError, match="between alice and `define`, the name cz"):
        Recorder(channel, path.with_name("later.h5"), define=REDEFINED)


def test_a_run_without_own_circuits_has_no_further_column(path):
    record(channel_between(defining(None), defining(None)), path, triplets=0, circuit="epl")
    assert RunFile(path).header.columns["triplets"]["frame"] == "u1"
    assert "alice_m2" not in RunFile(path).header.columns["triplets"]


def test_a_calibration_must_cover_the_declared_circuits(path):
    channel = local_channel(define=DEFINE, circuits="cz,four-pair", rate=100)
    with Recorder(channel, path) as recorder, pytest.raises(InputError, match="cover four-pair"):
        recorder.calibrate(SHORT)
    assert RunFile(path).noise == Noise()


def test_blocks_take_an_own_circuit_that_is_set_by_hand(path):
    source = {"q": UNEQUAL, "define": DEFINE, "circuits": "cz"}
    nodes = [
        SimulatedDetector(unique(side), side, source=source, rate=20_000, reports_circuit=False)
        for side in ("alice", "bob")
    ]
    options = {"paused": True, "noise": Noise.from_dict(SHORT)}
    with Recorder(channel_between(*nodes), path, **options) as recorder:
        with pytest.raises(InputError, match="no circuit 'ms'"):
            FreshBlock("block", recorder, triplets=500, circuit="ms")
        with pytest.raises(InputError, match="do not cover five-pair"):
            recorder.take_block(500, "long", circuit="five-pair")
        block = FreshBlock("block", recorder, triplets=500, circuit="cz")
        block()
    assert (block.circuits(), block.result.to_dict()["define"]["cz"]) == ("cz:500", DEFINE["cz"])


def test_under_a_raw_rule_each_parameter_keeps_its_meaning(path):
    source = {"q": None, "single_click": 0.25, "coherence": 0.85, "state": "psi+"}
    nodes = (simulated(side, circuits="epl+:3,direct", **source) for side in ("alice", "bob"))
    channel = channel_between(*nodes)
    with Recorder(channel, path, target="psi+", triplets=20_000) as recorder:
        link = LiveEstimate("link", recorder)
        assert recorder.wait(60)
    truths = {"fidelity": 0.69375, "measured_fidelity": 0.69375, "kept_fidelity": 0.86125}
    for name, truth in (truths | {"measured_success": 0.28125, "measured_gain": 0.1675}).items():
        low, high = (link.parameters[f"{name}_{edge}"]() for edge in ("low", "high"))
        assert truth - 0.12 < low < truth < high < truth + 0.12, name
    assert math.isnan(link.distilled_fidelity() + link.success_probability() + link.gain())
    assert link.distillation()[0] == link.measured_success()
    assert json.loads(json.dumps(channel.snapshot()))["parameters"]["circuit"]


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["run", "--simulate", "--circuit", "ms"], "no circuit 'ms'"),
        (["run", "--simulate", "--predict", "ms"], "no circuit 'ms'"),
        (["run", "--simulate", "--circuits", "five-pair", "--noise", "short.json"], "not cover"),
        (["node", "--simulate", "--side", "bob", "--circuit", "ms"], "need --define"),
    ],
)
def test_the_commands_refuse_a_wrong_name_at_once(tmp_path, monkeypatch, arguments, cause):
    monkeypatch.chdir(tmp_path)
    for name, settings in {"own.json": DEFINE, "short.json": SHORT}.items():
        (tmp_path / name).write_text(json.dumps(settings))
    done = call(*arguments, "--define", "own.json")
    assert (done.code, cause in done.err, len(list(tmp_path.iterdir()))) == (2, True, 2)
