import json
import re
import runpy
import sys
from pathlib import Path
from types import SimpleNamespace

import pytest
from fake_swabian import fake_swabian
from qcodes.instrument import Instrument
from qcodes.station import Station
from tagging import records, table

from distimator.drivers import END_OF_DATA
from distimator.estimator import circuit_number
from distimator.sim_backend import TagSource

ROOT = Path(__file__).parents[2]
STATIONS = ROOT / "examples" / "stations"


def load(name, *instruments):
    station = Station(config_file=str(STATIONS / name), default=False)
    loaded = [station.load_instrument(instrument) for instrument in instruments]
    json.dumps({name: part.snapshot(update=True) for name, part in station.components.items()})
    return loaded[-1]


def test_the_lab_adapter_unpacks_a_fifo():
    class Sequencer(Instrument):
        def Fifo_Full(self, fifo):
            return len(queued)

        def GetFifo_Long(self, fifo, count):
            return [queued.pop(0) for _ in range(count)]

    queued, sequencer = [5 << 2 | 1, 6 << 2 | 2, -1], Sequencer("adwin")
    adapter = runpy.run_path(str(ROOT / "examples" / "lab_adapter.py"))["FifoDetector"]
    detector = adapter("alice", sequencer.name)
    detector.snapshot(update=True)
    assert table(detector.acquire(timeout_s=0)) == [(5, 1, 0), (6, 0, 1), (2**30 - 1, 1, 1)]
    assert len(detector.acquire(timeout_s=0.01)) == 0


def test_the_sequencer_station_polls_the_labs_function(monkeypatch):
    monkeypatch.setitem(sys.modules, "my_lab", SimpleNamespace(new_rows=lambda: [(4, 0, 1, 42)]))
    rows = load("sequencer.yaml", "alice").read(timeout_s=0)
    assert (table(rows), rows.frame.tolist()) == ([(4, 0, 1)], [42])


def test_the_swabian_station_reads_a_triplet():
    with fake_swabian() as sdk:
        sdk.arrive(records([(0, 1), (25_000, 3), (45_000, 4)]), 10**12)
        assert table(load("swabian.yaml", "alice").read(timeout_s=0)) == [(0, 1, 0)]
        sdk.tagger.setInputDelay.assert_called_once_with(3, -350)


def test_the_photon_counting_station_reads_a_heralded_triplet():
    heralds = [(-3_000_000, 3), (-2_000_000, 4), (-1_000_000, 3)]
    with fake_swabian() as sdk:
        sdk.arrive(records([*heralds, (0, 1), (10, 2), (5_000_000, 2)]), 10**12)
        rows = load("photon_counting.yaml", "bob").read(timeout_s=0)
    assert (table(rows), rows.frame.tolist()) == ([(0, 0, 1)], [2 + 4 * 3 + 16 * 2])


def test_the_tag_file_station_pairs_two_recordings(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    TagSource("alice").write_dump("alice.dump", 1000)
    TagSource("bob", hardware={"clock_offset_ps": 10**9}).write_dump("bob.dump", 1000)
    link = load("tag_files.yaml", "alice", "bob", "link")
    for _ in range(3):
        link.read(timeout_s=0)
    assert (link.matched(), link.clock_offset(), link.ended) == (1000, 10**9, END_OF_DATA)


def test_the_simulated_station_finds_its_clock():
    link = load("simulated_tags.yaml", "alice", "bob", "link")
    assert len(link.read(timeout_s=5).triplets) > 1000
    assert link.clock_drift() == pytest.approx(14, abs=0.01)


def test_the_docs_quote_the_station_files_as_they_are():
    files = [path.read_text() for path in STATIONS.glob("*.yaml")]
    page = (ROOT / "docs/reference/hardware.md").read_text(encoding="utf-8")
    quotes = re.findall(r"```yaml\n(.*?)```", page, re.DOTALL)
    assert quotes
    assert [quote for quote in quotes if not any(quote in text for text in files)] == []


def test_the_mixed_station_reads_a_direct_trial():
    with fake_swabian() as sdk:
        sdk.arrive(records([(0, 1), (1000, 8), (21_000, 8), (25_000, 3)]), 10**12)
        rows = load("mixed_circuits.yaml", "alice").read(timeout_s=0)
    assert (table(rows), rows.circuit.tolist()) == ([(0, 1, 0)], [circuit_number("direct-x")])


def test_the_station_with_its_own_circuit_reads_three_bits_and_four_heralds():
    heralds = [(-k * 1_000_000, 5) for k in (4, 3, 2, 1)]
    with fake_swabian() as sdk:
        sdk.arrive(records([*heralds, (0, 1), (25_000, 3), (45_000, 2), (65_000, 3)]), 10**12)
        rows = load("own_circuit.yaml", "alice").read(timeout_s=0)
    assert (table(rows), rows.m2.tolist(), rows.frame.tolist()) == ([(0, 1, 0)], [1], [255])
    assert rows.catalogue[rows.circuit[0]].name == "four-pair"
