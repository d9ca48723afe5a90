"""A table's other numeric columns come with its trials, row for row, in every form."""

import json

import h5py
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from any_circuit import werner_rows
from varying import codes

from distimator.core import BITS, InputError
from distimator.core.own_columns import NO_WHOLE, REAL, WHOLE, is_free_name
from distimator.estimator import Counts
from distimator.storage import analyze
from distimator.storage.tables import join_tables, open_table

BITS = list(BITS)
HEADER = ",".join(BITS)
LAYOUT = {"attempts": REAL, "wait_s": REAL, "stamp": WHOLE}


def own_of(ids):
    ids = np.asarray(ids, np.int64)
    waits = np.where(ids % 5 == 0, np.nan, ids / 7)
    return {"attempts": 1000 + ids**2, "wait_s": waits, "stamp": 2**62 + ids}


def assert_own(table, expected, layout):
    """Check the layout before any row is read, and then each batch against it."""
    assert table.own_columns == layout
    batches = list(table.batches())
    for batch in batches:
        assert {name: column.dtype.str for name, column in batch.own.items()} == layout
    for name in layout:
        found = np.concatenate([batch.own[name] for batch in batches])
        np.testing.assert_array_equal(found, np.asarray(expected[name], layout[name]), name)


@pytest.fixture
def rich(run):
    return run.assign(**own_of(run["id"]))


def as_text(write):
    def made(table, path):
        path.write_text(write(table), encoding="utf-8")
        return path

    return made


def as_lists(table):
    return {name: [None if v != v else v for v in table[name].tolist()] for name in table}


def as_rows(table):
    lists = as_lists(table)
    return [dict(zip(lists, row, strict=True)) for row in zip(*lists.values(), strict=True)]


def as_hdf5(label, shaped=np.asarray):
    def made(table, path):
        with h5py.File(path, "w") as file:
            file.update({label.format(name): shaped(table[name].to_numpy()) for name in table})
        return path

    return made


def as_numpy(save):
    def made(table, path):
        with path.open("wb") as file:
            save(file, table)
        return path

    return made


def as_workbook(table, path):
    # A sheet rounds numbers, but not text.
    table.astype({"stamp": str}).assign(wait_s=table["wait_s"].map(repr)).to_excel(
        path.with_suffix(".xlsx")
    )
    return path.with_suffix(".xlsx")


def as_xarray(table):
    return xr.Dataset({name: ("point", table[name].to_numpy()) for name in table})


def as_netcdf(table, path):
    as_xarray(table).to_netcdf(path, engine="h5netcdf")
    return path


def with_strings(table):
    strings = table[BITS].astype(str).sum(axis=1)
    return table.drop(columns=BITS).assign(bits=strings).to_csv(index=False)


FORMS = {
    "csv": as_text(lambda table: table.to_csv()),
    "decimal commas": as_text(lambda table: table.to_csv(sep=";", decimal=",", index=False)),
    "quoted commas": as_text(lambda table: table.to_csv(decimal=",", index=False)),
    "spaces": as_text(lambda table: "# " + table.to_csv(sep=" ", na_rep="nan", index=False)),
    "empty lines": as_text(lambda table: table.to_csv(index=False, lineterminator="\n\n")),
    "workbook": as_workbook,
    "json lists": as_text(lambda table: json.dumps({"run": as_lists(table)})),
    "json rows": as_text(lambda table: json.dumps(as_rows(table))),
    "json lines": as_text(lambda table: "\n".join(map(json.dumps, as_rows(table)))),
    "npz": as_numpy(lambda file, table: np.savez(file, **table)),
    "records": as_numpy(lambda file, table: np.save(file, table.to_records(index=False))),
    "hdf5": as_hdf5("datasets/scan/{}"),
    "big-endian": as_hdf5("{}", lambda values: values.astype(values.dtype.newbyteorder(">"))),
    "netcdf": as_netcdf,
    "xarray": lambda table, _: as_xarray(table),
    "DataFrame": lambda table, _: table,
    "nullable": lambda table, _: table.convert_dtypes(),
    "mapping": lambda table, _: {name: table[name].to_numpy() for name in table},
}


