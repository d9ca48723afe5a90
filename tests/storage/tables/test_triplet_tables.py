"""Tables of trials read the same however they were saved."""

import io
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
import stim

from distimator.estimator import Losses
from distimator.storage.tables import open_table

BITS = ["alice_z", "alice_x", "bob_z", "bob_x"]
HEADER = "alice_z,alice_x,bob_z,bob_x\n"
SPOKEN = {
    "id": "ID",
    "alice_z": "Alice Z",
    "alice_x": "Alice X",
    "bob_z": "Bob Z",
    "bob_x": "Bob X",
}


def csv(run, **options):
    return run.to_csv(**{"index": False, "lineterminator": "\n", **options})


def savetxt(run, **options):
    text = io.StringIO()
    np.savetxt(text, run.to_numpy(), **{"header": " ".join(run.columns), **options})
    return text.getvalue()


def spelled(run, zero, one):
    return run.assign(**{name: np.where(run[name], one, zero) for name in BITS})


FORMS = {
    "csv": csv,
    "tsv": lambda run: csv(run, sep="\t"),
    "semicolons": lambda run: csv(run, sep=";"),
    "pipes": lambda run: csv(run, sep="|"),
    "padded": lambda run: csv(run).replace(",", " , "),
    "spaces": lambda run: csv(run, sep=" "),
    "aligned": lambda run: run.to_string(index=False),
    "aligned with an index": lambda run: run.to_string(),
    "aligned by tabs": lambda run: csv(run, sep="\t").replace("\t0", "\t\t0"),
    "markdown": lambda run: (
        "|" + csv(run, sep="|").replace("\n", "|\n|").replace("\n", "\n|-|--|\n", 1)
    ),
    "crlf": lambda run: csv(run, lineterminator="\r\n"),
    "cr": lambda run: csv(run, lineterminator="\r"),
    "doubled cr": lambda run: csv(run, lineterminator="\r\r\n"),
    "no last line end": lambda run: csv(run).rstrip(),
    "utf-8 with a mark": lambda run: csv(run).encode("utf-8-sig"),
    "utf-16": lambda run: csv(run, sep="\t").encode("utf-16"),
    "utf-16 with no mark": lambda run: csv(run).encode("utf-16-be"),
    "utf-32": lambda run: csv(run).encode("utf-32"),
    "cp1252": lambda run: csv(run.assign(note="5 µs, Zürich")).encode("cp1252"),
    "shift-jis": lambda run: ("測定ポート\n" + csv(run)).encode("cp932"),
    "upper case": lambda run: csv(run).upper(),
    "spoken names": lambda run: csv(run.rename(columns=SPOKEN)),
    "spoken names between spaces": lambda run: run.rename(columns=SPOKEN).to_string(index=False),
    "units": lambda run: csv(run.rename(columns={"bob_x": "Bob-X (bit)"})),
    "units in a row": lambda run: csv(run).replace("\n", "\n-,(bit),(bit),(bit),(bit)\n", 1),
    "two header rows": lambda run: ",Alice,,Bob\nid,Z,X,Z,X\n" + csv(run, header=False),
    "code fence": lambda run: f"```csv\n{csv(run)}```\n",
    "full-width digits": lambda run: csv(spelled(run, "０", "１")),
    "column order": lambda run: csv(run[["bob_x", "alice_z", "id", "bob_z", "alice_x"]]),
    "title": lambda run: 'Run 1, "cold\nAlice Z and Alice X, then Bob\n\n' + csv(run),
    "settings as a title": lambda run: '{"power": 1}\n' + csv(run),
    "excel's sep line": lambda run: "sep=;\n" + csv(run, sep=";"),
    "empty rows": lambda run: "\n" + csv(run).replace("1\n", "1\n\n,,,,\n  \n"),
    "empty rows between spaces": lambda run: csv(run, sep=" ").replace("1\n", "1 \n\n \t\n"),
    "comments": lambda run: csv(run).replace("\n130", '\n# 5" fibre, moved\n130') + "# end",
    "joined files": lambda run: csv(run[:15]) + "\ufeff" + csv(run[15:]),
    "index": lambda run: csv(run, index=True),
    "index named n": lambda run: csv(run, index=True, index_label="n"),
    "index named #": lambda run: csv(run, index=True, index_label="#"),
    "trailing separators": lambda run: csv(run).replace("1\n", "1,,\n"),
    "all quoted": lambda run: csv(run, quoting=1),
    "quoted between spaces": lambda run: csv(run.assign(note="a b"), sep=" ").replace("\n", " \n"),
    "notes over two lines": lambda run: csv(run.assign(note='one,\n\n"two"')),
    "notes left out": lambda run: csv(run).replace("bob_x", "bob_x,note").replace("0\n", '0,5"\n'),
    "savetxt": savetxt,
    "savetxt with commas": lambda run: savetxt(run, delimiter=",", fmt="%d", footer="done"),
    "savetxt with a comma header": lambda run: savetxt(run, header="Monday\n" + ",".join(run)),
    "savetxt with a labelled header": lambda run: savetxt(run, header="columns: " + " ".join(run)),
    "floats": lambda run: csv(run.astype(float)),
    "decimal commas": lambda run: csv(run.astype(float), sep=";", decimal=","),
    "booleans": lambda run: csv(spelled(run, False, True)),
    "excel's booleans": lambda run: csv(spelled(run, "FALSE", "TRUE")),
    "eigenvalues": lambda run: csv(spelled(run, 1, -1)),
    "signed eigenvalues": lambda run: csv(spelled(run, "+1", "−1")),
    "float eigenvalues": lambda run: savetxt(spelled(run, 1, -1)),
}


