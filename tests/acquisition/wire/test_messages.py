import contextlib
import json

import numpy as np
import pytest
from hypothesis import given, settings, strategies as st
from scripted import rows
from wide_rows import DEFINE, wide_rows

from distimator.acquisition.wire import messages as wire
from distimator.core import OLD_LAYOUTS
from distimator.drivers import Outcomes

ROWS = st.lists(
    st.tuples(
        st.integers(0, 2**64 - 1),
        st.integers(0, 1),
        st.integers(0, 1),
        st.integers(0, 63) | st.just(255),
        st.integers(-(2**63), 2**63 - 1),
        st.integers(0, 38) | st.just(255),
        st.integers(0, 1),
    ),
    max_size=20,
)
JSON = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | st.text(max_size=5),
    lambda inner: (
        st.lists(inner, max_size=3) | st.dictionaries(st.text(max_size=5), inner, max_size=3)
    ),
    max_leaves=4,
)


def encoded(batch):
    return wire.encode_rows({"number": 1, "cursor": 2, "accepts": 2}, batch, began=0, damage=None)


@given(ROWS, st.integers(0, 2**63 - 1), st.integers(0, 2**64), st.none() | st.text())
def test_rows_cross_the_wire_exactly(table, lost, watermark, ended):
    columns = {name: [row[k] for row in table] for k, name in enumerate(OLD_LAYOUTS[2])}
    sent = Outcomes(**columns, lost=lost, watermark=watermark, ended=ended)
    got = wire.decode(encoded(sent), wire.REPLIES)["outcomes"]
    assert {name: getattr(got, name).tolist() for name in columns} == columns
    assert (got.lost, got.watermark, got.ended) == (lost, watermark, ended)


@given(st.lists(st.binary(max_size=40), max_size=7), st.sampled_from([wire.REQUESTS, wire.REPLIES]))
def test_random_bytes_are_malformed(frames, expected):
    with pytest.raises(wire.MalformedMessage):
        wire.decode(frames, expected)


@given(st.data())
def test_a_spoiled_message_is_malformed_or_still_holds_valid_rows(data):
    frames = [bytes(frame) for frame in encoded(rows(range(3)))]
    header = json.loads(frames[0])
    header.update(data.draw(st.dictionaries(st.sampled_from(sorted(header)), JSON, max_size=1)))
    frames[data.draw(st.integers(0, 7))] = data.draw(st.binary(max_size=3))
    with contextlib.suppress(wire.MalformedMessage):
        message = wire.decode([json.dumps(header).encode(), *frames[1:]], wire.REPLIES)
        batch = message["outcomes"]
        assert {len(column) for column in batch.columns().values()} == {3}
        assert max(batch.z.max(), batch.x.max()) <= 1
        assert type(message["cursor"]) is int


def test_limits_on_size_and_nesting():
    with pytest.raises(wire.MalformedMessage, match="at most 262144 rows"):
        wire.decode(encoded(rows(np.arange(wire.MAX_ROWS + 1))), wire.REPLIES)
    with pytest.raises(wire.MalformedMessage, match="not JSON"):
        wire.decode([b"[" * 100_000], wire.REPLIES)


def version_3(changes=None, *, frames=None, **own):
    """Three rows in version 3. ``changes`` gives columns another type, or with None drops them."""
    batch = rows(range(3), **own or {"attempts": [5, None, 2**60 + 1], "wait_s": [0.5, 1, None]})
    sent = wire.encode_rows({"number": 1, "cursor": 0, "up_to": 3}, batch, began=0, damage=None)
    header = json.loads(sent[0])
    layout = dict(header["columns"])
    data = dict(zip(layout, map(bytes, sent[1:]), strict=True)) | (frames or {})
    header["columns"] = [pair for pair in (layout | (changes or {})).items() if pair[1]]
    return header, [data.get(name, bytes(24)) for name, _ in header["columns"]], batch


def decoded(header, frames):
    return wire.decode([json.dumps(header).encode(), *frames], wire.REPLIES)["outcomes"]


def test_columns_are_read_by_name_in_any_order():
    header, frames, batch = version_3()
    header["columns"].reverse()
    got = decoded(header, frames[::-1])
    assert got.equals(batch)
    assert got.own["attempts"].tolist() == [5, -(2**63), 2**60 + 1]


def wide(name, values):
    header, frames, _ = version_3({name: "<u2"}, frames={name: np.array(values, "<u2").tobytes()})
    return header, frames


@pytest.mark.parametrize("name", ["frame", "circuit"])
def test_a_wide_column_is_read_and_its_highest_value_is_unknown(name):
    assert getattr(decoded(*wide(name, [7, 65535, 0])), name).tolist() == [7, 255, 0]


@pytest.mark.parametrize("name", ["frame", "circuit"])
@pytest.mark.parametrize("value", [64, 255, 256 + 7, 1023])
def test_a_wide_value_that_cannot_be_held_is_refused_not_cut(name, value):
    with pytest.raises(wire.MalformedMessage, match=str(value)):
        decoded(*wide(name, [0, value, 0]))


