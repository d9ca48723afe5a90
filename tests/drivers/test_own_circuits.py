"""A lab's own circuits, from a sequencer or a tagger to the channel's trials."""

import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from pairing import channel_of
from scripted import Scripted, rows
from tagging import WIRING, trial, write_dump

from distimator.cli.options import stations
from distimator.core import InputError, Leftover, layouts, leftover_layout, trial_layout
from distimator.drivers import (
    END_OF_DATA,
    CoincidenceChannel,
    Outcomes,
    PollingDetector,
    PushDetector,
    TagFileDetector,
)
from distimator.estimator import BUILT_IN, Catalogue

CZ = {"cz": {"pairs": 2, "alice": "CZ 0 1\nMX 1"}}
FOUR = {"four-pair": {"pairs": 4, "alice": "CX 0 1 2 1 2 3\nM 1\nMX 2\nM 3"}}
FIVE = {"five": {"pairs": 5, "alice": "CX 0 1 0 2 0 3 0 4\nM 1 2 3 4"}}
ONE_WAY, OTHER_WAY = Catalogue.of(CZ | FOUR), Catalogue.of(FOUR | CZ)
OTHER_CZ = {"cz": {"pairs": 2, "alice": "CX 0 1\nM 1"}}


def four(ids, define=ONE_WAY, **more):
    return rows(ids, m2=np.array(ids) // 4 % 2, define=define, **more)


def linked(alice, bob, defines=(ONE_WAY, OTHER_WAY), **options):
    channel = channel_of(alice, bob)
    detectors = list(channel.detectors.values())
    for detector, define in zip(detectors, defines, strict=True):
        detector.catalogue = Catalogue.of(define)
    return CoincidenceChannel("link", *detectors, **options)


def names(catalogue, numbers):
    return [catalogue[number].name for number in numbers]


def test_rows_keep_their_meaning_under_another_catalogue():
    given = four([4, 5], circuit=["four-pair", "cz"], frame=[255, 65535])
    moved = given.under(Catalogue.of(FIVE | FOUR | CZ))
    assert names(moved.catalogue, moved.circuit) == ["four-pair", "cz"]
    assert list(moved.further) == ["m2", "m3"]
    assert moved.equals(given)
    assert replace(moved, lost=1).equals(given)
    narrow = given[1:].under(Catalogue.of(CZ))
    assert (narrow.frame.dtype, narrow.frame.tolist(), narrow.further) == ("u1", [255], {})
    for misfit in (given, four([1]), rows([1], frame=[255], define=ONE_WAY)):
        with pytest.raises(InputError, match="defined"):
            misfit.under(BUILT_IN)
    assert rows([1], define=ONE_WAY).under(BUILT_IN).equals(rows([1]))


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        ({"circuit": "four-pair", "m2": [0]}, r"no circuit 'four-pair'.*define=self\.catalogue"),
        ({"m2": [0]}, r"have m2.*define=self\.catalogue"),
        ({"circuit": "four-pair", "define": FOUR}, "no m2.*run to its end.*depend on the state"),
        ({"circuit": "four-pair", "m2": [None], "define": FOUR}, "run to its end"),
        ({"circuit": "four-pair", "m2": [255], "define": FOUR}, "run to its end"),
        ({"m2": [np.nan], "define": FOUR}, "run to its end"),
        ({"m2": [2], "define": FOUR}, "between 0 and 1"),
        ({"frame": [256], "define": FOUR}, "between 0 and 255"),
        ({"frame": [255], "circuit": "double-zx", "define": FOUR}, "63, got 255 in a trial of"),
        ({"circuit": [68], "define": FOUR}, "no circuit has the number 68"),
        ({"m0": [1]}, "another name of z"),
    ],
)
def test_rows_that_do_not_fit_their_circuit_are_refused(columns, message):
    with pytest.raises(InputError, match=message):
        rows([1], **columns)


