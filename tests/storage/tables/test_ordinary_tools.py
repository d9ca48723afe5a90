"""Data as other programs write it gives the result of a clean table.

The shapes follow what Qiskit 2.6, pytket 2.18, Cirq 1.7, Braket, Qudi 1.8 and LabVIEW write.
"""

import base64
import io
import json
import pickle
import tempfile
import zipfile
import zlib
from collections import Counter
from pathlib import Path

import h5py
import numpy as np
import pandas as pd
import pytest
import xarray as xr

from distimator.core import BITS, InputError
from distimator.storage.tables import join_tables, open_table, table_side
from distimator.storage.tables.formats import documents, text_file

BITS = list(BITS)
QISKIT = BITS[::-1]


def shots(run, order=BITS):
    return run[order].to_numpy(np.uint8)


def keys(run, order=BITS):
    return ["".join(map(str, bits)) for bits in shots(run, order)]


def integers(run, order=BITS):
    return [int(key, 2) for key in keys(run, order)]


def lines(form, *columns):
    return "".join(form.format(*cells) + "\n" for cells in zip(*columns, strict=True))


def tally(form, outcomes):
    return lines(form, *zip(*Counter(outcomes).items(), strict=True))


def written(write, *arguments, **options):
    write(file := io.BytesIO(), *arguments, **options)
    return file.getvalue()


def hdf5(attrs=(), **datasets):
    with h5py.File(file := io.BytesIO(), "w") as opened:
        opened["expid"], opened["rid"] = '{"class_name": "Distil"}', 7
        for name, values in datasets.items():
            opened[name.replace("__", "/")] = values
        for name, key, value in attrs:
            opened[name].attrs[key] = value
    return file.getvalue()


def netcdf(run, engine):
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "data.nc")
        xr.Dataset({n: ("shot", run[n].to_numpy()) for n in BITS}).to_netcdf(path, engine=engine)
        return path.read_bytes()


def sampler_v2(**registers):
    def typed(kind, value):
        return {"__type__": kind, "__value__": value}

    def bit_array(values, width):
        array = written(np.save, np.array(values, np.uint8)[:, None])
        encoded = typed("ndarray", base64.b64encode(zlib.compress(array)).decode())
        return typed("BitArray", {"array": encoded, "num_bits": width})

    fields = {name: bit_array(*register) for name, register in registers.items()}
    data = typed("DataBin", {"field_names": list(fields), "shape": [], "fields": fields})
    result = typed("SamplerPubResult", {"data": data, "metadata": {"shots": 40}})
    return json.dumps(typed("PrimitiveResult", {"pub_results": [result]}))


def cirq(**measurements):
    records = {
        key: {
            "packed_digits": np.packbits(bits).tobytes().hex(),
            "binary": True,
            "shape": [len(bits), 1, bits.shape[1]],
        }
        for key, bits in measurements.items()
    }
    return json.dumps({"cirq_type": "ResultDict", "params": {"param_dict": []}, "records": records})


def tket(bits):
    return {"width": 4, "array": np.packbits(bits, axis=1).tolist()}


def qiskit_result(run, registers, **data):
    counts = Counter(map(hex, integers(run, QISKIT)))
    header = {"creg_sizes": registers, "memory_slots": 4}
    result = {"shots": 40, "success": True, "header": header, "data": {"counts": counts, **data}}
    return json.dumps({"status": "DONE", "results": [result]})


def labview(run, names, x="{},000000", cut=None):
    top = "LabVIEW Measurement\t\nDecimal_Separator\t,\n***End_of_Header***\t\n"
    parts = [run[:cut], run[cut:]] if cut else [run]
    return top + "".join(segment(part, names, x) for part in parts)


