import threading
from collections import namedtuple
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
from qcodes.instrument import Instrument
from qcodes.parameters import MultiParameter
from qcodes.station import Station
from tagging import drain, table

from distimator.drivers import END_OF_DATA, Outcomes, PollingDetector, PushDetector
from distimator.estimator import circuit_number

TWO_ROWS = [(7, 0, 1), (2**63 + 1, 1, 1)]
FRAME = pd.DataFrame(TWO_ROWS, columns=["id", "z", "x"])[["id", "x", "z"]]


@pytest.mark.parametrize(
    "rows",
    [
        TWO_ROWS,
        np.array(TWO_ROWS, np.uint64),
        [7, 0, 1, 2**63 + 1, 1, 1],
        {"id": [7, 2**63 + 1], "z": [0, 1], "x": [True, True]},
        np.array(TWO_ROWS, [("id", "u8"), ("z", "u1"), ("x", "u1")]),
        Outcomes(id=[7, 2**63 + 1], z=[0, 1], x=[1, 1]),
        FRAME,
        FRAME.set_index("id"),
        FRAME.set_index("id").to_xarray(),
        FRAME.rename(columns={"id": "Trial ID", "z": "alice_z", "x": "X"}),
        FRAME.astype({"x": "Int64", "z": float}),
        FRAME.to_dict("records"),
        list(FRAME.itertuples(index=False)),
        namedtuple("Columns", "id x z")(*FRAME.to_dict("list").values()),
        pd.DataFrame(TWO_ROWS),
        pd.DataFrame(TWO_ROWS, columns=["shot", "z", "x"]),
        {name: np.array([(v,) for v in each], [("value", "u8")]) for name, each in FRAME.items()},
    ],
)
def test_every_form_of_rows_arrives_exactly(rows):
    assert table(PollingDetector("polled", lambda: rows).read(timeout_s=0)) == TWO_ROWS
    pushed = PushDetector("pushed")
    pushed.push(rows)
    assert table(pushed.read(timeout_s=0)) == TWO_ROWS


@pytest.mark.parametrize("nothing", [None, [], {}, np.empty((0, 3)), Outcomes()])
def test_no_new_rows_is_an_empty_read(nothing):
    assert len(PollingDetector("polled", lambda: nothing).read(timeout_s=0.01)) == 0


def test_columns_give_a_table_its_meaning():
    detector = PushDetector("pushed", columns=["time_ps", "x", "z", "frame", "id"])
    detector.push([2**63 - 1, 1, 0, 42, 5])
    detector.push({"id": 6, "z": 1, "x": 0, "frame": 3, "time_ps": -1})
    rows = detector.read(timeout_s=0)
    assert table(rows) == [(5, 0, 1), (6, 1, 0)]
    assert (rows.frame.tolist(), rows.time_ps.tolist()) == ([42, 3], [2**63 - 1, -1])


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ([(0, 2, 0)], "z must lie between 0 and 1, got 2"),
        ([(0, 0.5, 0)], "exact whole numbers, got 0.5"),
        ([(-1, 0, 0)], "id must lie between"),
        ([0, 1, 0, 1], "must hold 3 values"),
        ([(0, 1, 0), (1, 1)], "must hold 3 values"),
        ({"z": [0], "x": [0]}, "need the columns id, z and x"),
        ({"id": [0], "z": [0], "x": [0], "time": [0]}, "got .*'time'"),
        (FRAME.rename(columns={"id": "shot"}), r"got \['shot', 'x', 'z'\]"),
        (FRAME.assign(valid=0), "got .*'valid'"),
        (FRAME.rename(columns={"x": "bob_z"}), "need the columns"),
        ({"id": [0], "z": [0]}, "no x, and name no circuit"),
        ({"id": [0], "z": [0], "circuit": "double-zy"}, "no x, but their circuit double-zy"),
        ({"id": [0], "z": [0], "circuit": "single-z+y"}, "no kept, but"),
        ({"id": [0], "z": [0], "x": [np.nan], "circuit": "double-zx"}, "x must hold exact"),
        ({"id": [0], "z": [0], "x": [0], "circuit": ["tripple"]}, "no circuit 'tripple'"),
        ({"id": [0], "z": [0], "x": [0], "circuit": [200]}, "no circuit has the number 200"),
        ({"id": [0], "z": np.ma.array([0], mask=True), "x": [0]}, "z must hold exact"),
        ({"id": [0, [1, 2]], "z": [0, 0], "x": [0, 0]}, "id must hold one value"),
    ],
)
def test_bad_rows_are_refused_where_they_enter(rows, message):
    with pytest.raises(ValueError, match=message):
        PushDetector("pushed").push(rows)
    with pytest.raises(ValueError, match=f"source of polled.*{message}"):
        PollingDetector("polled", lambda: rows).read(timeout_s=0)