def test_a_detector_must_know_the_circuits_of_its_rows():
    with pytest.raises(InputError, match="give the detector `define`"):
        Scripted("alice", [four([1], circuit="four-pair")]).acquire(timeout_s=0)


@pytest.mark.parametrize(
    ("columns", "answer"),
    [
        (["id", "z", "x", "m2"], [[7, 1, 0, 1]]),
        (["m2", "m1", "m0", "id"], np.array([1, 0, 1, 7])),
        (["id", "z", "x"], {"id": [7], "m0": [1], "m1": [0], "m2": [1]}),
        (["id", "z", "x", "m2"], pd.DataFrame({"id": [7], "alice_m2": 1, "M1": 0, "m0": 1})),
        (["id", "z", "x", "m2"], [{"id": 7, "m1": 1, "m2": 0, "m3": 1}]),  # counted from 1
    ],
)
def test_a_sequencer_gives_further_bits_in_any_form(columns, answer):
    pushed = PushDetector("alice", columns=columns, define=FOUR)
    pushed.push(answer)
    polled = PollingDetector("bob", lambda: answer, columns=columns, define=FOUR)
    for detector in (pushed, polled):
        assert detector.acquire(timeout_s=0).equals(
            Outcomes(id=[7], m0=[1], m1=[0], m2=[1], define=FOUR)
        )


def test_a_source_is_not_asked_for_bits_that_no_circuit_measures():
    detector = PollingDetector("alice", pytest.fail, columns=["id", "z", "x", "m2"])
    with pytest.raises(InputError, match=r"`columns` has m2.*`define`"):
        detector.acquire(timeout_s=0)


def test_the_nodes_may_list_their_definitions_in_different_orders():
    circuits = ["four-pair", "cz+z", "double-zx", "four-pair", "cz"]
    shared = {"circuit": circuits, "kept": [1] * 5}
    alice = four(range(4, 9), frame=[255, 3, 65535, 1, 0], **shared)
    bob = four(range(4, 9), OTHER_WAY, **shared | {"circuit": [*circuits[:4], "four-pair"]})
    link = linked([alice], [bob])
    found = link.read(timeout_s=0)
    assert names(link.catalogue, found.triplets.circuit) == circuits[:4]
    assert found.triplets.frame.tolist() == [255, 3, 0, 1]
    assert found.triplets.further["bob_m2"].tolist() == [1, 0, 0, 1]
    fixed = layouts.checked_row(link.catalogue.row_columns)
    types = [(name, column.dtype) for name, column in found.triplets.columns().items()]
    assert dict(types) == trial_layout(fixed, fixed)
    assert found.leftovers[1].dtype == list(leftover_layout(fixed).items())
    assert names(link.catalogue, found.leftovers[1]["circuit"]) == ["four-pair"]


def test_a_node_without_definitions_serves_the_circuits_that_its_rows_can_hold():
    alice = four(range(4), circuit=["cz", "double-zx", "four-pair", "cz"])
    link = linked([alice], [rows(range(4), frame=[1, 255, 255, 2])], (ONE_WAY, None))
    found = link.read(timeout_s=0)
    assert names(link.catalogue, found.triplets.circuit) == ["cz", "double-zx"]
    assert found.triplets.frame.tolist() == [1, 0]
    assert "in trial 2, the circuit four-pair measures m2, which bob's rows cannot" in link.ended
    assert [alone["id"].tolist() for alone in found.leftovers] == [[2, 3]] * 2
    with pytest.raises(InputError, match="bob's rows cannot carry"):
        link.circuit("four-pair")


def test_what_cannot_be_recorded_is_refused_before_any_row_is_read():
    with pytest.raises(InputError, match="cz stands for two different circuits"):
        linked([], [], (CZ, OTHER_CZ))
    link = linked([], [], (FOUR, CZ), circuit="four-pair")
    for catalogue, message in [
        (link.catalogue, "bob's rows cannot carry"),
        (BUILT_IN, "does not define the circuit four-pair"),
        (Catalogue.of(OTHER_CZ), "two different circuits"),
    ]:
        with pytest.raises(InputError, match=message):
            link.use_catalogue(catalogue)


