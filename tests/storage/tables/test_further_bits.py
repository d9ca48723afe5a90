"""Every form of table carries a lab's own circuits, and none passes for another circuit."""

import json

import numpy as np
import pandas as pd
import pytest
from lab_circuits import OWN, stim_mix

from distimator.core import InputError
from distimator.estimator import Catalogue, Histogram
from distimator.storage.tables import join_tables, open_table

DEFINE = Catalogue.of(OWN)
Q = (0.62, 0.15, 0.05, 0.18)
FOUR = [f"{side}_{bit}" for side in ("alice", "bob") for bit in ("z", "x", "m2")]
TEN = [f"{side}_{bit}" for side in ("alice", "bob") for bit in ("z", "x", "m2", "m3", "kept")]


def drawn(shares, frames=(0,)):
    columns = stim_mix(OWN, shares, Q, trials=60, frames=frames)
    return pd.DataFrame(columns), Histogram.of(**columns, define=DEFINE)


MIXED, OF_MIXED = drawn({"cz": 1, "five-pair+y": 3, "four-pair": 1}, frames=(0, 255, 1023))
FOUR_PAIR = drawn({"four-pair": 1})[0][FOUR]
WIDE, OF_WIDE = drawn({"five-pair+y": 1})


def histogram_of(table):
    found = (Histogram.of(**batch.bits(), define=table.catalogue) for batch in table.batches())
    return sum(found, table.histogram or Histogram())


def strings(table):
    return ["".join(map(str, row)) for row in table.to_numpy()]


def node(table, side, *shared):
    own = table.filter(like=side).rename(columns=lambda name: name.partition("_")[2])
    return own.join(table[list(shared)]).assign(id=range(len(table)))


def with_gaps(table):
    return table.assign(**{name: table[name].where(table["circuit"] != "cz") for name in TEN[1:4]})


def numbered(name):
    return name.replace("_z", " m0").replace("_x", " m1").upper()


FORMS = {
    "text": lambda table: table.to_csv(index=False),
    "empty where not measured": lambda table: with_gaps(table).to_csv(index=False),
    "m0 and m1": lambda table: table.rename(columns=numbered).to_csv(sep=" ", index=False),
    "longer names": lambda table: table.rename(
        columns={name: f"link.{name}_result" for name in FOUR}
    ).to_csv(index=False),
    "counts": lambda table: table.value_counts().to_csv(),
    "records": lambda table: table.to_json(orient="records"),
    "by node": lambda table: json.dumps(
        {side: node(table, side, "circuit", "frame").to_dict("list") for side in ("alice", "bob")}
    ),
    "ids that repeat": lambda table: pd.concat([table, table]).to_csv(index_label="id"),
}


@pytest.mark.parametrize("form", FORMS)
def test_a_file_has_further_bits_wide_frames_and_own_names(form, save):
    table = open_table(save(FORMS[form](MIXED)), define=DEFINE)
    assert (histogram_of(table), table.warnings, table.own_columns) == (OF_MIXED, (), {})
    assert {255, 1023} < set(MIXED["frame"])


def test_so_have_data_in_memory_and_columns_of_other_names():
    class Dataset:
        def get_parameter_data(self):
            return {name: {name: column.to_numpy()} for name, column in MIXED.items()}

    for source in (MIXED, MIXED.to_dict("list"), MIXED.to_xarray(), Dataset()):
        assert histogram_of(open_table(source, define=DEFINE)) == OF_MIXED
    renamed = MIXED.rename(columns={"alice_m2": "m3", "bob_z": "ch1"})
    table = open_table(renamed, define=DEFINE, columns="alice_m2=m3,bob_m0=ch1")
    assert histogram_of(table) == OF_MIXED


def test_rows_without_a_header_may_start_with_an_own_circuit(save):
    path = save("cz,0,1\nepl,1,1\n" + "single-z,0,0\n" * 5)
    table = open_table(path, bit_order=["circuit", "alice_z", "bob_z"], define=DEFINE)
    assert histogram_of(table).circuits == {"single-z": 5, "epl": 1, "cz": 1}


def test_two_nodes_are_joined_with_their_further_bits(save):
    alice = node(MIXED, "alice", "frame").rename(columns={"z": "m0", "x": "m1", "m3": "last"})
    bob = node(MIXED, "bob", "frame", "circuit").rename(columns={"m3": "last"})[::-1]
    table = join_tables(save(alice.to_csv(index=False)), bob, columns="m3=last", define=DEFINE)
    assert (histogram_of(table), table.warnings) == (OF_MIXED, ())