@pytest.mark.parametrize(
    ("changes", "frames", "cause"),
    [
        ({"kept": None}, {}, "kept is missing"),
        ({"id": ">u8"}, {}, "id must have the type <u8"),
        ({"frame": "<u4"}, {}, "u1 or <u2"),
        ({"wait_s": "O"}, {}, "<f8 or <i8, got 'O'"),
        ({"wait_s": "u1,u1"}, {}, "<f8 or <i8"),
        ({"../x": "<f8"}, {}, "letters, digits and underscores"),
        ({"n:int": "<i8"}, {}, "colon"),
        ({"m2": "u1"}, {}, "'m2'"),
        ({"lost": "<i8"}, {}, "'lost'"),
        ({"self": "<i8"}, {}, "'self'"),
        ({"Attempts": "<i8"}, {}, "twice"),
        ({f"c{k}": "<f8" for k in range(15)}, {}, "at most 16"),
        ({}, {"attempts": bytes(16)}, "attempts does not hold one value"),
        ({}, {"wait_s": bytes(25)}, "wait_s does not hold one value"),
    ],
)
def test_a_wrong_layout_is_malformed(changes, frames, cause):
    with pytest.raises(wire.MalformedMessage, match=cause):
        decoded(*version_3(changes, frames=frames)[:2])


def test_each_column_has_one_frame_and_one_entry():
    header, frames, _ = version_3()
    for wrong in (frames[:-1], [*frames, frames[-1]]):
        with pytest.raises(wire.MalformedMessage, match="cannot have"):
            decoded(header, wrong)
    header["columns"].append(header["columns"][-1])
    with pytest.raises(wire.MalformedMessage, match="twice"):
        decoded(header, [*frames, frames[-1]])


@given(st.data())
def test_a_spoiled_layout_is_malformed_or_still_gives_valid_rows(data):
    header, frames, _ = version_3()
    words = st.sampled_from(["u1", "<u2", "<i8", "<f8", "z", "frame", "own", "n"]) | JSON
    place = data.draw(st.integers(0, len(frames) - 1))
    header["columns"][place] = data.draw(st.lists(words, min_size=1, max_size=3) | JSON)
    with contextlib.suppress(wire.MalformedMessage):
        batch = decoded(header, frames)
        assert {len(column) for column in batch.columns().values()} == {3}
        assert set(batch.own_layout().values()) <= {"<f8", "<i8"}


def test_an_infinite_value_costs_no_row():
    infinite = np.array([1, np.inf, 3], "<f8").tobytes()
    batch = decoded(*version_3(frames={"wait_s": infinite})[:2])
    assert np.array_equal(batch.own["wait_s"], [1, np.nan, 3], equal_nan=True)
    assert "inf" in batch.bad_values["wait_s"]


def declaring(define):
    """Five rows of own circuits, under this declaration."""
    request, news = {"number": 1, "cursor": 0, "up_to": 3}, {"began": 0, "damage": None}
    header, *frames = wire.encode_rows(request, wide_rows(range(5)), **news)
    return json.loads(header) | {"define": define}, frames


def test_rows_are_read_by_the_order_of_their_own_declaration():
    assert decoded(*declaring([*map(list, DEFINE.items())])).equals(wide_rows(range(5)))
    assert "define" not in version_3()[0]


@pytest.mark.parametrize(
    ("define", "cause"),
    [
        (DEFINE, "list of"),
        (None, "list of"),
        ([], "measures the column 'm2'"),
        ([["five-pair", DEFINE["five-pair"]]], "no circuit has the number"),
        ([["cz", DEFINE["cz"]], ["CZ", DEFINE["cz"]]], "twice"),
        ([["epl", {"pairs": 2, "alice": "CX 0 1\nM 1", "keep": ["11"]}]], "built in"),
        ([["t", {"pairs": 1, "alice": "T 0\nM 0"}]], "no Clifford gate"),
        ([["t", {"pairs": 1, "alice": "M \ud800"}]], "not plain text"),
        ([[f"c{k}", {"pairs": 1, "alice": "M 0"}] for k in range(41)], "40 circuits"),
        ([["t", {"pairs": 1, "alice": "\n" * 10**6}]], "262,144 bytes"),
    ],
)
def test_a_wrong_declaration_is_malformed(define, cause):
    with pytest.raises(wire.MalformedMessage, match=cause):
        decoded(*declaring(define))


@settings(max_examples=30)
@given(st.sampled_from(["pairs", "alice", "bob", "keep"]), JSON)
def test_a_spoiled_definition_is_malformed_or_still_gives_valid_rows(key, value):
    define = DEFINE | {"cz": DEFINE["cz"] | {key: value}}
    with contextlib.suppress(wire.MalformedMessage):
        assert len(decoded(*declaring([*map(list, define.items())]))) == 5