@pytest.mark.parametrize("form", FORMS)
def test_own_columns_follow_their_rows(form, rich, tmp_path, small_blocks):
    rich["excluded"] = (rich["id"] % 11 == 0).astype(int)
    shuffled = rich.sample(frac=1, random_state=2)
    source = FORMS[form](pd.concat([shuffled[:30], shuffled[5:12], shuffled[30:]]), tmp_path / "a")
    kept = shuffled["id"][shuffled["excluded"] == 0]
    for ids, wanted in ((None, kept), ((130, 190), kept[kept.between(130, 189)])):
        table = open_table(source, ids=ids)
        assert_own(table, own_of(wanted), LAYOUT)
        assert not any(name in what for name in LAYOUT for what in table.ignored)


@pytest.mark.parametrize("form", ["csv", "json lists", "hdf5", "DataFrame"])
def test_each_node_brings_its_own_columns(form, rich, tmp_path, small_blocks):
    alice = rich.drop(columns=BITS[2:])[3:].rename(columns={"stamp": "Alice stamp"})
    bob = rich[["id", *BITS[2:]]].assign(attempts=-rich["attempts"], line=rich["id"] / 2)[:35]
    nodes = (pd.concat([each, each[8:12]]).sample(frac=1, random_state=3) for each in (alice, bob))
    table = join_tables(*map(FORMS[form], nodes, (tmp_path / "a", tmp_path / "b")))
    both = rich[3:35]
    expected = {f"alice_{name}": both[name] for name in LAYOUT}
    expected |= {"bob_attempts": -both["attempts"], "bob_line": both["id"] / 2}
    layout = dict.fromkeys(expected, REAL) | {"alice_stamp": WHOLE}
    assert_own(table, expected, layout)


def test_nodes_in_one_tree_keep_their_columns_apart(rich):
    def node(side, **more):
        return {"z": rich[f"{side}_z"], "x": rich[f"{side}_x"], **more}

    tries = rich["attempts"]
    by_id = {
        "alice": node("alice", id=rich["id"], tries=tries),
        "bob": node("bob", id=rich["id"], tries=-tries),
    }
    named = open_table(by_id, columns="attempts=tries")
    expected = {"alice_attempts": tries, "bob_attempts": -tries}
    assert_own(named, expected, dict.fromkeys(expected, REAL))
    by_row = {"alice": node("alice", tries=tries), "bob": node("bob")}
    assert_own(open_table(by_row), {"alice_tries": tries}, {"alice_tries": REAL})
    assert_own(open_table(by_row, columns="attempts=tries"), rich, {"attempts": REAL})


def test_they_stand_beside_strings_or_an_array_of_shots(rich, save):
    assert_own(open_table(save(with_strings(rich)), bit_order=BITS), rich, LAYOUT)
    tree = {"job": {"shots": rich[BITS].to_numpy(), **own_of(rich["id"])}}
    assert_own(open_table(tree, bit_order=BITS), rich, LAYOUT)


@pytest.mark.parametrize("copies", [1, 3])
def test_matlabs_column_vectors_are_carried(copies, rich, tmp_path):
    rows = pd.concat([rich.drop(columns="id")] * copies)
    assert_own(open_table(as_hdf5("{}", np.atleast_2d)(rows, tmp_path / "a.mat")), rows, LAYOUT)


def test_a_block_has_its_own_part_of_a_column(rich):
    blocks = {name: rich[name].to_numpy().reshape(2, 20) for name in (*BITS, *LAYOUT)}
    assert_own(open_table(blocks, dataset="1"), rich[20:], LAYOUT)


def test_a_setpoint_is_repeated_along_its_block(run):
    bits = {name: (("phase", "k"), run[name].to_numpy().reshape(4, 10)) for name in BITS}
    table = open_table(xr.Dataset(bits, coords={"phase": [0.5, 1.5, 2.5, 3.5]}))
    assert_own(table, {"phase": np.repeat([0.5, 1.5, 2.5, 3.5], 10)}, {"phase": REAL})


def test_a_qcodes_parameter_is_carried_only_if_it_has_the_rows_of_the_bits(rich, tmp_path):
    from qcodes.dataset import Measurement, connect, new_experiment

    connection = connect(tmp_path / "lab.db")
    measurement = Measurement(new_experiment("distil", "link", conn=connection))
    measurement.register_custom_parameter("shot")
    for name in (*BITS, "attempts", "detector"):
        measurement.register_custom_parameter(name, setpoints=["shot"])
    ids = rich["id"].to_numpy()
    with measurement.run() as saver:
        saver.add_result(("shot", ids), *((n, rich[n].to_numpy()) for n in (*BITS, "attempts")))
        saver.add_result(("shot", ids[::-1]), ("detector", ids % 2))
    table = open_table(saver.dataset)
    connection.close()
    assert_own(table, rich, {"attempts": REAL})
    assert "detector', which may hold heralds" in table.warnings[0].message


