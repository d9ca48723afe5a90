"""Two nodes' tables are joined by id."""

import numpy as np
import pandas as pd
import pytest

from distimator.estimator import Losses
from distimator.storage.tables import join_tables, table_side


def node(run, side):
    return run[["id", f"{side}_z", f"{side}_x"]].set_axis(["id", "z", "x"], axis="columns")


@pytest.fixture
def join(save):
    def join(alice, bob):
        return join_tables(
            save(alice.to_csv(index=False), "a.csv"), save(bob.to_csv(sep="\t"), "b.tsv")
        )

    return join


@pytest.mark.parametrize("seed", range(3))
def test_rows_pair_by_id_in_any_order(seed, run, join, read, small_blocks):
    run["id"] = run["id"].to_numpy(np.uint64) + np.uint64(2**63 - 150)
    alice = pd.concat([node(run, "alice")[3:], node(run, "alice")[10:12]])
    bob = node(run, "bob")[:35]
    bob = bob.assign(z=1 - 2 * bob["z"], x=1 - 2 * bob["x"])  # each file has its own convention
    table = join(alice.sample(frac=1, random_state=seed), bob.sample(frac=1, random_state=seed))
    assert read(table)[run.columns].to_dict("list") == run[3:35].to_dict("list")
    assert table.losses == {"alice": Losses(unmatched=5, duplicate=2), "bob": Losses(unmatched=3)}


def test_rows_whose_heralds_conflict_are_unmatched(run, join, read):
    alice = node(run, "alice").assign(frame=9, time_ps=5)
    bob = node(run, "bob").assign(frame=[8] + [9] * 39, time_ps=-6)
    table = join(alice, bob)
    rows = read(table)
    assert rows["id"].tolist() == run["id"][1:].tolist()
    assert rows[["frame", "alice_time_ps", "bob_time_ps"]].to_numpy().tolist() == [[9, 5, -6]] * 39
    assert table.losses == {"alice": Losses(unmatched=1), "bob": Losses(unmatched=1)}


def test_one_node_may_hold_the_heralds(run, join, read):
    assert set(read(join(node(run, "alice"), node(run, "bob").assign(frame=7)))["frame"]) == {7}


def test_a_node_with_no_rows_leaves_the_other_unmatched(run, join):
    table = join(node(run, "alice"), node(run, "bob")[:0])
    assert list(table.batches()) == []
    assert table.losses == {"alice": Losses(unmatched=40), "bob": Losses()}


def test_an_id_with_two_outcomes_is_refused(run, join, small_blocks):
    bob = node(run, "bob")
    bob = pd.concat([bob, bob[:1].assign(z=1 - bob["z"][0])])
    with pytest.raises(ValueError, match=r"b\.tsv, line 42, column 2 \(id\): id 100 .* line 2,"):
        list(join(node(run, "alice"), bob).batches())


def test_rows_are_never_joined_by_position(run, join):
    with pytest.raises(ValueError, match=r"b\.tsv, line 1: has no column id"):
        join(node(run, "alice"), node(run, "bob")[["z", "x"]])


def test_swapped_files_are_refused(run, join):
    with pytest.raises(ValueError, match="which is Alice's table"):
        join(run[["id", "bob_z", "bob_x"]], run[["id", "alice_z", "alice_x"]])


def test_a_file_is_not_joined_with_itself(run, save):
    path = save(node(run, "alice").to_csv())
    with pytest.raises(ValueError, match="given for both"):
        join_tables(path, path)


@pytest.mark.parametrize(
    ("text", "side"),
    [
        ("Monday\nID;Alice Z;Alice X\n1;0;1\n", "alice"),
        ("# id bob_x bob_z\n", "bob"),
        ("id,z,x\n", None),
        ("id,alice_z,alice_x,bob_z\n", None),
        ("id,alice_z,alice_x,bob_z,bob_x\n", None),
        (b"\x89HDF\r\n", None),
        ("", None),
    ],
)
def test_a_header_tells_its_side(text, side, save):
    assert table_side(save(text)) == side


def test_a_missing_file_has_no_side(tmp_path):
    assert table_side(tmp_path / "missing.csv") is None
