"""Bad or ambiguous input is refused briefly, with its place in the file."""

import gzip
import json
from contextlib import suppress

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings, strategies as st

from distimator.core import InputError
from distimator.storage.tables import open_table, table_side
from distimator.storage.tables.formats import text_file
from distimator.storage.tables.problems import TableError

BITS = ["alice_z", "alice_x", "bob_z", "bob_x"]
NAMES = "alice_z,alice_x,bob_z,bob_x"
TOP = f"Title\n\n{NAMES}\n0,1,0,1\n\n"  # the next line is the sixth
WITH_ID = f"id,{NAMES}\n7,0,1,0,1\n"


def refused(path, **options):
    with pytest.raises(InputError, match=path.name) as caught:
        list(open_table(path, **options).batches())
    message = str(caught.value)
    assert message.count("\n") <= 1
    assert " --" not in message
    assert len(message) < len(str(path)) + 260
    return message


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        (TOP + "0,1,2,1\n", "line 6, column 3 (bob_z): '2' is not a bit"),
        (TOP + "0,0.5,0,1\n", "line 6, column 2 (alice_x): '0.5'"),
        (TOP + "0,1,0,NaN\n", "line 6, column 4 (bob_x): 'NaN'"),
        (TOP + "#N/A,1,0,1\n", "line 6, column 1 (alice_z): '#N/A'"),
        (TOP + "0,,0,1\n", "line 6, column 2 (alice_x): an empty cell"),
        (TOP + "0,1,0," + "y" * 5000, "line 6, column 4 (bob_x): 'yyy"),
        (TOP + "0,1,0,\x1b[2J\n", r"'\x1b[2J'"),
        (TOP + "0,1,0\n0,1,0,1\n", "line 6, column 4 (bob_x): the row ends after 3 of 4"),
        (TOP + "0,1", "line 6, column 3 (bob_z): the row ends after 2 of 4 cells; the file seems"),
        (TOP + "0,1,0,1,1\n", "line 6, column 5: '1' lies beyond"),
        (TOP + "1,-1,1,1\n", "line 6, column 2 (alice_x): '-1' does not go with '0' on line 4"),
        (TOP + "+1,1,1,1\n", "line 6, column 1 (alice_z): '+1' does not go with '0'"),
        (TOP + '0,1,"0,1\n0,1,0,1\n', "line 6: a quote"),
        (TOP + "0,1\0,0,1\n" + "0,1,0,1\n" * 30, "line 6: holds binary data"),
        (TOP + "#0,1,0,1\n", "line 6: '#0,1,0,1' may be a row or a comment"),
        (TOP + "# bob_z,alice_x,alice_z,bob_x\n", "line 6: '# bob_z,alice_x,alice_z,bob_x' names"),
        (TOP + "0" * 70_000, "line 6: the line is past the limit of 65536"),
        (TOP + "0," * 300, "line 6: is past the limit of 256 columns"),
        (f"{NAMES}\n1,1,1,1\n1,1,1,1\n", "line 2, column 1 (alice_z): every bit"),
        (f"{NAMES},Alice Z\n0,1,0,1,0\n", "line 1, column 5: 'alice_z' and 'Alice Z'"),
        (f"{NAMES},flag\n0,1,0,1,0\n0,1,1,0\n", "line 3, column 5: the row ends"),
        (f"{NAMES},frame\n0,1,0,1,64\n", "line 2, column 5 (frame): '64'"),
        (f'{NAMES},note\n0,1,0,1,"a\nb"\n0,1,0,7,\n', "line 4, column 4 (bob_x)"),
        (f'{NAMES},note\n0,1,0,1,"\n0,1,0,0,"\n', "line 2: a quote"),
        (f"{NAMES};bob_time_ps\n0;1;0;1;1.234\n".replace(",", ";"), "thousands mark"),
        (f"{NAMES},0,1,0,1\n0,1,0,0\n", "line 1: the header has bits among its names"),
        (WITH_ID + "7,0,1,0,0\n", "line 3, column 1 (id): id 7 is also on line 2"),
        (WITH_ID + "-1,0,1,0,0\n", "line 3, column 1 (id): '-1'"),
        (WITH_ID + "8.5,0,1,0,0\n", "line 3, column 1 (id): '8.5'"),
        (WITH_ID + "nan,0,1,0,0\n", "line 3, column 1 (id): 'nan'"),
        (WITH_ID + f"{2**64},0,1,0,0\n", "line 3, column 1 (id)"),
        (WITH_ID + "9.2e18,0,1,0,0\n", "line 3, column 1 (id): '9.2e18' has been rounded"),
        (WITH_ID + "8,,,,\n", "line 3, column 2 (alice_z): an empty cell"),
        ("id,alice_z,alice_x\n1,0,1\n", "lacks bob_z, bob_x; one node's table needs the other's"),
        ("", "is empty"),
        (" \n\n", "is empty"),
        ("Dear Bob,\nno data today.\n", "found no bits"),
        (np.random.default_rng(4).bytes(4000), "binary data"),
        (gzip.compress(TOP.encode()), "unpack it"),
        (b"PK\x03\x04 and no more", "not a whole xlsx workbook"),
    ],
    ids=lambda value: ascii(value)[-30:],
)
def test_a_refusal_names_the_place_and_the_cause(text, expected, save):
    assert expected in refused(save(text))


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("0110\n011\n", "line 2, column 1 (bits): '011' has 3 bits"),
        ("0110\n01", "line 2, column 1 (bits): '01' has 2 bits"),
        ("01x0\n0110\n", "line 1"),
        ("110\n0110\n", "line 1"),
        ("0,1,x,1\n0,1,0,1\n", "line 1, column 3 (bob_z)"),
        ("nan nan nan nan\n0 1 0 1\n", "line 1, column 1 (alice_z)"),
        ("5,0,1,0,1\n", "line 1: '5,0,1,0,1' does not have the 4 values"),
        ("alice_x,alice_z,bob_z,bob_x\n0,1,0,1\n", "line 1: the header has the order alice_x,"),
        ("bob_z,a,b,c\n0,1,0,1\n", "line 1, column 1: the header says 'bob_z'"),
    ],
)
def test_rows_must_fit_the_stated_order(text, expected, save):
    assert expected in refused(save(text), bit_order=BITS)


