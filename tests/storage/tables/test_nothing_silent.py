"""Names win over position, rates are not counts, and whatever is left out is named."""

import json
from collections import Counter

import numpy as np
import pandas as pd
import pytest

from distimator.core import BITS, InputError
from distimator.estimator import Counts, Losses, Noise
from distimator.storage import analyze
from distimator.storage.tables import join_tables, open_table

BITS = list(BITS)
ROWS = "0,0,1,1\n0,1,1,1\n1,1,0,1\n"
KEYS = {"0011": 5, "0111": 10, "1100": 85}
CELLS = {"both": 71, "z_only": 5, "x_only": 16, "neither": 8}


def down(form, values=CELLS):
    return "".join(form.format(*entry) + "\n" for entry in values.items())


def across(form):
    return ",".join(map(form.format, CELLS)) + "\n71,5,16,8\n"


@pytest.mark.parametrize(
    "content",
    [
        "# column_headers='alice_x;;alice_z;;bob_x;;bob_z'\n" + ROWS,
        "# The bits are Alice X then Alice Z then Bob X then Bob Z.\n" + ROWS,
        "# 1: alice_x\n# 2: alice_z\n# 3: bob_x\n# 4: bob_z\n" + ROWS,
        ROWS + "# columns: alice_x, alice_z, bob_x, bob_z\n",
        "# order: bob_x bob_z alice_x alice_z\n" + down("{},{}", KEYS),
        "# bob_x bob_z alice_x alice_z\n0011\n0111\n",
        "alice_x_result,alice_z_result,bob_x_result,bob_z_result\n" + ROWS,
        "AliceXBit,m1,m2,m3\n" + ROWS,
        "X (node 1),Z (node 1),X (node 2),Z (node 2)\n" + ROWS,
        "alice 1,bob 1,alice 2,bob 2\n" + ROWS,
        {"header": {"creg_sizes": [[name, 1] for name in BITS]}, "data": {"counts": KEYS}},
        {"header": {"clbit_labels": [[name, 0] for name in BITS]}, "counts": KEYS},
        {"header": {"creg_sizes": [["alice", 2], ["bob", 2]]}, "counts": KEYS},
        {"measurement_keys": BITS[::-1], "measurements": [[0, 0, 1, 1], [0, 1, 1, 1]]},
        {"metadata": {"order": ",".join(BITS[::-1])}, "counts": KEYS},
        {"records": {",".join(BITS[::-1]): [[0, 0, 1, 1], [0, 1, 1, 1]]}},
        {name: [0, 1, 1] for name in BITS[::-1]},
        {"qasm": "".join(f"creg {name}[1];" for name in BITS), "counts": KEYS},
        {"keys": {"alice_x": 0, "alice_z": 1, "bob_x": 2, "bob_z": 3}, "counts": KEYS},
        "alicex0,alicez0,bobx0,bobz0\n" + ROWS,
    ],
    ids=lambda value: ascii(value)[:40],
)
def test_an_order_that_contradicts_the_file_is_refused(content, save):
    path = save(content if isinstance(content, str) else json.dumps(content))
    with pytest.raises(InputError, match=r"`bit_order`(, which differs| differs| says)"):
        open_table(path, bit_order=BITS)


@pytest.mark.parametrize(
    "content",
    [
        *map(across, ["{} [Hz]", "{} (1/s)", "{} (%)", "{} (kcps)", "{} (x1000)", "{} [k]"]),
        across("{} [Hz]").replace(",", " "),
        across("{}").replace("\n", "\nHz,Hz,Hz,Hz\n", 1),
        "Coincidence rates in kHz\n" + across("{}"),
        "both,z_only,x_only,neither,unit\n71,5,16,8,Hz\n",
        *map(down, ["{} {} k", "{} {}k", "{},{},Hz", "{}: {} %", "{} = {} per second", "{} {} /s"]),
        *map(down, ["{} (Hz),{}", "{} [Hz] {}", "{}\t{}\tthousand", "{} {} M"]),
        "outcome,rate\n" + down("{},{}"),
        "Percentages\n" + down("{} {}"),
        "# unit: Hz\n" + down("{},{}"),
        *(
            f"state,{label}\n" + down("{},{}", KEYS)
            for label in (
                "probability (%)",
                "percent",
                "rate",
                "counts/s",
                "countRate",
                "frequency (Hz)",
            )
        ),
        "bitstring,count\n" + down("{},{}%", KEYS),
        f"{','.join(BITS)},probability\n0,0,1,1,5\n0,1,1,1,10\n1,1,0,0,25\n0,0,0,0,60\n",
        {"rates_hz": CELLS},
        {**CELLS, "unit": "Hz"},
        {"percent": KEYS},
        {"unit": "%", "counts": KEYS},
        {"measurementProbabilities": {"0011": 0.5, "0111": 0.5}, "measuredQubits": [0, 1, 2, 3]},
    ],
    ids=lambda value: ascii(value)[:40],
)
def test_rates_shares_and_rounded_figures_are_not_counts(content, save):
    path = save(content if isinstance(content, str) else json.dumps(content))
    with pytest.raises(InputError, match="save the raw counts"):
        open_table(path, bit_order=BITS)


