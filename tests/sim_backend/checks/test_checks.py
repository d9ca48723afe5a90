import json
import subprocess
import sys
import time
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from commands import ROOT, call
from runs import simulated
from scripted import Scripted, rows

from distimator.acquisition import Node, RemoteDetector, record
from distimator.drivers import END_OF_DATA, CoincidenceChannel, Detector, Outcomes
from distimator.sim_backend import check_detector
from distimator.sim_backend.checks import contract


def check_played(folder, bobs_wiring, *options):
    pattern, run = folder / "pattern.csv", folder / "run.h5"
    assert call("pattern", pattern, "--triplets", 1000, *options).code == 0
    played, detectors = pd.read_csv(pattern), []
    for side in ("alice", "bob"):
        table = played.rename(columns=lambda name, side=side: name.removeprefix(f"{side}_"))
        table = table.filter(["id", "z", "x", "kept", "circuit"])
        table = bobs_wiring(table) if side == "bob" else table
        detectors.append(Scripted(side, [Outcomes(**table, ended=END_OF_DATA)]))
    record(CoincidenceChannel("channel", *detectors), run)
    done = call("check", run, "--pattern", pattern, "--json")
    findings = json.loads(done.out)["findings"]
    assert done.code == int(bool(findings))
    return findings


@pytest.mark.parametrize(
    ("wiring", "codes", "detail"),
    [
        (lambda t: t, [], ""),
        (lambda t: t.rename(columns={"z": "x", "x": "z"}), ["swapped_z_x"], "bob's Z and X"),
        (lambda t: t.assign(x=1 - t.x), ["inverted_bit"], "bob_x"),
        (lambda t: t.assign(id=t.id + 3), ["id_offset"], "bob's ids are off by +3"),
        (lambda t: t.assign(id=t.id + 10**12), ["id_offset"], "+1000000000000"),
        (lambda t: t.assign(id=t.id - 2)[2:], ["id_offset", "lost_rows"], "off by -2"),
        (
            lambda t: t.drop([70, 900]),
            ["lost_rows"],
            "lost 2 of 1,000 rows, first at pattern id 70",
        ),
        (
            lambda t: t.assign(z=t.z ^ (t.id == 500)),
            ["bit_errors"],
            "bob_z is wrong in 1 rows, first at pattern id 500",
        ),
        (lambda t: t.assign(z=0), ["stuck_bit"], "bob_z always reads 0"),
        (lambda t: t.assign(z=t.x), ["miswired"], "bob_z carries the pattern's bob_x"),
        (
            lambda t: t.assign(z=1 - t.x, x=t.z, id=t.id + 1),
            ["swapped_z_x", "inverted_bit", "id_offset"],
            "bob_z is inverted",
        ),
        (lambda t: t[:0], ["lost_rows"], "none of the"),
    ],
)
def test_a_recording_of_the_pattern_names_the_wiring_fault(tmp_path, wiring, codes, detail):
    findings = check_played(tmp_path, wiring)
    assert [each["code"] for each in findings] == codes
    assert detail in " ".join(each["message"] for each in findings)


@pytest.mark.parametrize(
    ("wiring", "codes", "detail"),
    [
        (lambda t: t, [], ""),
        (lambda t: t.drop(columns="circuit"), [], ""),
        (lambda t: t.assign(kept=1 - t.kept), ["inverted_bit"], "bob_kept"),
        (lambda t: t.assign(kept=0), ["stuck_bit"], "bob_kept always reads 0"),
        (lambda t: t.assign(kept=t.z), ["miswired"], "bob_kept carries the pattern's bob_z"),
        (lambda t: t.assign(z=t.z ^ (t.id == 7)), ["bit_errors"], "pattern id 7"),
        (lambda t: t.assign(id=t.id + 1), ["id_offset"], "+1"),
        (lambda t: t.drop(columns="circuit").assign(id=t.id + 1), ["id_offset"], "+1"),
        (lambda t: t.assign(id=t.id + 2**40 * (t.id == 9)), ["lost_rows", "extra_rows"], "id 9"),
        (lambda t: t.replace("direct-x", "direct-y"), ["wrong_circuit"], "direct-y for direct-x"),
    ],
)
def test_a_pattern_of_mixed_circuits_checks_the_third_bit_and_the_circuit(
    tmp_path, wiring, codes, detail
):
    findings = check_played(tmp_path, wiring, "--circuits", "double-zx+:2,single-y,direct")
    assert [each["code"] for each in findings] == codes
    assert detail in " ".join(each["message"] for each in findings)


def test_a_pattern_in_which_a_bit_is_too_rare_to_recognise_is_refused(tmp_path):
    done = call("pattern", tmp_path / "pattern.csv", "--circuits", "direct:999,single-z+x:9")
    assert (done.code, "would measure kept" in done.err) == (2, True)


class Good(Detector):
    next_id = 0

    def read(self, *, timeout_s):
        time.sleep(0.002)
        self.next_id += 50
        return self.spoil(rows(range(self.next_id - 50, self.next_id)))

    def spoil(self, batch):
        return batch


def spoiling(spoil):
    return type("Broken", (Good,), {"spoil": lambda self, batch: spoil(batch)})


def changed(**columns):
    return spoiling(lambda b: Outcomes(**b.columns() | {n: f(b) for n, f in columns.items()}))


class GreedyGetter(Good):
    def __init__(self, name):
        super().__init__(name)
        self.add_parameter("latest", get_cmd=lambda: len(self.read(timeout_s=0)))


