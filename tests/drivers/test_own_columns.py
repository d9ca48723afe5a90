"""A detector's own columns: how they are declared and checked, and how the channel carries them."""

import dataclasses

import numpy as np
import pandas as pd
import pytest
from own_rows import DECLARED, MISSING, channel_between, declaring, follows_ids, own_rows, same
from scripted import rows

from distimator.core import InputError, Leftover
from distimator.drivers import END_OF_DATA, Detector, Outcomes, PollingDetector, PushDetector

COLUMNS = ["id", "attempts:int", "z", "x", "wait_x"]
TABLE = [(0, 2**60 + 1, 0, 1, 0.5), (1, None, 1, 0, 3)]
NAMED = dict(zip(["id", "attempts", "z", "x", "wait_x"], zip(*TABLE, strict=True), strict=True))
FRAME = pd.DataFrame(NAMED, dtype=object)


@pytest.mark.parametrize(
    "given",
    [
        TABLE,
        NAMED,
        FRAME[["wait_x", "x", "z", "attempts", "id"]],
        FRAME.rename(columns={"attempts": "alice_Attempts", "id": "shot"}),
        FRAME.to_dict("records"),
        pd.DataFrame(TABLE, dtype=object),
        Outcomes(**NAMED),
    ],
)
def test_own_columns_arrive_exactly_in_every_form(given):
    pushed = PushDetector("pushed", columns=COLUMNS)
    pushed.push(given)
    for detector in (pushed, PollingDetector("polled", lambda: given, columns=COLUMNS)):
        batch = detector.acquire(timeout_s=0)
        assert (batch.x.tolist(), detector.own_columns) == ([1, 0], ("attempts:int", "wait_x"))
        assert same(batch.own["attempts"], np.array([2**60 + 1, MISSING]))
        assert same(batch.own["wait_x"], np.array([0.5, 3]))


@pytest.mark.parametrize(
    ("own", "cause"),
    [
        (["a b"], "letters, digits and underscores"),
        ([7], "letters, digits and underscores"),
        (["alice_n"], "leave the node's name out"),
        (["Frame"], "has a meaning"),
        (["define"], "has a meaning"),
        (["n", "N"], "twice"),
        (["n:float"], "NAME:int"),
        ([f"c{k}" for k in range(17)], "at most 16"),
    ],
)
def test_a_bad_declaration_is_refused_before_any_row(own, cause):
    with pytest.raises(InputError, match=cause):
        PushDetector("pushed", columns=["id", "z", "x", *own])
    with pytest.raises(InputError, match=cause):
        type("Adapter", (Detector,), {"own_columns": own, "read": None})("adapter")


@pytest.mark.parametrize(
    ("bad", "cause"),
    [
        ([1, 0, 0, "many"], "attempts must hold numbers, got 'many'"),
        ([1, 0, 0, np.inf], "attempts must hold finite numbers"),
        ([1, 0, 0, 2**60 + 1], "declare the column as attempts:int"),
        ({"id": [1], "z": [0], "x": [0], "attempts": [1, 2]}, "attempts has 2 rows"),
        ({"id": 1, "z": 0, "x": 0, "tries": 4}, "'tries'"),
        (pd.DataFrame({"id": [1], "z": [0], "x": [0], "valid": [1]}), "'valid'"),
        (rows([1], tries=[4]), "tries is not declared"),
    ],
)
def test_a_bad_push_takes_nothing_and_harms_no_other(bad, cause):
    detector = PushDetector("pushed", columns=["id", "z", "x", "attempts"])
    detector.push([0, 0, 0, 12])
    with pytest.raises(InputError, match=cause):
        detector.push(bad)
    detector.push({"id": 2, "z": 1, "x": 1})
    batch = detector.acquire(timeout_s=0)
    assert batch.id.tolist() == [0, 2]
    assert same(batch.own["attempts"], np.array([12, np.nan]))