@pytest.mark.parametrize(
    "text",
    [
        "Counts at a repetition rate of 80 MHz\n" + across("{} (counts)"),
        "Rate scan, 50% power\n" + down("{} {} counts"),
        down("{},{}") + "rate (Hz),12\n",
        json.dumps({"counts": CELLS, "rates": CELLS, "clock": "80 MHz"}),
    ],
)
def test_a_setting_with_a_unit_leaves_counts_alone(text, save):
    assert open_table(save(text)).histogram.counts == Counts(**CELLS)


@pytest.mark.parametrize("form", ["csv", "json", "DataFrame"])
@pytest.mark.parametrize(
    ("label", "values", "matters"),
    [
        ("bell_state_0", [2, 3], True),
        ("Herald", ["psi+"], True),
        ("isValid", [1], True),
        ("postselected", [1, 0], True),
        ("which", ["psi+", "psi-"], True),
        ("cr", [True, False], True),
        ("detector", [0, 1], True),
        ("temperature", [4.2, 4.3], False),
        ("note", ["", "realigned"], False),
        ("day", [1], False),
        ("protocol", ["double-zx", "double-xz"], True),
        ("program", ["Double_XZ"], True),
        ("protocol", ["double-zx"], False),
        ("status", ["good", "timeout"], True),
        ("status", ["A", "B"], True),
        ("lock", ["ok", "drifting"], True),
        ("status", ["timeout"], True),
        ("status", ["good"], False),
    ],
)
def test_another_column_is_carried_or_named(
    form, label, values, matters, run, save, counted, truth
):
    table = run.assign(**{label: np.resize(values, 40)})
    if form != "DataFrame":
        table = save(
            table.to_csv(index=False) if form == "csv" else table.to_json(orient="records")
        )
    found, opened = counted(table)
    assert found == truth
    is_carried = not isinstance(values[0], str)
    assert list(opened.own_columns) == ([label] if is_carried else [])
    is_named = matters or not is_carried
    assert [label in what for what in opened.ignored] == ([True] if is_named else [])
    assert [(each.code, label in each.message) for each in opened.warnings] == [
        ("ignored_data", True)
    ] * matters
    assert not open_table(table, columns={"skip": label}).warnings


def test_a_list_of_registers_that_may_run_either_way_is_named():
    table = open_table({"registers": BITS, "counts": KEYS}, bit_order=BITS)
    assert "at which end a key starts" in table.warnings[0].message


def test_a_flag_can_be_mapped(run, counted):
    table = run.assign(valid=np.arange(40) >= 3, herald=8)
    found, opened = counted(table, columns="included=valid,frame=herald")
    assert found == counted(run[3:].assign(frame=8))[0] != counted(run[3:])[0]
    assert (opened.excluded, opened.ignored) == (3, ())


def test_heralds_and_flags_elsewhere_in_a_tree_are_named(run):
    data = {"shots": run.to_dict("list"), "log": {"heralds": [[2, 3, 2]] * 40, "volts": [0.5] * 40}}
    table = open_table({**data, "valid": False})
    assert len(table.ignored) == 3
    assert "'log/heralds'" in table.warnings[0].message
    assert "'valid'" in table.warnings[0].message
    assert "volts" not in table.warnings[0].message


@pytest.mark.parametrize(
    ("above", "header", "order"),
    [
        ("7,0,1,0,1\n8,0,1,0,0\n", True, None),
        ("Inverted,0,0,0,0\nEnabled,1,1,1,1\n", False, ["skip", *BITS]),
    ],
)
def test_rows_above_the_table_are_named(above, header, order, run, save, counted, truth):
    text = "Monday\n" + above + run.to_csv(index=False, header=header)
    found, table = counted(save(text), bit_order=order)
    assert found == truth
    assert "lines 2 to 3, above the table" in table.warnings[0].message


@pytest.mark.parametrize("row", ["s{},{},{},{},{}", "{1},{2},{3},{4},{0}"])
def test_settings_are_no_trials_wherever_their_word_stands(row, run, save, counted, truth):
    rows = [row.format(at, *bits) for at, bits in enumerate(run[BITS].to_numpy())]
    text = "\n".join([row.lstrip("s").format("Enabled", 1, 1, 1, 1), *rows])
    order = ["skip", *BITS] if "s" in row else [*BITS, "skip"]
    found, table = counted(save(text), bit_order=order)
    assert (found, len(table.warnings)) == (truth, 1)