class ReusedBuffer(Good):
    ids = np.zeros(50, np.uint64)

    def spoil(self, batch):
        self.ids[:] = batch.id
        return Outcomes(id=self.ids, z=batch.z, x=batch.x)


class ClosesOnce(Good):
    closes = 0

    def close(self):
        super().close()
        ClosesOnce.closes += 1
        assert ClosesOnce.closes != 2


@pytest.mark.parametrize(
    ("adapter", "code"),
    [
        (GreedyGetter, "snapshot_consumes_rows"),
        (ReusedBuffer, "reuses_buffer"),
        (ClosesOnce, "close_fails"),
        (Scripted, "no_rows"),
        (spoiling(lambda batch: [1, 0]), "raises"),
        (changed(z=lambda batch: batch.z * 2), "raises"),
        (changed(id=lambda batch: np.arange(50)), "repeated_ids"),
        (changed(x=lambda batch: batch.x * 0), "stuck_bit"),
        (changed(x=lambda batch: batch.z), "same_bit_twice"),
        (changed(circuit=lambda batch: "double-zx+y"), "stuck_bit"),
        (changed(circuit=lambda batch: "single-x+y", kept=lambda batch: batch.z), "same_bit_twice"),
        (changed(time_ps=lambda batch: batch.time_ps % 1000), "times_go_back"),
        (changed(watermark=lambda batch: 10**9), "broken_watermark"),
    ],
)
def test_a_broken_adapter_fails_the_check(adapter, code):
    assert [each.code for each in check_detector(adapter("alice"), duration_s=0.15)] == [code]


@pytest.mark.parametrize(("late_s", "codes"), [(0.5, []), (60, ["ignores_timeout"])])
def test_a_read_that_outlasts_its_timeout_fails_the_check(monkeypatch, late_s, codes):
    clock = SimpleNamespace(now=0.0, monotonic=lambda: clock.now)
    monkeypatch.setattr(contract, "time", clock)

    class Slow(Good):
        def read(self, *, timeout_s):
            clock.now += timeout_s + late_s
            return super().read(timeout_s=timeout_s)

    assert [each.code for each in check_detector(Slow("alice"))] == codes


def test_a_bit_that_the_circuit_does_not_measure_is_not_stuck():
    named = changed(x=lambda batch: batch.x * 0, circuit=lambda batch: "direct-z")
    assert check_detector(named("alice"), duration_s=0.05) == []
    unnamed = changed(x=lambda batch: batch.x * 0)
    assert check_detector(unnamed("alice"), duration_s=0.05, circuit="single-y") == []


def test_trials_counted_as_lost_are_not_blamed_on_snapshots():
    class LosesEachLastTrial(Good):
        def spoil(self, batch):
            return Outcomes(**batch[:-1].columns(), lost=1) if len(batch) else batch

        def snapshot(self, update=False):
            self.spoil = lambda batch: batch
            return super().snapshot(update)

    assert check_detector(LosesEachLastTrial("alice"), duration_s=0.15) == []


def test_check_exits_by_its_verdict_on_a_station(tmp_path):
    station = tmp_path / "station.yaml"
    for adapter, code, verdict in (
        ("distimator.sim_backend.SimulatedDetector", 0, "PASS"),
        ("scripted.Scripted", 1, "FAIL no_rows"),
    ):
        station.write_text(f"instruments: {{alice: {{type: {adapter}}}}}")
        done = call("check", "--station", station, "--duration", 0.3)
        assert (done.code, done.out.startswith(verdict)) == (code, True)


def test_checking_a_node_leaves_it_its_rows(tmp_path):
    with Node(simulated("alice", rate=5000), tmp_path / "spool") as node:
        assert call("check", "--node", node.address, "--duration", 2).out == "PASS\n"
        assert RemoteDetector("remote", node.address).read(timeout_s=30).id[0] == 0


def test_a_node_that_any_run_may_claim_fails_the_check(tmp_path):
    script = tmp_path / "node.py"
    script.write_text(
        (ROOT / "examples/minimal_node.py")
        .read_text()
        .replace('"claim" and run is None', '"claim"')
    )
    with subprocess.Popen(
        [sys.executable, script, "tcp://127.0.0.1:*"], stdout=subprocess.PIPE, text=True
    ) as node:
        done = call("check", "--node", node.stdout.readline().strip(), "--duration", 2)
        node.kill()
    assert (done.code, done.out.startswith("FAIL accepts_second_run")) == (1, True)


@pytest.mark.parametrize(
    ("values", "codes"), [(range(50), []), (["many"] * 50, ["bad_value"]), (None, ["empty_column"])]
)
def test_a_declared_column_must_get_good_values(values, codes):
    adapter = changed(**{} if values is None else {"attempts": lambda batch: list(values)})("alice")
    adapter.own_columns = ["attempts"]
    assert [each.code for each in check_detector(adapter, duration_s=0.15)] == codes


@pytest.mark.parametrize(
    ("declared", "answer"),
    [("[]", "FAIL undeclared_columns"), ("[['attempts', '>i8']]", "must have the type")],
)
def test_a_node_that_declares_its_columns_wrongly_fails_the_check(tmp_path, declared, answer):
    source = (ROOT / "examples/minimal_node.py").read_text()
    (script := tmp_path / "node.py").write_text(source.replace("=OWN,", f"={declared},"))
    with subprocess.Popen(
        [sys.executable, script, "tcp://127.0.0.1:*"], stdout=subprocess.PIPE, text=True
    ) as node:
        done = call("check", "--node", node.stdout.readline().strip(), "--duration", 1)
        node.kill()
    assert (done.code != 0, answer in done.out + done.err) == (True, True)