@pytest.mark.parametrize(
    ("bob", "circuit", "made", "message"),
    [
        ([four([4], OTHER_WAY), rows([5], define=FOUR), four([6])], "four-pair", 1, "no m2.*end"),
        ([four([4, 5, 6])], "cz+z", 0, "gave no kept"),
        ([four([4, 5, 6], frame=[0, 64, 0])], "double-zx", 1, "more heralds than"),
        ([four([4, 5, 6])], None, 0, "have m2, but name no circuit"),
    ],
)
def test_no_trial_is_made_from_the_first_that_is_incomplete(bob, circuit, made, message):
    link = linked([four([4, 5, 6])], [Outcomes.concatenate(bob)], circuit=circuit)
    found = link.read(timeout_s=0)
    assert len(found.triplets) == made
    assert [a["why"].tolist() for a in found.leftovers] == [
        [Leftover.CIRCUIT_CONFLICT] * (3 - made)
    ] * 2
    assert pd.Series(link.ended).str.contains(message).all()


def test_a_narrow_frame_is_not_taken_for_four_heralds():
    three = {"three": {"pairs": 3, "alice": "CX 0 1 0 2\nM 1 2 0"}}
    link = linked([four([1], circuit="four-pair")], [four([1], three, frame=[9])], (ONE_WAY, three))
    assert not len(link.read(timeout_s=0).triplets)
    assert "bob's frame cannot hold the 4 heralds" in link.ended