def segment(run, names, x):
    top = "\t\nChannels\t4\nSamples" + f"\t{len(run)}" * 4 + f"\nTime\t09:51:{len(run)},727"
    top += "\nX0" + "\t0,0000000000000000E+0" * 4 + "\t\n"
    top += "Delta_X" + "\t1,000000" * 4 + "\t\n***End_of_Header***\t\n"
    form = x + "\t{1},000000\t{2},000000\t{3},000000\t{4},000000"
    rows = lines(form, range(len(run)), *shots(run).T)
    return top + "\t".join(["X_Value", *names, "Comment\n"]) + rows


def qudi(run):
    top = f"# [General]\n# comments='# '\n# delimiter='\\t'\n# column_headers='{';;'.join(BITS)}'\n"
    rows = lines("{:.8f}\t{:.8f}\t{:.8f}\t{:.8f}", *shots(run).T)
    return top + "# \n# [Metadata]\n# power=1.5\n# \n# ---- END HEADER ----\n" + rows


def records(run, name):
    return np.rec.fromarrays([run[name].to_numpy()], names="value")


UNTITLED = ["Untitled", "Untitled 1", "Untitled 2", "Untitled 3"]
NAMED = {
    "labview": lambda run: labview(run, BITS, x="{0},000000"),
    "labview without x": lambda run: labview(run, BITS, x=""),
    "labview in segments": lambda run: labview(run, BITS, x="{0},000000", cut=15),
    "labview in segments without x": lambda run: labview(run, BITS, x="", cut=15),
    "titles again": lambda run: "".join(
        f"Run {at}\nSaved on 2025-01-{at} 10:{at}\nPower: 2 mW\n{part.to_csv(index=False)}"
        for at, part in ((11, run[:9]), (12, run[9:]))
    ),
    "qudi": qudi,
    "qudi with units": lambda run: qudi(run).replace(";;", " (bit);;"),
    "under settings in json": lambda run: '{"a": [1, 2],\n "b": 3}\n' + run.to_csv(),
    "names in a key": lambda run: cirq(**{",".join(QISKIT): shots(run, QISKIT)}),
    "names in a list": lambda run: f"# columns = {BITS}\n" + lines("{},{},{},{}", *shots(run).T),
    "names over strings": lambda run: f"# {' '.join(BITS)}\n" + lines("{}", keys(run)),
    "longer names": lambda run: run[BITS].add_suffix("_result").add_prefix("link.").to_csv(),
    "photon counts": lambda run: run.assign(counts=3 + run["id"] % 4).to_csv(index=False),
    **{
        f"pandas {orient}": lambda run, orient=orient: run.to_json(orient=orient)
        for orient in ("columns", "records", "index", "split", "table")
    },
    "json lines": lambda run: run.to_json(orient="records", lines=True),
    "json lines under settings": lambda run: (
        '{"power": 2}\n' + run.to_json(orient="records", lines=True)
    ),
    "json lines by node": lambda run: lines(
        '{{"alice": {{"z": {}, "x": {}}}, "bob": {{"z": {}, "x": {}}}}}', *shots(run).T
    ),
    "printed columns": lambda run: f"data = {run.to_dict('list')}",
    "qiskit registers": lambda run: qiskit_result(run, [[name, 1] for name in BITS]),
    "sampler registers": lambda run: sampler_v2(**{name: (run[name], 1) for name in BITS}),
    "sampler samples": lambda run: json.dumps(
        {"data": {n: {"samples": list(map(hex, run[n])), "num_bits": 1} for n in BITS}}
    ),
    "cirq keys": lambda run: cirq(**{name: shots(run, [name]) for name in BITS}),
    "pytket shots": lambda run: json.dumps(
        {"qubits": [], "bits": [[name, [0]] for name in QISKIT], "shots": tket(shots(run, QISKIT))}
    ),
    "pytket counts": lambda run: json.dumps(
        {
            "bits": [[name, [0]] for name in BITS],
            "counts": [
                {"outcome": tket([bits]), "count": count}
                for bits, count in Counter(map(tuple, shots(run))).items()
            ],
        }
    ),
    "artiq": lambda run: hdf5(
        archive__scan=np.linspace(0, 1, 9), **{f"datasets__{n}": run[n] for n in run}
    ),
    "hdf5 by node": lambda run: hdf5(**{n.replace("_", "__"): run[n] == 1 for n in BITS}),
    "hdf5 by node with ids": lambda run: hdf5(
        **{f"alice__{n[-1]}": run[n] for n in BITS[:2]},
        **{f"bob__{n[-1]}": run[n][::-1] for n in BITS[2:]},
        alice__id=run["id"],
        bob__id=run["id"][::-1],
    ),
    "hdf5 among other things": lambda run: hdf5(
        [("/", "data", "taken"), ("/", "none", h5py.Empty("f")), ("data", "empty", [])],
        camera=np.ones((20, 20, 100), np.uint8) * 9,
        **{f"data__{name}": run[name] for name in run},
    ),
    "hdf5 records": lambda run: hdf5(table=run.to_records(index=False)),
    "hdf5 attribute": lambda run: hdf5([("m", "columns", QISKIT)], m=shots(run, QISKIT)),
    "npz": lambda run: written(np.savez, **{name: shots(run, [name]) for name in BITS}),
    "npy records": lambda run: written(np.save, run.to_records(index=False)),
    "netcdf 4": lambda run: netcdf(run, "h5netcdf"),
    "netcdf 3": lambda run: netcdf(run, "scipy"),
}
ORDERED = {
    "labview": lambda run: labview(run, UNTITLED, x="{0},000000"),
    "shot and string": lambda run: "shot,bitstring\n" + lines("{},{}", range(40), keys(run)),
    "time and string": lambda run: lines("2025-01-02 10:00:{:02},{}", range(40), keys(run)),
    "index and integer": lambda run: ",m\n" + lines("{},{}", range(40), integers(run)),
    "trailing commas": lambda run: ",m,\n" + lines("{},{},", range(40), integers(run)),
    "integers": lambda run: lines("{}", integers(run)),
    "float integers": lambda run: lines("{:.18e}", integers(run)),
    "bare hex": lambda run: lines("{:x}", integers(run)),
    "zeros lost": lambda run: lines("{}", map(int, keys(run))),
    "zeros lost, counted": lambda run: "bitstring,count\n" + tally("{},{}", map(int, keys(run))),
    "zeros lost, bare": lambda run: tally("{},{}", map(int, keys(run))),
    "count first": lambda run: tally("{1} {0}", keys(run)),
    "kets": lambda run: "state;hits\n" + tally("|{}>;{}", keys(run)),
    "registers": lambda run: lines(
        "{} {}", *zip(*((k[:2], k[2:]) for k in keys(run)), strict=True)
    ),
    "quoted tuples": lambda run: tally('"{}",{}', map(tuple, shots(run).tolist())),
    "integer keys": lambda run: repr(Counter(integers(run))),
    "integer keys in json": lambda run: json.dumps({"counts": Counter(integers(run)), "shots": 40}),
    "keys without zeros": lambda run: json.dumps(Counter(str(int(key)) for key in keys(run))),
    "tuple keys": lambda run: repr(Counter(map(tuple, shots(run)))),
    "list keys": lambda run: json.dumps(Counter(map(str, shots(run).tolist()))),
    "pairs": lambda run: json.dumps(list(Counter(keys(run)).items())),
    "pairs of tuples": lambda run: repr(list(Counter(map(tuple, shots(run).tolist())).items())),
    "list of strings": lambda run: json.dumps(keys(run)),
    "list of integers": lambda run: json.dumps(
        {"job": {"memory": integers(run), "qubits": [4, 2]}}
    ),
    "printed array": lambda run: repr(shots(run)),
    "lines of lists": lambda run: lines("{}", shots(run).tolist()),
    "lines of keys": lambda run: lines('{{"shot": {}, "result": "{}"}}', range(40), keys(run)),
    "one long line": lambda run: json.dumps({"log": "x" * 70_000, "shots": keys(run)}),
    "counts and memory": lambda run: qiskit_result(
        run.rename(columns=dict(zip(BITS, QISKIT, strict=True))),
        [["c", 4]],
        memory=list(map(hex, integers(run))),
    ),
    "sampler": lambda run: sampler_v2(c=(integers(run), 4)),
    "sampler samples": lambda run: json.dumps(
        {"results": [{"data": {"c": {"samples": list(map(hex, integers(run))), "num_bits": 4}}}]}
    ),
    "braket": lambda run: json.dumps(
        {
            "measurements": shots(run).tolist(),
            "measuredQubits": [0, 1, 2, 3],
            "measurementProbabilities": {k: n / 40 for k, n in Counter(keys(run)).items()},
        }
    ),
    "cirq": lambda run: cirq(m=shots(run)),
    "numbered keys": lambda run: pd.DataFrame(shots(run)).to_json(),
    "npy records": lambda run: written(np.save, np.rec.fromarrays(shots(run).T)),
    "pandas split": lambda run: run[BITS].set_axis([*"dcba"], axis=1).to_json(orient="split"),
    "Series of counts": lambda run: pd.Series(Counter(keys(run))).to_csv(),
    "Series under a title": lambda run: (
        "Monday\n\n" + pd.Series(Counter(keys(run))).to_csv(lineterminator=",\n")
    ),
    "Series of strings": lambda run: pd.Series(keys(run)).to_csv(),
    "Series of integers": lambda run: pd.Series(integers(run)).to_csv(sep=";"),
    "Series without index": lambda run: pd.Series(keys(run)).to_csv(index=False),
    "bare DataFrame": lambda run: pd.DataFrame(shots(run)).to_csv(),
    "bare DataFrame without index": lambda run: pd.DataFrame(shots(run)).to_csv(index=False),
    "bare pairs": lambda run: pd.DataFrame(Counter(keys(run)).items()).to_csv(),
    "bare pairs without index": lambda run: pd.DataFrame(Counter(keys(run)).items()).to_csv(
        index=False
    ),
    "npy": lambda run: written(np.save, shots(run)),
    "npy by bit": lambda run: written(np.save, shots(run).T.astype(bool)),
    "npz": lambda run: written(np.savez_compressed, bits=shots(run), power=np.ones(3) / 2),
    "hdf5 array": lambda run: hdf5(datasets__shots=1 - 2 * shots(run).astype(">i4")),
    "hdf5 counts": lambda run: hdf5(**{f"counts__{k}": n for k, n in Counter(keys(run)).items()}),
    "pandas integers": lambda run: pd.DataFrame({"m": integers(run)}).to_json(),
    "under its size": lambda run: "40 4\n" + run[BITS].to_csv(index=False, header=False),
    "hdf5 strings": lambda run: hdf5(datasets__shots=np.array(keys(run), "S4")),
}