@pytest.mark.parametrize("form", ["json", "netcdf"])
def test_an_export_keeps_its_nodes_columns(form, run, tmp_path):
    stamps = np.where(run["id"] % 2, 2**62 + run["id"], NO_WHOLE)
    own = {"alice_Stamp": stamps, "bob_detector": run["id"] % 2, "bob_t": np.full(40, np.nan)}
    rows, path = run.assign(**own), tmp_path / "export"
    facts = {"result": analyze(run).to_dict(), "segments": []}
    if form == "json":
        lists = as_lists(rows) | {"alice_Stamp": [int(v) if v > 0 else None for v in stamps]}
        path.write_text(json.dumps(facts | {"triplets": lists}))
    else:
        attributes = {name: json.dumps(value) for name, value in facts.items()}
        as_xarray(rows).assign_attrs(attributes).to_netcdf(path, engine="h5netcdf")
    table = open_table(path)
    assert_own(table, own, {"alice_Stamp": WHOLE, "bob_detector": REAL, "bob_t": REAL})
    assert table.ignored == ()


def test_copies_may_differ_in_their_own_columns(rich):
    logged = pd.concat([rich, rich[:5].assign(attempts=7)])
    assert_own(open_table(logged), rich, LAYOUT)
    table = join_tables(logged.drop(columns=BITS[2:]), logged[["id", *BITS[2:]]])
    expected = {f"alice_{name}": rich[name] for name in LAYOUT}
    assert_own(table, expected, {f"alice_{name}": LAYOUT[name] for name in LAYOUT})
    assert table.losses["alice"].duplicate == 5


@pytest.mark.parametrize("form", ["csv", "json lists", "DataFrame"])
@pytest.mark.parametrize("stray", ["timeout", "", None, np.inf, "-inf", "1e999"])
def test_what_is_no_number_far_down_is_missing(form, stray, run, tmp_path):
    values = {"wait": np.arange(1200) / 4, "stamp": 2**60 + np.arange(1200)}
    table = pd.concat([run[BITS]] * 30, ignore_index=True).assign(**values)
    table = table.astype(dict.fromkeys(values, object))
    for name in values:
        table.loc[1150, name] = stray
    values["wait"][1150], values["stamp"][1150] = np.nan, NO_WHOLE
    assert_own(
        open_table(FORMS[form](table, tmp_path / "a")), values, {"wait": REAL, "stamp": WHOLE}
    )


@pytest.mark.parametrize("form", ["csv", "json lists", "DataFrame"])
def test_a_column_that_starts_empty_is_judged_by_its_first_values(form, run, tmp_path):
    def late(value):
        return pd.Series([None] * 1199 + [value], dtype=object)

    table = pd.concat([run[BITS]] * 30, ignore_index=True)
    table = table.assign(stamp=late(2**60 + 1), note=late("realigned"), segment=late(None))
    opened = open_table(FORMS[form](table, tmp_path / "a"))
    assert_own(opened, {"stamp": [NO_WHOLE] * 1199 + [2**60 + 1]}, {"stamp": WHOLE})
    assert all(name in " ".join(opened.ignored) for name in ("note", "segment"))


@pytest.mark.parametrize(
    ("separator", "cells", "values", "dtype"),
    [
        (",", ['"1,250"', "900", '"12,000"'], [1250, 900, 12000], REAL),
        (",", ['"1,250"', '"0,5"', "2"], [1.25, 0.5, 2], REAL),
        (";", ["1,250", "1 250", "−3e2"], [1.25, 1250, -300], REAL),
        (",", ["True", "FALSE", "NA"], [1, 0, np.nan], REAL),
        (",", ["0.30000000000000004", "0.3", "lost"], [0.1 + 0.2, 0.3, np.nan], REAL),
        (",", [str(2**53), "5", "-7"], [2**53, 5, -7], REAL),
        (",", [str(-(2**53) - 1), "5", ""], [-(2**53) - 1, 5, NO_WHOLE], WHOLE),
        (",", [str(2**64), "5", "7"], [2.0**64, 5, 7], REAL),
        (",", ["1.7e18", "5", "7"], [1.7e18, 5, 7], REAL),
    ],
)
def test_numbers_are_read_as_they_are_written(separator, cells, values, dtype, save):
    lines = [["id", *BITS, "v"], *([str(at), *"0101", cell] for at, cell in enumerate(cells))]
    table = open_table(save("\n".join(map(separator.join, lines))))
    assert_own(table, {"v": values}, {"v": dtype})


