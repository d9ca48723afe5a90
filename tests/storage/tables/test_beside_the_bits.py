"""Flags, counting times, backgrounds, settings and unfilled rows are judged alike in any form."""

import json
from collections import Counter

import h5py
import numpy as np
import pandas as pd
import pytest
import xarray as xr

from distimator.core import BITS, InputError
from distimator.estimator import Counts
from distimator.storage import Selection, analyze, read_triplets
from distimator.storage.tables import open_table

BITS = list(BITS)
COUNTS = pd.DataFrame({"alice_z": [0, 0, 1, 1], "bob_z": [0, 1, 0, 1], "count": [80, 9, 11, 70]})
KEYS = {"00": 80, "01": 9, "10": 11, "11": 70}
DOWN = "both,71\nz_only,5\nx_only,16\nneither,8\n"


def warning(source, **options):
    return "".join(each.message for each in open_table(source, **options).warnings)


@pytest.mark.parametrize(
    ("label", "values", "expected"),
    [
        ("integration_time_s", [20, 10, 10, 20], "count all the outcomes"),
        ("Counting time (s)", ["20 s", "10 s", "10 s", "20 s"], "count all the outcomes"),
        ("duration", [1.5, 1, 1, 1], "count all the outcomes"),
        ("T [s]", [2, 1, 1, 2], "count all the outcomes"),
        ("integration_time_s", ["10", "10.0", "1e1", "10"], None),
        ("time", ["10:01", "10:02", "10:03", "10:04"], None),
        ("accidentals", [5, 5, 5, 5], "not subtracted"),
        ("Background (1/s)", [0, 0, 0.2, 0], "not subtracted"),
        ("darkCounts", [3, 4, 5, 6], "not subtracted"),
        ("accidentals", [0, 0, 0, 0], None),
        ("accuracy", [5, 7, 5, 5], None),
    ],
)
def test_counting_times_and_backgrounds_warn_and_change_nothing(label, values, expected, save):
    table, direct = COUNTS.assign(**{label: values}), {"circuit": "direct-z"}
    for source in (table, save(table.to_csv(index=False))):
        message = warning(source, **direct)
        assert expected in message if expected else not message
        assert open_table(source, **direct).histogram == open_table(COUNTS, **direct).histogram
        assert not warning(source, columns={"skip": label}, **direct)


def test_the_clock_of_trials_is_no_counting_time_but_a_late_background_is_seen(run):
    trials = pd.concat([run[BITS]] * 30).assign(time=np.arange(1200) / 7, background=0)
    assert not warning(trials)
    assert "not subtracted" in warning(trials.assign(background=[0] * 1199 + [4]))


@pytest.mark.parametrize(
    ("beside", "matters"),
    [
        ({"accidentals": 12}, True),
        ({"accidentals": 0}, False),
        ({"accidentals": dict.fromkeys(KEYS, 3)}, True),
        ({"accidentals": dict.fromkeys(KEYS, 0)}, False),
        ({"integration_time": 10}, False),
        ({"integration_time": dict.fromkeys(KEYS, 10) | {"11": 20}}, True),
        ({"integration_time": [10, 10, 20]}, True),
        ({"tuesday": {"counts": KEYS, "accidentals": 12, "target": "psi+"}}, False),
    ],
)
def test_they_are_seen_beside_a_dictionary_of_counts(beside, matters):
    options = {"bit_order": "alice_z,bob_z", "circuit": "direct-z", "dataset": "counts"}
    source = {"counts": KEYS, **beside}
    assert bool(warning(source, **options)) == matters
    assert not warning(source, columns={"skip": next(iter(beside))}, **options)


@pytest.mark.parametrize(
    ("line", "matters"),
    [("accidentals,12", True), ("# Dark counts: 120 /s", True), ("accidentals,0", False)],
)
def test_they_are_seen_in_a_list_of_counts(line, matters, save):
    assert bool(warning(save(f"{DOWN}{line}\n"))) == matters


def in_hdf5(add):
    def write(run, name, value, path):
        with h5py.File(path, "w") as file:
            file.update({bit: run[bit] for bit in BITS})
            add(file, name, value)
        return path

    return write


def matlab(file, name, value):
    is_text = isinstance(value, str)
    file[name] = np.array([[ord(c)] for c in value], "<u2") if is_text else [[float(value)]]
    file[name].attrs["MATLAB_class"] = np.bytes_("char" if is_text else "double")


def in_text(form):
    def write(run, name, value, path):
        path.write_text(form.format(name, value) + run.to_csv(index=False))
        return path

    return write


def in_workbook(run, name, value, path):
    with pd.ExcelWriter(path.with_suffix(".xlsx")) as writer:
        run.to_excel(writer, index=False)
        pd.Series({name: value}).to_excel(writer, sheet_name="notes", header=False)
    return path.with_suffix(".xlsx")


CONTAINERS = {
    "key": lambda run, name, value, _: {**run.to_dict("list"), name: value},
    "parameters": lambda run, name, value, _: {"data": run, "params": {name: value}},
    "column": lambda run, name, value, _: run.assign(**{name: value}),
    "xarray": lambda run, name, value, _: xr.Dataset(run, attrs={name: value}),
    "comment": in_text("# {} = {}\n"),
    "title": in_text("{},{}\n"),
    "sheet": in_workbook,
    "matlab": in_hdf5(matlab),
    "array of one": in_hdf5(lambda file, name, value: file.update({name: [value]})),
    "attribute": in_hdf5(lambda file, name, value: file["bob_z"].attrs.update({name: [value]})),
}