@pytest.mark.parametrize("form", NAMED)
def test_names_in_the_file_are_enough(form, run, save, counted, truth):
    found, table = counted(save(NAMED[form](run)))
    assert found == truth
    assert bool(table.warnings) == (form == "photon counts")


@pytest.mark.parametrize("form", ORDERED)
def test_unnamed_shots_and_counts_follow_the_stated_order(form, run, save, counted, truth):
    path = save(ORDERED[form](run))
    found, table = counted(path, bit_order=BITS)
    assert found == truth
    assert not table.warnings
    with pytest.raises(InputError, match="`bit_order`"):
        open_table(path)


SCATTERED = {
    "cirq": lambda table: cirq(**{name: shots(table, [name]) for name in table}),
    "json lines": lambda table: table.to_json(orient="records", lines=True),
    "npz": lambda table: written(np.savez, **table),
    "hdf5": lambda table: hdf5(**table),
    "pytket": lambda table: json.dumps(
        {"bits": [[name, [0]] for name in table], "shots": tket(table.to_numpy())}
    ),
}


@pytest.mark.parametrize("form", SCATTERED)
def test_bits_under_several_keys_need_names(form, run, save, counted, truth):
    names = dict(zip(BITS, ["m0", "m1", "m2", "m3"], strict=True))
    path = save(SCATTERED[form](run[QISKIT].rename(columns=names)))
    for order in (None, BITS):
        with pytest.raises(InputError, match=r"'m2'.*\n.*`columns` alice_z=\?,alice_x=\?,bob_z"):
            open_table(path, bit_order=order)
    assert counted(path, columns=names)[0] == truth