def test_an_own_column_changes_no_judgement_of_a_row(save):
    rows = "".join(f"{at},0,1,0,1,a,{at}\n" for at in range(3))
    table = open_table(save(f"id,{HEADER},note,tries\n{rows}3,0,1,0,1\n"))
    assert_own(table, {"tries": [0, 1, 2, np.nan]}, {"tries": REAL})
    settings = open_table(save(f"wait,{HEADER}\n" + "0.5,0,1,0,1\n" * 9 + "Enabled,1,1,1,1\n"))
    with pytest.raises(InputError, match="starts with a word"):
        list(settings.batches())


def test_text_skipped_columns_and_an_index_are_left_out(rich, save):
    path = save(rich.assign(note="fine day", when="2024-01-05").to_csv())
    table = open_table(path, columns={"skip": "attempts"})
    assert list(table.own_columns) == ["wait_s", "stamp"]
    assert table.ignored == ("column 1", "column 'attempts'", "column 'note'", "column 'when'")


def test_counts_have_no_own_columns(save):
    table = open_table(save(f"{HEADER},count,power\n0,0,0,0,80,1.5\n0,1,0,0,20,1.5\n"))
    assert (table.own_columns, table.ignored) == ({}, ("column 'power'",))
    assert table.histogram.counts == Counts(both=80, z_only=20)


def test_headings_become_free_and_different_names(run, save):
    names = {
        "Wait (µs)": "Wait_us",
        "wait (s)": "wait_s_3",
        "wait_s": "wait_s",
        "WAIT_S": "WAIT_S_2",
        "Température": "Temperature",
        "rate (1/s)": "rate_1_s",
        "2nd try": "column_2nd_try",
        "x": "column_x",
        "Bob row": "bob_column_row",
        "时间": "column_15",
        "line": "line",
        "a" * 50: "a" * 40,
        "a" * 51: "a" * 38 + "_2",
    }
    values = {heading: run["id"] + at / 4 for at, heading in enumerate(names)}
    table = open_table(save(run.assign(**values).to_csv(index=False)))
    expected = {names[heading]: values[heading] for heading in names}
    assert_own(table, expected, dict.fromkeys(expected, REAL))
    assert all(map(is_free_name, table.own_columns))


def test_the_path_that_the_bits_share_is_dropped(run):
    points = {f"datasets/ndscan.rid_7.points.channel_{name}": run[name] for name in BITS}
    points["datasets/ndscan.rid_7.points.axis_0"] = run["id"] / 8
    assert_own(open_table(points), {"axis_0": run["id"] / 8}, {"axis_0": REAL})


@pytest.mark.parametrize("form", ["csv", "hdf5"])
def test_a_column_can_be_named(form, run, tmp_path):
    table = run.assign(**{"N tries": run["id"] * 2, "attempts": run["id"] * 3})
    opened = open_table(FORMS[form](table, tmp_path / "a"), columns={"attempts": "N tries"})
    expected = {"attempts": run["id"] * 2, "attempts_2": run["id"] * 3}
    assert_own(opened, expected, dict.fromkeys(expected, REAL))


def test_a_position_can_be_named_or_skipped(rich, save):
    path = save(rich.to_csv(index=False, header=False))
    table = open_table(path, bit_order=["id", *BITS, "attempts", "skip", "stamp"])
    assert_own(table, rich, {"attempts": REAL, "stamp": WHOLE})
    assert table.ignored == ("column 7",)


@pytest.mark.parametrize(
    "name",
    ["alice_zz", "alcie_z", "bob_y", "carol_z", "idd", "cuont", "exclude", "frames", "skp", "a b"],
)
def test_a_misspelling_is_no_name_for_an_own_column(name, rich):
    with pytest.raises(InputError, match="`columns` takes our name and yours"):
        open_table(rich, columns={name: "attempts"})
    with pytest.raises(InputError, match="`bit_order` must name each"):
        open_table(rich, bit_order=[*BITS, name])


@pytest.mark.parametrize("name", ["t", "dt", "phase", "alice_tries", "bob_temp"])
def test_an_ordinary_name_is_no_misspelling(name, rich):
    assert name in open_table(rich, columns={name: "attempts"}).own_columns


