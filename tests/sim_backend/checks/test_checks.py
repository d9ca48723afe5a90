import json
import subprocess
import sys
import time

import numpy as np
import pandas as pd
import pytest
from commands import ROOT, call
from runs import simulated
from scripted import Scripted, rows

from distimator.acquisition import Node, RemoteDetector, record
from distimator.drivers import END_OF_DATA, CoincidenceChannel, Detector, Outcomes
from distimator.sim_backend import check_detector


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
    pattern, run = tmp_path / "pattern.csv", tmp_path / "run.h5"
    assert call("pattern", pattern, "--triplets", 1000).code == 0
    played, detectors = pd.read_csv(pattern), []
    for side in ("alice", "bob"):
        table = played.rename(columns={f"{side}_z": "z", f"{side}_x": "x"})
        table = wiring(table) if side == "bob" else table
        detectors.append(
            Scripted(side, [Outcomes(id=table.id, z=table.z, x=table.x, ended=END_OF_DATA)])
        )
    record(CoincidenceChannel("channel", *detectors), run)
    done = call("check", run, "--pattern", pattern, "--json")
    assert [each["code"] for each in json.loads(done.out)["findings"]] == codes
    assert (done.code, detail in done.out) == (int(bool(codes)), True)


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


class Blocking(Good):
    def spoil(self, batch):
        time.sleep(1.2 * (self.next_id == 100))
        return batch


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
        (Blocking, "ignores_timeout"),
        (ClosesOnce, "close_fails"),
        (Scripted, "no_rows"),
        (spoiling(lambda batch: [1, 0]), "raises"),
        (changed(z=lambda batch: batch.z * 2), "raises"),
        (changed(id=lambda batch: np.arange(50)), "repeated_ids"),
        (changed(x=lambda batch: batch.x * 0), "stuck_bit"),
        (changed(x=lambda batch: batch.z), "same_bit_twice"),
        (changed(time_ps=lambda batch: batch.time_ps % 1000), "times_go_back"),
        (changed(watermark=lambda batch: 10**9), "broken_watermark"),
    ],
)
def test_a_broken_adapter_fails_the_check(adapter, code):
    assert [each.code for each in check_detector(adapter("alice"), duration_s=0.6)] == [code]


def test_trials_counted_as_lost_are_not_blamed_on_snapshots():
    class LosesEachLastTrial(Good):
        def spoil(self, batch):
            return Outcomes(**batch[:-1].columns(), lost=1) if len(batch) else batch

        def snapshot(self, update=False):
            self.spoil = lambda batch: batch
            return super().snapshot(update)

    assert check_detector(LosesEachLastTrial("alice"), duration_s=0.6) == []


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