def test_numbered_keys_or_bits_are_positions_only_in_rising_order(run, save):
    moved = cirq(**{key: shots(run, [BITS[int(key)]]) for key in "1230"})
    stored = json.dumps({"bits": [["c", [at]] for at in (1, 2, 3, 0)], "shots": tket(shots(run))})
    for text in (moved, stored):
        with pytest.raises(InputError, match="have no order"):
            open_table(save(text), bit_order=BITS)


def test_an_outcome_in_two_bytes_is_refused(run):
    packed = np.packbits(np.tile(shots(run), 3), axis=1, bitorder="little")
    with pytest.raises(InputError, match="split over several integers"):
        open_table(packed, bit_order=["excluded", *["skip"] * 7, *QISKIT])


IN_MEMORY = {
    "DataFrame": lambda run: run[sorted(run)],
    "DataFrame with an index": lambda run: run.astype("Int64").set_index("id"),
    "arrays": lambda run: {name: run[name].to_numpy(float) for name in run},
    "streams": lambda run: {name: records(run, name) for name in run},
    "records": lambda run: run.to_dict("records"),
    "xarray": lambda run: run.set_index("id").to_xarray(),
    "value_counts": lambda run: run[BITS].value_counts(),
    "Counter": lambda run: Counter(keys(run)),
    "tuple keys": lambda run: Counter(map(tuple, shots(run) == 1)),
    "Series of counts": lambda run: pd.Series(keys(run)).value_counts(),
    "array": shots,
    "bare DataFrame": lambda run: pd.DataFrame(shots(run)),
}


