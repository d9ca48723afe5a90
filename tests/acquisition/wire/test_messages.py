import contextlib
import json

import numpy as np
import pytest
from hypothesis import given, strategies as st
from scripted import rows

from distimator.acquisition.wire import messages as wire
from distimator.drivers import Outcomes
from distimator.estimator import CIRCUITS

ROWS = st.lists(
    st.tuples(
        st.integers(0, 2**64 - 1),
        st.integers(0, 1),
        st.integers(0, 1),
        st.integers(0, 63) | st.just(255),
        st.integers(-(2**63), 2**63 - 1),
        st.integers(0, len(CIRCUITS) - 1) | st.just(255),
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
    columns = {name: [row[k] for row in table] for k, name in enumerate(wire.COLUMNS[2])}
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