def test_an_order_may_name_ten_bits(save):
    keys, shots = strings(WIDE[TEN]), WIDE[TEN].to_numpy()
    counts = pd.Series(keys).value_counts().to_dict()
    options = {"bit_order": TEN, "define": DEFINE}
    for source in (save("\n".join(keys)), keys, shots, shots.T, shots.reshape(-1, 2, 5), counts):
        assert histogram_of(open_table(source, circuit="five-pair+y", **options)) == OF_WIDE
    assert open_table({"five-pair+y": counts}, **options).histogram == OF_WIDE
    square = open_table(shots[:10], circuit="five-pair+y", **options)
    assert np.array_equal(pd.DataFrame(next(square.batches()).bits())[TEN], shots[:10])


ORDER = {"bit_order": ["alice_z", "alice_x", "bob_z", "bob_x"]}


@pytest.mark.parametrize(
    ("source", "options"),
    [
        (FOUR_PAIR, {}),
        (FOUR_PAIR, {"define": DEFINE}),
        (FOUR_PAIR, {"define": DEFINE, "circuit": "two-bit-checks"}),
        (FOUR_PAIR.assign(circuit="double-zx"), {}),
        (FOUR_PAIR.value_counts(), {}),
        (1 - 2 * FOUR_PAIR.astype(int), {}),
        (FOUR_PAIR.add_suffix("_result"), {}),
        (FOUR_PAIR.iloc[:, [0, 1, 3, 4]].assign(frame=200), {}),
        (FOUR_PAIR.iloc[:, [0, 1, 3, 4]].assign(frame=200), {"define": DEFINE}),
        (FOUR_PAIR.to_numpy(), ORDER),
        (FOUR_PAIR.to_numpy(), {"bit_order": FOUR}),
        (strings(FOUR_PAIR), ORDER),
        ([int(key, 2) for key in strings(FOUR_PAIR)], ORDER),
        (dict.fromkeys(strings(FOUR_PAIR), 7), ORDER),
        ((node(FOUR_PAIR, "alice"), node(FOUR_PAIR, "bob")), {}),
    ],
)
def test_a_four_pair_table_never_passes_for_another_circuit(source, options):
    with pytest.raises(InputError, match="give `define` and `circuit`"):
        histogram_of(
            join_tables(*source) if isinstance(source, tuple) else open_table(source, **options)
        )


def test_an_unknown_circuit_asks_for_its_definition(save):
    with pytest.raises(InputError, match=r"no circuit 'five-pair\+y'.*`define`"):
        histogram_of(open_table(MIXED[MIXED["circuit"] == "five-pair+y"]))
    with pytest.raises(InputError, match=r"several sets.*`define`"):
        open_table({"cz": {"00": 7}, "ms": {"01": 5}}, bit_order=["alice_z", "bob_z"])
    plain = FOUR_PAIR.iloc[:, [0, 1, 3, 4]]
    remarked = save("# circuit: two-bit-checks\n" + plain.to_csv(index=False))
    for source in (remarked, {"circuit": "two-bit-checks", **plain}):
        assert "`define`" in open_table(source).warnings[0].message


def test_an_own_circuits_number_is_refused_since_the_order_of_definitions_may_differ():
    rows = MIXED.assign(circuit=MIXED["circuit"].map(DEFINE.number))
    with pytest.raises(InputError, match="write its name"):
        histogram_of(open_table(rows, define=DEFINE))


@pytest.mark.parametrize(
    ("remark", "warns"),
    [("taken with four_pair", True), ("the circuit ms", True), ("a wait of 5 ms", False)],
)
def test_a_remark_that_names_another_own_circuit_warns(remark, warns, save):
    path = save(f"# {remark}\nalice_z,bob_z\n0,1\n")
    assert bool(open_table(path, define=DEFINE, circuit="cz").warnings) == warns


def stopped(mark, table=FOUR_PAIR):
    failed = table["alice_z"] != table["bob_z"]
    later = [name for name in FOUR if not name.endswith("_z")]
    return table.assign(**{name: table[name].astype(object).mask(failed, mark) for name in later})


@pytest.mark.parametrize(
    "source",
    [
        stopped(None),
        stopped(-1),
        stopped(2),
        stopped(0, 1 - 2 * FOUR_PAIR.astype(int)),
        stopped(-1).value_counts(),
        strings(stopped("-")),
        strings(stopped("")),
        "\n".join([",".join(FOUR), "0,0,1,0,0,1", "1,1", ""]),
        (node(stopped(None), "alice"), node(FOUR_PAIR, "bob").assign(circuit="four-pair")),
    ],
)
def test_trials_that_stop_at_a_failed_check_are_refused(source, save):
    options = {"define": DEFINE, "circuit": "four-pair", "bit_order": FOUR}
    source = save(source) if isinstance(source, str) else source
    with pytest.raises(InputError, match=r"must run to its end.*depends on the state"):
        histogram_of(
            join_tables(*source, define=DEFINE)
            if isinstance(source, tuple)
            else open_table(source, **options)
        )


def test_failed_trials_that_are_counted_without_their_bits_warn():
    table = open_table({"0000": 40, "1111": 45, "failed": 15}, **ORDER)
    assert "did not run to their end" in table.warnings[0].message