@pytest.mark.parametrize("pairing", [{}, {"pair_by": "time", "window_ps": 100}])
def test_a_resumed_channel_keeps_the_numbers_of_its_run(pairing):
    times = np.cumsum(np.random.default_rng(0).integers(10**5, 10**7, 4000))
    whole = four(range(4000), time_ps=times, frame=np.arange(4000) % 256)
    first = linked([whole[:3000]], [whole[:3000][np.arange(3000) != 2998]], **pairing)
    first.circuit("four-pair")
    made = [first.read(timeout_s=0).triplets for _ in range(3)]
    state, cursors = first.state(), first.cursors()
    bob = [whole[2998:2999], whole[3000:]] if not pairing else [whole[cursors["bob"] + 1 :]]
    again = linked([whole[cursors["alice"] :]], bob, (OTHER_WAY, OTHER_WAY), **pairing)
    again.use_catalogue(ONE_WAY)
    again.begin(state=state, cursors=cursors)
    made += [again.read(timeout_s=0).triplets for _ in range(3)]
    assert again.circuit() == "four-pair"
    assert sum(map(len, made)) >= 3998
    for each in made:
        assert set(names(ONE_WAY, each.circuit)) <= {"four-pair"}
        assert np.array_equal(each.frame, each.id % 256)
        assert np.array_equal(each.further["alice_m2"], each.id // 4 % 2)


def test_rows_of_a_circuit_that_the_run_lacks_end_it_and_are_counted():
    batch = four([0, 1], circuit=["cz", "four-pair"])
    link = linked([batch], [batch])
    link.use_catalogue(Catalogue.of(CZ))
    assert link.read(timeout_s=0).triplets.id.tolist() == [0]
    assert "four-pair is not among those defined; begin a new run" in link.ended
    assert link.lost() == 2


def test_rows_that_wait_are_paired_after_their_detectors_are_closed():
    link = linked([four([0, 1])], [four([0, 1])], circuit="four-pair")
    link.read(timeout_s=0, max_triplets=1)
    for detector in link.detectors.values():
        detector.close()
    assert link.read(timeout_s=0).triplets.id.tolist() == [1]


FURTHER = {
    f"m{k}": {"zero": 4, "one": 5, "delay_ps": 100 + 100 * k, "window_ps": 50} for k in (2, 3)
}
HERALDS = [{"psi+": 6, "psi-": 7, "delay_ps": -100 * (5 - k), "window_ps": 50} for k in range(5)]
MARKER = {"five": 8, "cz": 9, "window_ps": 50}
WIDE = {**WIRING, **FURTHER, "heralds": HERALDS, "circuit": MARKER}


def test_a_tagger_reads_four_bits_and_five_heralds_where_the_circuit_has_them(tmp_path):
    def heralds(time_ps, *channels):
        return [(time_ps - 490 + 100 * k, channel) for k, channel in enumerate(channels)]

    tags = [*heralds(10**4, 6, 7, 7, 7, 7), *trial(10**4, 1, 0), (10_010, 8)]
    tags += [(10_320, 4), (10_420, 5)]
    tags += [*heralds(10**5, 7, 6), *trial(10**5, 0, 1), (100_010, 9)]
    tags += [*heralds(10**6, 6, 6, 6, 6, 6), *trial(10**6, 0, 0), (1_000_010, 8), (1_000_320, 5)]
    path = write_dump(tmp_path / "tags.dump", sorted(tags))
    detector = TagFileDetector("alice", path, channel_map=WIDE, define=CZ | FIVE)
    detector.catalogue = Catalogue.of(FIVE | CZ)
    found = Outcomes.concatenate([detector.acquire(timeout_s=0) for _ in range(3)])
    assert (found.ended, found.lost, found.circuit.tolist()) == (END_OF_DATA, 1, [64, 68])
    assert (found.frame.tolist(), found.m2.tolist(), found.m3.tolist()) == (
        [1022, 11],
        [0, 0],
        [1, 0],
    )


@pytest.mark.parametrize(
    ("wiring", "define", "message"),
    [
        (WIRING | FURTHER, None, "has m2, which no circuit measures.*`define`"),
        (WIRING | {"heralds": HERALDS}, CZ, "pairs 0, 1 and 2.*`define`"),
        (WIRING | {"circuit": "five"}, FIVE, "no m2, which five measures"),
        (WIDE | {"heralds": HERALDS[:4]}, CZ | FIVE, "pairs 0, 1, 2, 3 and 4 for five"),
        (WIRING | FURTHER | {"heralds": HERALDS[:3]}, FIVE, "name no circuit.*five"),
        (WIRING | {"m0": WIRING["z"]}, None, "both z and m0"),
    ],
)
def test_wiring_that_cannot_read_its_circuits_is_refused(tmp_path, wiring, define, message):
    path = write_dump(tmp_path / "tags.dump", trial(0, 0, 0))
    with pytest.raises(InputError, match=message):
        TagFileDetector("alice", path, channel_map=wiring, define=define)


class TakesNoDefine(Scripted):
    def __init__(self, name):
        super().__init__(name)


def test_a_station_gets_the_definitions_beside_it_and_those_of_the_command(tmp_path):
    dump = str(write_dump(tmp_path / "tags.dump", trial(0, 0, 0)))
    tagger = {"path": dump, "channel_map": WIDE, "define": "cz.yaml"}
    link = {"alice": "alice", "bob": "bob", "circuit": "five"}
    instruments = {
        "alice": {"type": "distimator.drivers.TagFileDetector", "init": tagger},
        "bob": {"type": f"{__name__}.TakesNoDefine"},
        "link": {"type": "distimator.drivers.CoincidenceChannel", "init": link},
    }
    (tmp_path / "cz.yaml").write_text(json.dumps(CZ))
    (tmp_path / "station.yaml").write_text(json.dumps({"instruments": instruments}))
    channel = stations.channel_of(str(tmp_path / "station.yaml"), FIVE)
    known = [list(each.catalogue.to_dict()) for each in channel.detectors.values()]
    assert (known, channel.circuit()) == ([["cz", "five"], ["five"]], "five")
