import contextlib
import json

import numpy as np
import pytest
from hypothesis import given, strategies as st
from scripted import rows

from distimator.acquisition.node.spool import Spool
from distimator.acquisition.wire import messages as wire
from distimator.drivers import Outcomes

ROWS = st.lists(
    st.tuples(
        st.integers(0, 2**64 - 1),
        st.integers(0, 1),
        st.integers(0, 1),
        st.integers(0, 63) | st.just(255),
        st.integers(-(2**63), 2**63 - 1),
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


@given(ROWS, st.integers(0, 2**63 - 1), st.integers(0, 2**64), st.none() | st.text())
def test_rows_cross_the_wire_exactly(table, lost, watermark, ended):
    columns = {name: [row[k] for row in table] for k, name in enumerate(wire.ROW_COLUMNS)}
    sent = Outcomes(**columns, lost=lost, watermark=watermark, ended=ended)
    got = wire.decode(wire.encode_rows(1, 2, sent), wire.REPLIES)["outcomes"]
    assert {name: getattr(got, name).tolist() for name in columns} == columns
    assert (got.lost, got.watermark, got.ended) == (lost, watermark, ended)


@given(st.lists(st.binary(max_size=40), max_size=7), st.sampled_from([wire.REQUESTS, wire.REPLIES]))
def test_random_bytes_are_malformed(frames, expected):
    with pytest.raises(wire.MalformedMessage):
        wire.decode(frames, expected)


@given(st.data())
def test_a_spoiled_message_is_malformed_or_still_holds_valid_rows(data):
    frames = [bytes(frame) for frame in wire.encode_rows(1, 2, rows(range(3)))]
    header = json.loads(frames[0])
    header.update(data.draw(st.dictionaries(st.sampled_from(sorted(header)), JSON, max_size=1)))
    frames[data.draw(st.integers(0, 5))] = data.draw(st.binary(max_size=3))
    with contextlib.suppress(wire.MalformedMessage):
        message = wire.decode([json.dumps(header).encode(), *frames[1:]], wire.REPLIES)
        batch = message["outcomes"]
        assert {len(column) for column in batch.columns().values()} == {3}
        assert max(batch.z.max(), batch.x.max()) <= 1
        assert type(message["cursor"]) is int


def test_limits_on_size_and_nesting():
    with pytest.raises(wire.MalformedMessage, match="at most 262144 rows"):
        wire.decode(wire.encode_rows(1, 0, rows(np.arange(wire.MAX_ROWS + 1))), wire.REPLIES)
    with pytest.raises(wire.MalformedMessage, match="not JSON"):
        wire.decode([b"[" * 100_000], wire.REPLIES)


@given(
    st.lists(st.tuples(st.integers(0, 3), st.integers(0, 6)).filter(any), min_size=1, max_size=6),
    st.integers(1, 9),
    st.integers(0, 50),
)
def test_a_spool_gives_the_same_sequence_from_any_cursor(
    tmp_path_factory, batches, max_rows, start
):
    path = tmp_path_factory.mktemp("spool") / "spool"
    sequence = []
    with contextlib.closing(Spool(path)) as spool:
        for lost, size in batches:
            ids = range(len(sequence), len(sequence) + size)
            spool.append(rows(ids, lost=lost, watermark=ids.stop))
            sequence += [None] * lost + list(ids)
        cursor = start = start % len(sequence)
        spool.update(committed=start)
    got = []
    with contextlib.closing(Spool(path)) as spool:
        while cursor < spool.state.head:
            batch = spool.read(cursor, max_rows)
            got += [None] * batch.lost + batch.id.tolist()
            cursor = start + len(got)
            assert len(batch) <= max_rows
            assert all(later is None or later >= batch.watermark for later in sequence[cursor:])
    assert got == sequence[start:]


def test_another_file_is_not_taken_for_a_spool(tmp_path):
    (tmp_path / "notes").write_text("lab book " * 100)
    with pytest.raises(ValueError, match="cannot serve as a spool"):
        Spool(tmp_path / "notes")
    assert (tmp_path / "notes").read_text() == "lab book " * 100