def test_past_the_limit_the_named_and_the_first_are_carried(run, small_blocks):
    values = {f"v{at}": run["id"] + at / 64 for at in range(35)}
    table = open_table(run.assign(**values, valid=1), columns={"last": "v34"})
    expected = {name: values[name] for name in list(values)[:31]} | {"last": values["v34"]}
    assert_own(table, expected, dict.fromkeys(expected, REAL))
    assert [what.split("'")[1] for what in table.ignored] == ["v31", "v32", "v33", "valid"]
    assert all("only 32 are carried" in what for what in table.ignored)
    table.uses(["valid"])
    assert "'valid'" in table.warnings[0].message


def test_two_nodes_share_the_limit(run, small_blocks):
    values = {f"v{at}": run["id"] + at / 64 for at in range(35)}
    alice, bob = run[["id", *BITS[:2]]].assign(**values), run[["id", *BITS[2:]]].assign(w=0.5)
    expected = {f"alice_v{at}": values[f"v{at}"] for at in range(31)} | {"bob_w": [0.5] * 40}
    assert_own(join_tables(alice, bob[::-1]), expected, dict.fromkeys(expected, REAL))


@pytest.mark.parametrize(
    ("label", "values"),
    [("valid", [1]), ("detector", [0, 1]), ("counts", [5, 9]), ("dwell", [1, 2]), ("bg", [4])],
)
def test_a_doubtful_column_warns_until_it_is_used(label, values, run):
    table = open_table(run.assign(**{label: np.resize(values, 40)}, herald=2))
    assert list(table.own_columns) == [label, "column_herald"]
    table.uses(["id", "unknown"])
    assert f"'{label}'" in table.warnings[0].message
    table.uses([label])
    assert f"'{label}'" not in table.warnings[0].message
    assert [what.split("'")[1] for what in table.ignored] == ["herald"]


def test_only_the_used_one_of_two_alike_is_settled(run, save):
    nodes = (run[["id", *bits]].assign(valid=1) for bits in (BITS[:2], BITS[2:]))
    table = join_tables(*nodes)
    table.uses(["alice_valid"])
    assert table.ignored == ("Bob's column 'valid', which may hold heralds or a validity flag",)
    twice = open_table(save(f"id,{HEADER},ok,ok\n0,0,1,0,1,1,0\n"))
    twice.uses(["ok"])
    assert twice.warnings
    twice.uses(["ok_2"])
    assert not twice.warnings


def test_naming_a_flag_does_not_settle_it(run, save):
    path = save(run.assign(flag=1).to_csv(index=False, header=False))
    assert open_table(path, bit_order=["id", *BITS, "valid"]).warnings
    assert open_table(run.assign(valid=1), columns="mark=valid").warnings


def test_what_may_be_counts_is_refused_until_it_is_named(run):
    few = run[BITS].drop_duplicates()[:5].assign(tries=[9, 4, 7, 30, 2])
    with pytest.raises(InputError, match="may hold counts"):
        open_table(few)
    table = open_table(few, columns="attempts=tries")
    assert_own(table, {"attempts": few["tries"]}, {"attempts": REAL})
    assert "may hold counts" in table.warnings[0].message


def test_a_look_at_the_row_of_an_alarm_leaves_the_count_of_excluded_rows_whole(tmp_path):
    rows = np.arange(300_000)
    table = werner_rows(np.where(rows < 2000, 0.95, 0.6), np.random.default_rng(0))
    pd.DataFrame(table | {"excluded": rows >= 5000}).to_csv(tmp_path / "run.csv", index=False)
    result = analyze(tmp_path / "run.csv")
    assert ("drift" in codes(result), result.origin.excluded) == (True, 295_000)


def test_the_longest_name_of_a_nodes_column_is_tested_like_any_other():
    rng, name = np.random.default_rng(0), "alice_" + "a" * 40
    far = rng.integers(0, 2, 3000)
    table = werner_rows(np.where(far, 0.6, 0.95), rng) | {name: far}
    assert "depends_on_column" in codes(analyze(table))


def test_counts_that_differ_in_an_own_column_are_told_to_become_rows(tmp_path):
    (path := tmp_path / "counts.csv").write_text(
        f"{HEADER},attempts,count\n0,0,0,0,1,5\n0,0,0,0,2,7\n"
    )
    with pytest.raises(InputError, match="repeat each row as often as it is counted"):
        analyze(path)