def test_a_snapshot_swallows_no_rows_of_a_polled_parameter():
    batches = iter([[(0, 0, 1)], [(1, 1, 0)]])
    sequencer = Instrument("sequencer")
    sequencer.add_parameter("new_rows", get_cmd=lambda: next(batches))
    detector = PollingDetector("alice", "sequencer.new_rows")
    Station(sequencer, detector, default=False).snapshot(update=True)
    assert table(detector.read(timeout_s=0)) == [(0, 0, 1)]


@pytest.mark.parametrize("name", ["nobody.rows", "no_such_module:rows", "json:no_such_function"])
def test_a_source_that_is_not_there_is_named(name):
    with pytest.raises(ValueError, match=f"cannot find the source '{name}'"):
        PollingDetector("alice", name)


def test_a_poll_waits_for_rows_and_passes_on_losses_and_the_end():
    answers = iter([None, None, [(0, 1, 1)], {"lost": 4, "ended": END_OF_DATA}])
    detector = PollingDetector("alice", lambda: next(answers), interval_s=0.001)
    assert table(detector.read(timeout_s=10)) == [(0, 1, 1)]
    assert detector.read(timeout_s=10).lost == 4
    assert detector.read(timeout_s=10).ended == END_OF_DATA


def test_a_reused_buffer_does_not_change_pushed_rows():
    detector, ids = PushDetector("alice"), np.array([1, 2], np.uint64)
    detector.push({"id": ids, "z": [0, 0], "x": [0, 0]})
    ids[:] = 9
    assert detector.read(timeout_s=0).id.tolist() == [1, 2]


def test_rows_pushed_from_many_threads_each_arrive_once():
    detector, start = PushDetector("alice"), threading.Barrier(4)

    def push_all(first):
        start.wait(10)
        for triplet in range(first, 2000, 4):
            detector.push([triplet, 0, 1])

    with ThreadPoolExecutor(4) as pool:
        pushes, ids = pool.map(push_all, range(4)), []
        while len(ids) < 2000 and len(batch := detector.read(timeout_s=10)):
            ids += batch.id.tolist()
        list(pushes)
    assert sorted(ids) == list(range(2000))


def test_rows_beyond_the_capacity_are_counted_as_lost():
    detector = PushDetector("alice", capacity=300)
    for first in range(0, 2800, 7):
        detector.push([(first + k, 0, 0) for k in range(7)])
    rows = detector.acquire(timeout_s=0)
    assert (rows.id.tolist(), rows.lost, detector.lost()) == (list(range(300)), 2500, 2500)
    detector.push([2800, 0, 0])
    assert len(detector.read(timeout_s=0)) == 1


def test_finishing_keeps_what_waits_and_refuses_more():
    detector = PushDetector("alice")
    detector.push([0, 1, 0])
    detector.finish()
    with pytest.raises(RuntimeError, match="has ended"):
        detector.push([1, 1, 0])
    assert table(drain(detector)) == [(0, 1, 0)]
    detector.close()
    detector.close()


def test_one_labelled_row_and_a_parameter_with_named_parts_go_by_their_names():
    class Sorted(MultiParameter):
        def get_raw(self):
            return [0, 1, 2], [0, 0, 0], [1, 1, 1]

    source = Sorted("rows", names=("id", "x", "z"), shapes=((3,),) * 3)
    assert table(PollingDetector("polled", source).read(timeout_s=0))[2] == (2, 1, 0)
    pushed = PushDetector("pushed")
    pushed.push(pd.Series({"id": 5, "x": 0, "z": 1}))
    pushed.push(np.array([(6, 0, 1)], [("id", "u8"), ("x", "u1"), ("z", "u1")])[0])
    assert table(pushed.read(timeout_s=0)) == [(5, 1, 0), (6, 1, 0)]


def test_circuits_come_by_name_or_number_and_need_only_their_own_bits():
    detector = PushDetector("alice", columns=["id", "circuit", "z"])
    detector.push([[0, "direct-y", 1], [1, circuit_number("single-x"), 0]])
    detector.push({"id": [2], "z": [1], "kept": [1], "circuit": "Single-Z+X"})
    mixed = {"circuit": ["direct-z", "double-zx"], "x": [None, 1], "kept": [None, None]}
    detector.push(pd.DataFrame({"id": [3, 4], "z": [0, 0], **mixed}))
    detector.push({"id": 5, "z": 1})
    rows = detector.read(timeout_s=0)
    names = ["direct-y", "single-x", "single-z+x", "direct-z", "double-zx"]
    assert rows.circuit.tolist() == [*map(circuit_number, names), 255]
    assert (rows.x.tolist(), rows.kept.tolist()) == ([0, 0, 0, 0, 1, 0], [0, 0, 1, 0, 0, 0])


def test_a_source_may_return_all_its_rows_so_far():
    every = np.column_stack([np.arange(5000), np.random.default_rng(0).integers(2, size=(5000, 2))])
    restarted = [[0, 1 - every[0, 1], 0]]
    answers = iter([every[:1], every[:1], None, every[:2000], every, every, restarted])
    detector = PollingDetector("alice", lambda: next(answers))
    rows = Outcomes.concatenate([detector.read(timeout_s=0) for _ in range(7)])
    assert rows.id.tolist() == [*range(5000), 0]
