"""Station and noise files, as editors really save them."""

import json
import os
import subprocess
import threading

import pytest
from commands import COMMAND, call, call_json
from qcodes.instrument import Instrument

from distimator.cli.options import stations
from distimator.storage import RunFile

NOISE = "# Ψ at the côté\nalice:\n  cnot_depolarizing: 0.01  # known\n  readout_z: [0.98, 0.99]\n"
STATION = """# Ψ at the côté
instruments:
  alice:
    type: distimator.sim_backend.SimulatedDetector
    init:
      metadata:
        quoted: "Ψ:\N{NO-BREAK SPACE}é"
        plain: 実験\N{IDEOGRAPHIC SPACE}一
  bob:
    type: distimator.sim_backend.SimulatedDetector
"""
AS_SAVED = {
    "UTF-8": lambda text: text.encode(),
    "BOM": lambda text: text.encode("utf-8-sig"),
    "UTF-16": lambda text: text.replace("\n", "\r\n").encode("utf-16"),
    "old Mac": lambda text: text.replace("\n", "\r").encode(),
    "tabs": lambda text: text.replace("  ", "\t").encode(),
    "no-break": lambda text: text.replace(" ", "\N{NO-BREAK SPACE}").encode(),
    "full-width": lambda text: text.replace(": ", ":\N{IDEOGRAPHIC SPACE}").encode(),
    "zero-width": lambda text: text.replace(":\n", "\N{ZERO WIDTH SPACE}:\n").encode(),
}
RUN = ("run", "--station", "lab.yaml", "--triplets", "10", "--out", "new.h5")


@pytest.fixture(autouse=True)
def _in_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "counts.csv").write_text("both,z_only,x_only,neither\n13,1,4,2\n")


@pytest.mark.parametrize("saved", [*AS_SAVED.values(), lambda t: t.encode("cp1252", "replace")])
def test_a_noise_file_reads_the_same_however_it_was_saved(tmp_path, saved):
    (tmp_path / "noise.yaml").write_bytes(saved(NOISE))
    assert call_json("analyze", "counts.csv", "--noise", "noise.yaml")["noise"] == {
        "alice": {"cnot_depolarizing": 0.01, "readout_z": [0.98, 0.99]}
    }


@pytest.mark.parametrize("how", AS_SAVED)
def test_a_station_file_reads_the_same_however_it_was_saved(tmp_path, how):
    (tmp_path / "lab.yaml").write_bytes(AS_SAVED[how](STATION))
    alice, _ = stations.channel_of("lab.yaml")
    assert alice.metadata["quoted"] == "Ψ:\N{NO-BREAK SPACE}é"
    assert alice.metadata["plain"] == "実験\N{IDEOGRAPHIC SPACE}一"


def test_a_station_file_runs_in_an_ascii_locale(tmp_path):
    (tmp_path / "lab.yaml").write_text(STATION, "utf-8")
    ascii_only = os.environ | {"LC_ALL": "C", "PYTHONUTF8": "0", "PYTHONCOERCECLOCALE": "0"}
    done = subprocess.run([*COMMAND, *RUN, "--json"], env=ascii_only, capture_output=True)
    assert done.returncode == 0, done.stderr
    assert json.loads(done.stdout)["triplets"] == len(RunFile("new.h5")) == 10


@pytest.mark.parametrize(
    "text", ["", "\ufeff \r\n", "---\n# alice: {}\n", "alice:\n  # t1_s: 1\nbob:"]
)
def test_an_empty_file_is_called_empty(tmp_path, text):
    (tmp_path / "lab.yaml").write_text(text, "utf-8")
    for done in (call(*RUN), call("analyze", "counts.csv", "--noise", "lab.yaml")):
        assert (done.code, "lab.yaml is empty" in done.err) == (2, True)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("null", "holds no setting"),
        ("alice: {readout_z: [0.9, 0.9]\nbob: {}", "line 2"),
        ("alice: {cnot_depolarizing: 2020-13-45}", "not valid YAML"),
        ("#" * 70_000, "64 kB"),
    ],
    ids=["null", "bracket", "date", "large"],
)
def test_a_broken_noise_file_is_wrong_input(tmp_path, text, cause):
    (tmp_path / "noise.yaml").write_text(text)
    done = call("analyze", "counts.csv", "--noise", "noise.yaml")
    assert (done.code, cause in done.err) == (2, True), done.err