@pytest.mark.parametrize("bad", ["many", 2.5, np.inf, 2**70, [1, 2]])
@pytest.mark.parametrize("polled", [True, False])
def test_a_bad_value_from_the_hardware_costs_only_itself_and_is_named_once(bad, polled, caplog):
    answers = [{"id": [k, k + 1], "z": [1, 0], "x": [0, 1], "n": [bad, 7]} for k in (0, 2)]
    if polled:
        detector = PollingDetector("a", iter(answers).__next__, columns=["id", "z", "x", "n:int"])
    else:
        detector = declaring(["n:int"], *(Outcomes(**each) for each in answers))
    batch = Outcomes.concatenate([detector.acquire(timeout_s=0) for _ in answers])
    assert (batch.z.tolist(), batch.ended) == ([1, 0, 1, 0], None)
    assert batch.own["n"].tolist() == [MISSING, 7, MISSING, 7]
    (warning,) = [each.message for each in caplog.records if each.levelname == "WARNING"]
    assert "n must" in warning
    assert str(bad) in warning or isinstance(bad, list)


def test_an_undeclared_column_ends_the_detector_after_its_rows():
    batch = declaring(["n"], rows([0, 1], tries=[3, 4], lost=2)).acquire(timeout_s=0)
    assert (batch.id.tolist(), batch.lost, list(batch.own)) == ([0, 1], 2, ["n"])
    assert "the column tries, which is not in its own_columns" in batch.ended


def test_a_batch_can_be_replaced_in_part_as_a_dataclass():
    batch = dataclasses.replace(own_rows(range(5)), lost=3)
    assert (batch.equals(own_rows(range(5))), batch.lost) == (True, 3)


def test_a_source_of_all_its_rows_so_far_may_have_missing_values():
    answers = iter([own_rows(range(5)), own_rows(range(9))])
    detector = PollingDetector("a", answers.__next__, columns=["id", "z", "x", *DECLARED])
    batch = Outcomes.concatenate([detector.acquire(timeout_s=0) for _ in range(2)])
    assert batch.equals(own_rows(range(9)))


def everything(found):
    tables = [each.triplets.columns() for each in found]
    trials = {name: np.concatenate([table[name] for table in tables]) for name in tables[0]}
    return trials, [np.concatenate([each.leftovers[side] for each in found]) for side in (0, 1)]


def test_own_values_stay_with_their_rows_through_disorder_copies_and_a_checkpoint():
    alice = declaring(DECLARED, own_rows([0, 2, 1, 2, 4, 6]))
    bob = declaring(["wait_s"], own_rows([0, 1, 2, 3, 6], ["wait_s"]))
    first = channel_between(alice, bob)
    found = [first.read(timeout_s=0) for _ in range(3)]
    alice.batches.append(own_rows([7], ended=END_OF_DATA))
    bob.batches.append(own_rows([4, 7], ["wait_s"], ended=END_OF_DATA))
    second = channel_between(alice, bob)
    second.begin(state=first.state())
    trials, alone = everything(found + [second.read(timeout_s=0) for _ in range(3)])
    assert trials["id"].tolist() == [0, 1, 2, 6, 4, 7]
    assert list(trials)[-3:] == ["alice_attempts", "alice_wait_s", "bob_wait_s"]
    assert follows_ids(trials, "alice_")
    assert follows_ids(trials, "bob_", ["wait_s"])
    assert alone[0][["id", "why"]].tolist() == [(2, Leftover.DUPLICATE)]
    assert follows_ids(alone[0])
    assert alone[1][["id", "wait_s"]].tolist() == [(3, 0.75)]


def test_rows_that_are_paired_by_time_keep_their_own_values():
    times = np.sort(np.random.default_rng(0).integers(10**12, size=2000))
    seen = np.flatnonzero(np.arange(2000) % 10)
    alice = own_rows(range(2000), time_ps=times, ended=END_OF_DATA)
    bob = rows(range(len(seen)), time_ps=times[seen] + 5000, partner=seen, ended=END_OF_DATA)
    detectors = declaring(DECLARED, alice), declaring(["partner:int"], bob)
    channel = channel_between(*detectors, pair_by="time", window_ps=100)
    trials, alone = everything([channel.read(timeout_s=0) for _ in range(10)])
    assert trials["id"].tolist() == trials["bob_partner"].tolist() == seen.tolist()
    assert follows_ids(trials, "alice_")
    assert (len(alone[0]), follows_ids(alone[0])) == (200, True)