@pytest.mark.parametrize("form", IN_MEMORY)
def test_data_in_memory_can_be_read_twice(form, run, counted, truth, small_blocks):
    order = None if list(IN_MEMORY).index(form) < 7 else BITS
    found, table = counted(IN_MEMORY[form](run), bit_order=order)
    assert found == counted(table)[0] == truth


@pytest.mark.parametrize("kind", ["numeric", "array"])
def test_a_qcodes_dataset_is_read_by_name(kind, run, tmp_path, counted, truth, read):
    from qcodes.dataset import Measurement, connect, new_experiment

    connection = connect(tmp_path / "lab.db")
    measurement = Measurement(new_experiment("distil", "link", conn=connection))
    measurement.register_custom_parameter("shot", paramtype=kind)
    for name in BITS:
        measurement.register_custom_parameter(f"link_{name}", setpoints=["shot"], paramtype=kind)
    with measurement.run() as saver:
        for part in (run[:20], run[20:]):
            bits = [(f"link_{name}", part[name].to_numpy()) for name in BITS]
            saver.add_result(("shot", part["id"].to_numpy()), *bits)
    assert counted(saver.dataset)[0] == truth
    assert read(open_table(saver.dataset))["id"].tolist() == run["id"].tolist()
    if kind == "numeric":
        saver.dataset.export("netcdf", tmp_path)
        assert counted(saver.dataset.export_info.export_paths["nc"])[0] == truth
    connection.close()