@pytest.mark.parametrize(
    ("alice", "cause"),
    [
        ('{type: distimator.sim_backend.SimulatedDetector, init: {rate: "2000"}}', "rate: '2000'"),
        ("{type: distimator.drivers.PushDetector, init: {capacity: '1e6'}}", "capacity: '1e6'"),
        (
            "{type: distimator.sim_backend.SimulatedDetector, init: {source: {q: ['1', 0, 0, 0]}}}",
            "q: '1'",
        ),
        ("{type: no.Such\n  bob: 1", "line 3"),
    ],
)
def test_a_mistake_in_a_station_file_is_named_as_the_file_has_it(tmp_path, alice, cause):
    (tmp_path / "lab.yaml").write_text(f"instruments:\n  alice: {alice}\n")
    done = call(*RUN)
    assert (done.code, cause in done.err, "--rate" in done.err) == (2, True, False), done.err


def test_an_instrument_that_hangs_as_it_closes_does_not_hold_up_the_result(monkeypatch):
    released = threading.Event()

    class Hanging(Instrument):
        def close(self):
            released.wait(60)
            super().close()

    monkeypatch.setattr(stations, "_CLOSE_S", 0.1)
    hanging = Hanging("hanging")
    with pytest.warns(UserWarning, match="did not close"):
        stations.close_instruments()
    assert Instrument.is_valid(hanging)
    released.set()


def doubling(levels, item):
    lines = ["a0: &a0 {x: 1}"]
    lines += [f"a{k}: &a{k} " + item.format(f"*a{k - 1}") for k in range(1, levels)]
    return "\n".join(lines)


@pytest.mark.parametrize(
    "text",
    [doubling(60, "[{0}, {0}]"), doubling(60, "{{<<: [{0}, {0}]}}"), "alice: &self [*self]"],
    ids=["lists", "merges", "itself"],
)
def test_aliases_that_expand_without_end_are_refused(tmp_path, text):
    (tmp_path / "lab.yaml").write_text(f"{text}\ninstruments: {{}}\n")
    for done in (
        call(*RUN),
        call("analyze", "counts.csv", "--noise", "lab.yaml"),
        call("run", "--simulate", "--density-matrix", "lab.yaml"),
    ):
        assert (done.code, "aliases written out" in done.err) == (2, True), done.err


def test_ordinary_aliases_are_read(tmp_path):
    (tmp_path / "noise.yaml").write_text("alice: &node {cnot_depolarizing: 0.01}\nbob: *node\n")
    noise = call_json("analyze", "counts.csv", "--noise", "noise.yaml")["noise"]
    assert noise["alice"] == noise["bob"] == {"cnot_depolarizing": 0.01}


def test_a_confusion_matrix_by_column_is_called_transposed(tmp_path):
    noise = "alice: {readout_z: {confusion: [[0.875, %s], [0.125, 0.75]]}}"
    for wrong, hinted in (("0.25", True), ("0.5", False)):
        (tmp_path / "noise.yaml").write_text(noise % wrong)
        done = call("analyze", "counts.csv", "--noise", "noise.yaml")
        hint = "looks transposed; if it is, give [[0.875, 0.125], [0.25, 0.75]]"
        assert (done.code, hint in done.err) == (2, hinted)


@pytest.mark.parametrize(
    "command", ["run --simulate", "analyze counts.csv", "plan --q 0.88,0.02,0.05,0.05"]
)
def test_a_precision_that_no_run_can_reach_is_refused_before_anything_starts(tmp_path, command):
    done = call(*command.split(), "--precision", "1e-160")
    assert (done.code, "--precision is 1e-160" in done.err) == (2, True)
    assert [each.name for each in tmp_path.iterdir()] == ["counts.csv"]