@pytest.mark.parametrize("form", FORMS)
def test_a_table_reads_the_same_however_it_was_saved(form, run, save, read):
    table = open_table(save(FORMS[form](run)))
    assert read(table)[run.columns].to_numpy().tolist() == run.to_numpy().tolist()
    assert table.histogram is None
    assert not table.warnings
    assert table.losses == {"alice": Losses(), "bob": Losses()}


@pytest.mark.parametrize("form", ["crlf", "notes over two lines", "comments", "joined files"])
def test_block_boundaries_change_nothing(form, run, save, read, small_blocks):
    table = open_table(save(FORMS[form](run)))
    assert len(list(table.batches())) > 3
    assert read(table)[run.columns].to_numpy().tolist() == run.to_numpy().tolist()


def test_missing_columns_get_their_defaults(run, save, read, small_blocks):
    rows = read(open_table(save(csv(run[BITS]))))
    assert rows["id"].tolist() == list(range(40))
    assert not rows[["frame", "alice_time_ps", "bob_time_ps"]].to_numpy().any()
    assert not rows[["circuit", "alice_kept", "bob_kept"]].to_numpy().any()
    dtypes = ["uint64", *["uint8"] * 5, "int64", "int64", *["uint8"] * 3]
    assert [dtype.name for dtype in rows.dtypes] == dtypes


@pytest.mark.parametrize("gap", ["\n", "\n\n"])
def test_ids_and_times_near_the_top_of_their_range_are_exact(gap, run, save, read):
    steps = np.arange(40)
    exported = run.assign(
        id=np.uint64(2**63 - 20) + steps.astype(np.uint64),
        frame=steps + 24,
        alice_time_ps=2**63 - 1 - steps,
        bob_time_ps=-(2**63) + steps,
    )
    rows = read(open_table(save(csv(exported.assign(segment="'=cold, #2"), lineterminator=gap))))
    assert rows[exported.columns].to_dict("list") == exported.to_dict("list")


def test_a_late_minus_one_decides_the_earlier_ones(save, read, small_blocks):
    rows = read(open_table(save(HEADER + "1,1,1,1\n" * 100 + "1,-1,1,1\n")))
    assert rows[BITS].sum().tolist() == [0, 1, 0, 0]


def test_a_late_zero_decides_every_column(save, read, small_blocks):
    rows = read(open_table(save(HEADER + "1,1,1,1\n" * 100 + "1,0,1,1\n")))
    assert rows[BITS].sum().tolist() == [101, 100, 101, 101]


def test_copies_of_a_row_are_counted_once_and_reported(run, save, read, small_blocks):
    shuffled = run.sample(frac=1, random_state=2)
    table = open_table(save(csv(pd.concat([shuffled[:30], shuffled[5:12], shuffled[29:]]))))
    for _ in range(2):
        assert read(table)[run.columns].to_numpy().tolist() == shuffled.to_numpy().tolist()
        assert table.losses == {"alice": Losses(duplicate=8), "bob": Losses(duplicate=8)}


@pytest.mark.parametrize("text", [HEADER, HEADER.rstrip(), HEADER + "\n,,,\n# nothing yet\n"])
def test_a_header_alone_is_a_table_with_no_rows(text, save):
    assert list(open_table(save(text)).batches()) == []


@pytest.mark.parametrize("title", ["", "Run 1 of 10\n", "m0,m1,m2,m3\n", "0,1,2,3\n"])
@pytest.mark.parametrize("separator", [",", " ", ""])
def test_unnamed_columns_follow_the_stated_order(title, separator, run, save, read):
    order = ["bob_x", "alice_z", "bob_z", "alice_x"]
    path = save(title + csv(run[order], header=False).replace(",", separator))
    assert read(open_table(path, bit_order=order))[BITS].to_dict() == run[BITS].to_dict()
    with pytest.raises(ValueError, match="`bit_order`"):
        open_table(path)


def test_unnamed_eigenvalues_may_start_with_ones(save, read):
    rows = read(open_table(save("1 1 1 1\n1 1 -1 1\n"), bit_order=BITS))
    assert rows[BITS].to_numpy().tolist() == [[0, 0, 0, 0], [0, 0, 1, 0]]


def test_a_stated_order_may_name_ids_and_skip_columns(run, save, read):
    path = save(csv(run, header=False, index=True))
    rows = read(open_table(path, bit_order=["skip", "id", *BITS]))
    assert rows[run.columns].to_numpy().tolist() == run.to_numpy().tolist()


def test_stim_output_is_read_in_the_order_of_measurement(tmp_path, read):
    circuit = stim.Circuit("X_ERROR(0.1) 0\nX_ERROR(0.3) 1\nX_ERROR(0.6) 3\nX 4\nM 0 1 2 3 4")
    path = tmp_path / "shots.01"
    circuit.compile_sampler(seed=3).sample_write(500, filepath=str(path), format="01")
    shots = stim.read_shot_data_file(path=str(path), format="01", num_measurements=5)
    rows = read(open_table(path, bit_order=["alice_z", "bob_z", "skip", "alice_x", "bob_x"]))
    assert np.array_equal(rows[["alice_z", "bob_z", "alice_x", "bob_x"]], shots[:, [0, 1, 3, 4]])


def test_importing_the_package_loads_no_reader():
    code = "import sys, distimator.storage.tables; print({'pandas', 'openpyxl'} & {*sys.modules})"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"