@pytest.mark.parametrize("container", CONTAINERS)
@pytest.mark.parametrize(
    ("name", "stated", "harmless"),
    [("target", "psi+", "phi+"), ("noise", "lab.yaml", "ideal"), ("noise", 0.02, 0)],
)
def test_a_setting_is_judged_alike_everywhere(container, name, stated, harmless, run, tmp_path):
    write = CONTAINERS[container]
    table = open_table(write(run, name, stated, tmp_path / "stated"))
    assert f"call for `{name}`" in table.warnings[0].message
    table.settle([name])
    assert not table.warnings
    assert not warning(write(run, name, harmless, tmp_path / "harmless"))


@pytest.mark.parametrize("container", CONTAINERS)
def test_a_stated_circuit_is_used_or_warned_of(container, run, tmp_path, counted):
    found, table = counted(CONTAINERS[container](run, "circuit", "double-xz", tmp_path / "data"))
    if container in ("key", "column", "xarray", "matlab", "array of one"):
        assert (found.circuits, table.warnings) == ({"double-xz": 40}, ())
    else:
        assert "call for `circuit`" in table.warnings[0].message


def test_a_target_that_only_matlab_can_decode_warns(run, tmp_path):
    def add(file, name, value):
        file[name] = value
        file[name].attrs["MATLAB_class"] = np.bytes_("string")

    path = in_hdf5(add)(run, "target", np.ones((1, 6), "<u4"), tmp_path / "data.mat")
    assert "call for `target`" in warning(path)


def flagged(run, flags):
    """The run's strings, each followed by the first flags, and five more by the second."""
    good, bad = flags
    strings = run[BITS].astype(str).sum(axis=1).tolist()
    return [each + good for each in strings] + ["0110" + bad] * 5


@pytest.mark.parametrize(
    "write",
    [
        "\n".join,
        lambda strings: json.dumps(Counter(strings)),
        lambda strings: "\n".join(map(",".join, strings)),
        lambda strings: json.dumps([hex(int(each, 2)) for each in strings]),
    ],
)
@pytest.mark.parametrize(
    ("names", "flags"),
    [(["excluded"], "01"), (["included"], "10"), (["excluded", "included"], ["01", "11"])],
)
def test_a_position_may_be_a_flag(write, names, flags, run, save, counted, truth):
    path = save(write(flagged(run, flags)))
    found, table = counted(path, bit_order=BITS + names)
    assert (found, table.excluded, table.warnings) == (truth, 5, ())
    with pytest.raises(InputError, match="excluded or included for a flag"):
        counted(path, bit_order=BITS)


def test_a_string_may_have_a_flag_for_each_node(run, counted, truth):
    strings = [*flagged(run, ["00", "01"]), "011010"]
    found, table = counted(Counter(strings), bit_order=[*BITS, "excluded", "excluded"])
    assert (found, table.excluded) == (truth, 6)


def test_a_flag_in_a_named_register_warns_until_it_is_named(run, counted, truth):
    registers = [[name, 1] for name in ["leak", *BITS[::-1]]]
    source = {"header": {"creg_sizes": registers}, "counts": Counter(flagged(run, "01"))}
    assert "the bit 'leak'" in warning(source)
    for options in ({"columns": "excluded=leak"}, {"bit_order": [*BITS, "excluded"]}):
        found, table = counted(source, **options)
        assert (found, table.excluded, table.warnings) == (truth, 5, ())


@pytest.mark.parametrize("filler", [-1, np.nan, 255])
@pytest.mark.parametrize("form", ["numbered", "ids", "csv", "two nodes"])
def test_rows_outside_the_ids_are_not_judged(form, filler, run, save, small_blocks):
    table = run[BITS].set_axis(range(3, 43)).reindex(range(50), fill_value=filler)
    table = table.assign(frame=np.where(table["bob_z"].isin([0, 1]), 0, filler))
    with_ids = table.rename_axis("id").reset_index()
    source = {
        "numbered": table,
        "ids": with_ids[::-1],
        "csv": save(table.to_csv(index=False, na_rep="nan")),
        "two nodes": (with_ids[["id", *BITS[:2]]], with_ids[["id", *BITS[2:]]]),
    }[form]
    rows = pd.concat(map(pd.DataFrame, read_triplets(source, selection=Selection(ids=(3, 43)))))
    assert rows.sort_values("id")[BITS].to_numpy().tolist() == run[BITS].to_numpy().tolist()
    with pytest.raises(InputError, match=r"is not a (bit|whole number)|does not go with"):
        list(read_triplets(source, selection=Selection(ids=(3, 44))))


def test_a_result_says_that_the_rows_outside_were_left_out(run):
    table = run[BITS].reindex(range(50), fill_value=-1)
    result = analyze(table, selection=Selection(ids=(0, 40)))
    assert result.counts == Counts(both=21, z_only=10, x_only=6, neither=3)
    assert (result.origin.excluded, len(result.origin.ignored)) == (0, 1)
    assert "rows outside" in result.origin.ignored[0]


@pytest.mark.parametrize(("last", "warns"), [(10, False), (20, True)])
def test_four_counts_in_a_row_warn_if_each_has_a_time_and_those_differ(last, warns, save):
    names = "both,z_only,x_only,neither,time_both,time_z_only,time_x_only,time_neither"
    said = warning(save(f"{names}\n71,5,16,8,10,10,10,{last}\n"))
    assert ("unequal counting times" in said) == warns


def test_a_data_frame_takes_an_order_as_the_same_table_in_a_text_does(save):
    frame = pd.DataFrame({"ch1": [0, 1, 1], "ch2": [0, 0, 1], "ch3": [0, 1, 0], "ch4": [0, 0, 1]})
    for source in (frame, save(frame.to_csv(index=False))):
        assert analyze(source, bit_order=BITS).counts == Counts(both=2, x_only=1)