@pytest.mark.parametrize("engine", [None, "h5netcdf", "scipy"])
def test_blocks_along_named_dimensions_are_one_table(engine, run, tmp_path, read, small_blocks):
    source = xr.Dataset(
        {name: (("block", "shot"), run[name].to_numpy().reshape(4, 10)) for name in BITS},
        coords={"block": range(4), "shot": range(10), "frame": ("block", [0, 5, 0, 9])},
    )
    source["bob_z"] = source["bob_z"].T
    if engine:
        source.to_netcdf(tmp_path / "data.nc", engine=engine)
        source = tmp_path / "data.nc"
    table = open_table(source)
    expected = run[BITS].assign(frame=np.repeat([0, 5, 0, 9], 10))
    assert read(table)[expected.columns].to_dict() == expected.to_dict()
    assert not table.warnings


def test_an_outcome_that_looks_like_the_header_is_still_read(save, read):
    rows = read(open_table(save("a\n5\na\nf\na\n"), bit_order=BITS))
    assert integers(rows) == [5, 10, 15, 10]


def test_a_title_that_changes_its_meaning_is_not_skipped(run, save, counted):
    text = "".join(f"Phase: {phase}\n{run[BITS].to_csv(index=False)}" for phase in (0, 90))
    with pytest.raises(InputError, match="line 43"):
        counted(save(text))


@pytest.mark.parametrize("form", ["long lists", "lines"])
def test_json_is_read_in_parts_with_exact_ids(form, run, save, read, small_blocks, monkeypatch):
    monkeypatch.setattr(text_file, "BLOCK_CHARS", 200)
    monkeypatch.setattr(documents, "MAX_JSON_CHARS", 5000)  # less than the file
    run = pd.concat([run] * 10, ignore_index=True)
    run["id"] = np.uint64(2**63 - 200) + np.arange(400, dtype=np.uint64)
    rows = [
        {**row, "excluded": True} if at == 390 else row
        for at, row in enumerate(run.to_dict("records"))
    ]
    columns = {**run.to_dict("list"), "excluded": [int(at == 390) for at in range(400)]}
    text = lines("{}", map(json.dumps, rows)) if form == "lines" else json.dumps(columns)
    assert read(open_table(save(text)))[run.columns].to_dict("list") == run.drop(390).to_dict(
        "list"
    )


THEIRS = {"id": "no", "alice_z": "ch 1", "alice_x": "ch2", "bob_z": "bob_x", "bob_x": "Q4"}


@pytest.mark.parametrize(
    "make",
    [
        lambda table: "Delta_X,1,1,1,1\n" + table.to_csv(index=False),
        lambda table: table.to_json(orient="records"),
        lambda table: hdf5(**{f"{name[-1]}__{name}": table[name] for name in table}),
    ],
)
@pytest.mark.parametrize(
    "columns",
    [THEIRS, ",".join(map("=".join, THEIRS.items())), [f"{a}={b}" for a, b in THEIRS.items()]],
)
def test_any_column_or_dataset_can_be_given_our_name(make, columns, run, save, read):
    path = save(make(run.rename(columns=THEIRS)))
    assert read(open_table(path, columns=columns))[run.columns].to_dict() == run.to_dict()
    with pytest.raises(InputError, match="has no 'ch3', which `columns` names"):
        open_table(path, columns=THEIRS | {"alice_x": "ch3"})


def test_two_nodes_may_be_in_any_format_under_their_own_names(run, save, counted, truth):
    alice = run[["id", "alice_z", "alice_x"]].set_axis(["id", "first", "second"], axis=1)
    bob = save(hdf5(id=run["id"], first=run["bob_x"], second=run["bob_z"]))
    names = "alice_z=first,alice_x=second,bob_z=second,bob_x=first"
    assert counted(join_tables(alice, bob, columns=names))[0] == truth
    assert table_side(save(run[["id", "bob_z", "bob_x"]].to_json())) == "bob"