def test_a_row_of_settings_among_the_rows_is_refused(run, save, counted):
    text = run[BITS].to_csv() + "Enabled,1,1,1,1\n"
    with pytest.raises(InputError, match=r"line 42: 'Enabled,1,1,1,1' starts with a word"):
        counted(save(text))


def key_column(table):
    keys = table[BITS].astype(str).sum(axis=1)
    return pd.DataFrame({"bitstring": keys, "excluded": table["excluded"]})


EXCLUDED = {
    "rows": lambda table: table.to_csv(),
    "unnamed bits": lambda table: table.drop(columns="id").to_csv(
        header=["a", "b", "c", "d", "excluded"], index=False
    ),
    "strings": lambda table: key_column(table).to_csv(),
    "counts": lambda table: table.drop(columns="id").value_counts().to_csv(),
    "counted strings": lambda table: key_column(table).value_counts().to_csv(),
    "json": lambda table: table.to_json(orient="records", lines=True),
}


@pytest.mark.parametrize("form", EXCLUDED)
def test_excluded_works_in_every_form(form, run, save, counted, truth):
    marked = pd.concat([run[:5].assign(excluded=True, bob_z=1), run.assign(excluded=False)])
    found, table = counted(save(EXCLUDED[form](marked.reset_index(drop=True))), bit_order=BITS)
    assert (found, table.excluded, table.warnings) == (truth, 5, ())
    assert counted(table)[1].excluded == 5


def test_an_excluded_row_needs_no_bits(run, save, counted, truth):
    text = run.assign(frame=0, excluded="").to_csv(index=False) + "999,,nan,7,,x,yes\n"
    assert counted(save(text))[0] == truth


def test_excluded_counts_are_left_out(save):
    table = open_table(save("both,z_only,x_only,neither,excluded\n1,2,3,4,1\n71,5,16,8,0\n"))
    assert (table.histogram.counts, table.excluded) == (Counts(**CELLS), 10)


def test_either_node_can_exclude_a_trial(run, counted, small_blocks):
    alice = run[["id", *BITS[:2]]].assign(excluded=np.arange(40) < 3)
    bob = run[["id", *BITS[2:]]].assign(excluded=np.isin(np.arange(40), [2, 39]), valid=1)[1:]
    found, table = counted(join_tables(alice, bob))
    assert found == counted(run[3:39])[0]
    assert (table.excluded, table.losses) == (4, {"alice": Losses(), "bob": Losses()})
    assert "Bob's column 'valid'" in table.warnings[0].message


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("0,5\n1,3\n2,7\n3,9\n", "may be an index or the outcomes"),
        ("10\n11\n1\n0\n", "may be bits or an integer"),
        (str([*range(15, 0, -1), 4]), "holds no shots or counts"),
        ("101,5\n111,3\n", "has 3 bits"),
        ("bitstring,count\n0011,5\n11,3\n", "has 2 bits"),
        (json.dumps(Counter([0, 1, 1] * 9)), "may be bits or an integer"),
        (json.dumps({"0011": 5, "01x1": 3}), "'01x1' is not a string of bits"),
    ],
)
def test_keys_with_two_readings_are_refused(text, expected, save, counted):
    with pytest.raises(InputError, match=expected):
        counted(save(text), bit_order=BITS)


@pytest.mark.parametrize(("usual", "last"), [("good", "slow"), ("double-zx", "double-xz")])
def test_a_column_that_changes_late_is_noticed(usual, last, run, save):
    table = pd.concat([run[BITS]] * 100).assign(extra=[usual] * 3999 + [last])
    assert open_table(table).warnings
    assert open_table(save(table.to_csv(index=False))).warnings


@pytest.mark.parametrize(
    ("content", "option"),
    [
        (f"# circuit: double-xz\n{','.join(BITS)}\n{ROWS}", {"circuit": "double-xz"}),
        (f"Run 7 (double_xz)\n{','.join(BITS)}\n{ROWS}", {"circuit": "double-xz"}),
        ({"protocol": "double-xz", **{b: [0, 1] for b in BITS}}, {"circuit": "double-xz"}),
        ("# target = psi-\n" + down("{},{}"), {"target": "psi-"}),
        ({"target": "psi+", **CELLS}, {"target": "psi+"}),
        ({"noise": {"alice": {"readout_z": [0.9, 0.9]}}, **CELLS}, {"noise": Noise()}),
    ],
)
def test_a_stated_setting_warns_until_it_is_given(content, option, save):
    path = save(content if isinstance(content, str) else json.dumps(content))
    before, after = (
        [each.message for each in analyze(path, **given).warnings if each.code == "ignored_data"]
        for given in ({}, option)
    )
    assert f"call for `{next(iter(option))}`" in before[0]
    assert not after