@pytest.mark.parametrize("order", [BITS[:3], [*BITS, "bob_x"], [*BITS, "carol_z"], []])
def test_a_stated_order_must_name_each_bit_once(order, save):
    with pytest.raises(InputError, match="`bit_order` must name each"):
        open_table(save("0110\n"), bit_order=order)


def test_conventions_cannot_change_between_blocks(save, small_blocks):
    path = save(f"{NAMES}\n1,-1,1,1\n" + "1,1,1,1\n" * 100 + "1,1,0,1\n")
    assert "line 103, column 3 (bob_z): '0' does not go with '-1' on line 2" in refused(path)


def test_a_missing_file_and_a_folder_are_refused(tmp_path):
    assert "cannot be read" in refused(tmp_path / "missing.csv")
    assert "is a folder" in refused(tmp_path)


def test_a_file_past_the_size_limit_is_refused(save, monkeypatch):
    monkeypatch.setattr(text_file, "MAX_FILE_BYTES", 20)
    assert "past the limit" in refused(save(TOP))


PIECES = [*'01,; \t\n\r"#{}:-.x', "-1", "\n0,1,0,1\n", "both", "'0110'", NAMES, "é", "\x0c"]
STARTS = ["", TOP, WITH_ID, TOP.replace(",", " "), "0110\n", "{'0110': 5", "both,1\nneither,2\n"]


@settings(
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=300,
    suppress_health_check=[HealthCheck.function_scoped_fixture],
)
@given(st.sampled_from(STARTS), st.lists(st.sampled_from(PIECES), max_size=12), st.booleans())
def test_any_text_is_read_or_refused_by_name(save, start, pieces, is_ordered):
    path = save(start + "".join(pieces))
    assert table_side(path) is None
    try:
        batches = list(open_table(path, bit_order=BITS if is_ordered else None).batches())
    except InputError as error:
        message = str(error)
    else:
        assert all(batch.columns()[name].max() <= 1 for batch in batches for name in BITS)
        return
    assert message.startswith(str(path))
    assert message.count("\n") <= 1


WORDS = st.sampled_from(
    [*BITS, "alice", "z", "id", "bits", "count", "counts", "shots", "both", "neither", "circuit",
     "frame", "excluded", "0110", "0x6", "0", "1", "11", "", "a/b", "num_bits", "width", "array",
     "columns", "creg_sizes", "direct-z", "__value__", "packed_digits", "shape"]
)  # fmt: skip
TREES = st.recursive(
    st.sampled_from([0, 1, 4, -1, 2**70, 0.5, None, True, [0, 1, 1, 0]]) | WORDS,
    lambda inner: st.lists(inner, max_size=4) | st.dictionaries(WORDS, inner, max_size=5),
    max_leaves=20,
)


@settings(
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=300,
    suppress_health_check=[HealthCheck.function_scoped_fixture],
)
@given(st.lists(TREES, min_size=1, max_size=3), st.booleans())
def test_any_json_is_read_or_refused_by_name(save, lines, is_ordered):
    path = save("\n".join(map(json.dumps, lines)))
    with suppress(TableError):
        for batch in open_table(path, bit_order=BITS if is_ordered else None).batches():
            assert max(batch.columns()[name].max() for name in BITS) <= 1