@pytest.mark.parametrize(
    ("make", "choice"),
    [
        (lambda a, b: json.dumps({"results": [{"counts": Counter(keys(r))} for r in (a, b)]}), "1"),
        (lambda a, b: json.dumps({"counts": Counter(keys(a)), "memory": keys(b)}), "memory"),
        (lambda a, b: json.dumps({"mon": a.to_dict("list"), "tue": b.to_dict("list")}), "tue"),
        (lambda a, b: hdf5(run__before=shots(a), run__after=shots(b)), "/run/after"),
        (lambda a, b: written(np.save, np.stack([shots(a), shots(b)])), "1"),
        (lambda a, b: hdf5(**{name: np.stack([a[name], b[name]]) for name in BITS}), "1"),
    ],
)
def test_a_choice_among_several_is_left_to_the_user(make, choice, run, save, counted, truth):
    path = save(make(run.assign(bob_z=1 - run["bob_z"]), run))
    with pytest.raises(InputError, match=f"several sets of data: .*{choice[1:]}.*`dataset`"):
        open_table(path, bit_order=BITS)
    found, table = counted(path, bit_order=BITS, dataset=choice)
    assert (found, table.warnings) == (truth, ())
    with pytest.raises(InputError, match="no shots or counts at 'friday'"):
        open_table(path, bit_order=BITS, dataset="friday")


def test_an_hdf5_file_is_read_while_its_program_has_it_open(run, tmp_path, counted, truth):
    with h5py.File(tmp_path / "live.mat", "w", userblock_size=512) as file:
        file.update({name: run[name] for name in run})
        file.flush()
        assert counted(tmp_path / "live.mat")[0] == truth


def zipped(name):
    with zipfile.ZipFile(file := io.BytesIO(), "w") as archive:
        archive.writestr(name, "")
    return file.getvalue()


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        ("shot M2 M3\nshot\nshot M1\n", "Stim's format dets; sample or convert it to format 01"),
        (lines("{},{}", range(11110, 16000, 617), [1, 2, 3] * 2 + [1, 2]), "time tags"),
        ("channel\tps\n" + lines("{}\t{}", [1, 2] * 5, range(0, 10**6, 10**5)), "time tags"),
        (b"PQTTTR\0\0", "time tags, not bits"),
        (pickle.dumps({"0110": 1}), "a Python pickle"),
        (written(np.save, np.array([{"0110": 1}])), "holds Python objects"),
        (written(np.savez, counts=np.array([{"0110": 1}])), "holds Python objects"),
        (written(np.save, np.zeros((100, 4)))[:500], "is cut off"),
        (hdf5(trace=np.linspace(0, 1, 9)), "holds no shots or counts; choose among its arrays"),
        (hdf5(alice_z=np.zeros(9))[:900], "is damaged"),
        (hdf5(**{name: [0] * (9 + (name == "bob_x")) for name in BITS}), "has 10 rows, but"),
        (written(lambda file: h5py.File(file, "w").close()), "not a distimator run file"),
        (b"SQLite format 3\0", "load_by_id"),
        (b"PAR1\0", "Parquet"),
        (b"TDSm\0", "TDMS"),
        (b"MATLAB 5.0 MAT-file", "-v7.3"),
        (zipped("data.csv"), "a zip archive; unpack it"),
        (zipped("content.xml"), "OpenDocument"),
        ('{"alice_z": 0, "bob_z": 1}\n' * 3 + '{"alice_z": 0, "bo', "line 4: is not one whole"),
    ],
    ids=lambda value: value[:24] if isinstance(value, str) else "",
)
def test_what_is_not_read_is_called_what_it_is(content, expected, save, counted):
    for order in (None, BITS):
        with pytest.raises(InputError, match=r"data\.csv") as caught:
            counted(save(content), bit_order=order)
        assert expected in str(caught.value)


@pytest.mark.parametrize("source", [None, 5, object(), {"power": 2.5}, [], {"alice_z": "text"}])
def test_other_objects_are_refused(source):
    with pytest.raises(InputError, match="holds no shots or counts"):
        open_table(source)
