"""A run file of format version 3, which states its columns and has a lab's own.

In format_3.h5.gz, both nodes had the ids below 1,600, but Bob missed every hundredth. Alice has
attempts and wait_s, and Bob wait_s, with the values of own_rows.py.

format_3_circuits.h5.gz has the rows of wide_rows.py below id 600, of which Bob missed 100 and 102.
"""

import contextlib
import gzip
import json
import tracemalloc
from pathlib import Path

import h5py
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from own_rows import (
    DECLARED,
    MISSING,
    channel_between,
    declaring,
    follows_ids,
    own_rows,
    same,
    values,
)
from runs import columns, make_run
from scripted import rows
from wide_rows import DEFINE, holds, is_as_made

from distimator.acquisition import record
from distimator.core import ROW_COLUMNS, InputError
from distimator.drivers import END_OF_DATA
from distimator.estimator import Triplets
from distimator.sim_backend import ReplayDetector
from distimator.storage import Header, Progress, RunFile, RunWriter, export, recover, run_columns
from distimator.storage.run_file import checkpoint

IDS = [each for each in range(1600) if each % 100 != 50][:1500]
OWN = {"alice_attempts": "<i8", "alice_wait_s": "<f8", "bob_wait_s": "<f8"}
ATTEMPTS = [None if each == MISSING else each for each in values(IDS)["attempts"].tolist()]


def unpacked(name, path):
    path.write_bytes(gzip.decompress(Path(__file__).with_name(name).read_bytes()))
    return path


@pytest.fixture
def path(tmp_path):
    return unpacked("format_3.h5.gz", tmp_path / "run.h5")


def is_whole(path, ids=IDS):
    run = RunFile(path)
    (batch,) = run.batches()
    assert (run.version, run.own_columns, batch["id"].tolist()) == (3, OWN, ids)
    assert follows_ids(run.unmatched("alice"))
    return follows_ids(batch, "alice_") and follows_ids(batch, "bob_", ["wait_s"])


def test_a_committed_run_of_version_3_opens_whole_and_describes_itself(path):
    assert is_whole(path)
    assert RunFile(path).unmatched("alice")["id"].tolist()[:15] == list(range(50, 1500, 100))
    with h5py.File(path, "r") as file:
        stated, circuits = (json.loads(file[name][()]) for name in ("columns", "circuits"))
        found = {name: column.dtype for name, column in file["triplets"].items()}
        assert dict(stated["triplets"]) == found
        assert np.dtype(list(map(tuple, stated["unmatched/bob"]))) == file["unmatched/bob"].dtype
        assert file["triplets/bob_wait_s"].dims[0].values() == [file["triplets/id"]]
    assert (circuits["0"], circuits["38"]) == ({"name": "double-zx"}, {"name": "single-y+y"})


WIDE_IDS = [each for each in range(600) if each not in (100, 102)]


def test_a_committed_run_with_own_circuits_opens_whole_and_defines_them(tmp_path):
    run = RunFile(unpacked("format_3_circuits.h5.gz", tmp_path / "run.h5"))
    assert holds(run, WIDE_IDS)
    assert is_as_made(run.unmatched("alice"), run.catalogue, [100, 102])
    assert run.recount().tally().histogram == run.progress.tally.histogram
    with h5py.File(run.path, "r") as file:
        circuits = json.loads(file["circuits"][()])
        assert (file["triplets/frame"].dtype, "alice_m4" in file["triplets"]) == ("<u2", False)
    assert circuits["72"] == {"name": "five-pair", "definition": DEFINE["five-pair"]}
    assert (circuits["74"], circuits["39"]) == ({"name": "five-pair+x"}, {"name": "epl"})


def test_damage_to_a_definition_or_a_further_bit_is_found_and_mended(tmp_path):
    with h5py.File(path := unpacked("format_3_circuits.h5.gz", tmp_path / "run.h5"), "r+") as file:
        file["triplets/bob_m3"][300] ^= 1
        file["circuits"][()] = np.bytes_(file["circuits"][()].replace(b"CZ 0 1", b"CX 1 0"))
    with pytest.raises(InputError, match="/circuits is not as it was recorded"):
        RunFile(path)
    assert recover(path)
    run = RunFile(path)
    assert holds(run, WIDE_IDS[:256] + WIDE_IDS[512:])
    assert is_as_made(run.unmatched("alice"), run.catalogue, [100, 102])
    assert (run.catalogue.to_dict(), run.progress.tally.trials) == (DEFINE, len(run))


def test_a_packed_copy_with_own_circuits_is_rebuilt_whole(tmp_path):
    ours, path = unpacked("format_3_circuits.h5.gz", tmp_path / "ours.h5"), tmp_path / "run.h5"
    with h5py.File(ours, "r") as old, h5py.File(path, "x") as new:

        def copy(name, item):
            if isinstance(item, h5py.Dataset):
                new.create_dataset(name, data=item[()], compression="gzip" if item.ndim else None)

        new.attrs.update(old.attrs)
        old.visititems(copy)
    RunWriter.reopen(path).close()
    assert (holds(RunFile(path), WIDE_IDS), RunFile(path).catalogue.to_dict()) == (True, DEFINE)


def test_further_bits_without_a_definition_are_refused_and_not_dropped(tmp_path):
    with h5py.File(path := tmp_path / "theirs.h5", "x") as file:
        file.attrs["format_version"] = 1
        table = columns(unpacked("format_3_circuits.h5.gz", tmp_path / "ours.h5"))
        file.create_group("triplets").update(table)
    with pytest.raises(InputError, match=r"measures alice_m2.*`define`"):
        RunFile(path)


def test_a_bare_name_serves_if_only_one_node_has_it(path):
    (batch,) = RunFile(path).batches(["id", "attempts"])
    assert follows_ids(batch, names=["attempts"])
    with pytest.raises(InputError, match="write alice_wait_s or bob_wait_s"):
        RunFile(path).batches(["wait_s"])


def test_pandas_and_xarray_mark_what_is_missing_and_round_nothing(path):
    table, dataset = RunFile(path).to_pandas(), RunFile(path).to_xarray()
    for column in (table["alice_attempts"], dataset["alice_attempts"].values):
        assert [None if pd.isna(each) else each for each in column.tolist()] == ATTEMPTS
    assert same(dataset["bob_wait_s"].values, values(IDS)["wait_s"])


def test_every_export_has_the_own_columns_exactly(path):
    for suffix in (".csv", ".json", ".nc"):
        export(path, path.with_suffix(suffix))
    text = pd.read_csv(path.with_suffix(".csv"), dtype=str, keep_default_na=False)
    assert text["alice_attempts"].tolist() == [str(each or "") for each in ATTEMPTS]
    assert text["bob_wait_s"].tolist()[:5] == ["0", "0.25", "", "0.75", "1"]
    plain = json.loads(path.with_suffix(".json").read_text())["triplets"]
    assert (plain["alice_attempts"], plain["bob_wait_s"][:3]) == (ATTEMPTS, [0, 0.25, None])
    with xr.open_dataset(path.with_suffix(".nc"), engine="h5netcdf", mask_and_scale=False) as raw:
        assert follows_ids({name: raw[name].values for name in raw.variables}, "alice_")
        assert raw["alice_attempts"].attrs["_FillValue"] == MISSING


def test_a_replay_gives_the_own_columns_again(path):
    detectors = (ReplayDetector(side, path) for side in ("alice", "bob"))
    record(channel_between(*detectors), again := path.with_name("again.h5"))
    assert is_whole(again)


def test_damage_to_an_own_column_or_to_the_list_of_columns_is_found_and_mended(path):
    with h5py.File(path, "r+") as file:
        file["triplets/alice_wait_s"][300] = 1
    with pytest.raises(InputError, match="rows 256 to 511 of /triplets/alice_wait_s"):
        list(RunFile(path).batches())
    with h5py.File(path, "r+") as file:
        file["columns"][()] = np.bytes_(file["columns"][()].replace(b"<f8", b"<i8"))
    with pytest.raises(InputError, match="/columns is not as it was recorded"):
        RunFile(path)
    assert recover(path)
    assert is_whole(path, IDS[:256] + IDS[512:])


def test_a_column_that_has_gone_is_missing_after_a_resume(tmp_path):
    def session(ids, declared, **options):
        names = [each.removesuffix(":int") for each in declared]
        nodes = declaring(declared, own_rows(ids, names)), declaring([], rows(ids))
        record(channel_between(*nodes), tmp_path / "run.h5", triplets=ids.stop, **options)

    session(range(10), DECLARED)
    session(range(10, 20), ["wait_s"], resume=True)
    table = columns(tmp_path / "run.h5")
    assert table["alice_attempts"].tolist() == [*values(range(10))["attempts"], *[MISSING] * 10]
    assert follows_ids(table, "alice_", ["wait_s"])


def test_a_resume_takes_version_2_to_3_and_keeps_a_labs_dataset_of_a_name_now_ours(tmp_path):
    path = unpacked("format_2.h5.gz", tmp_path / "run.h5")
    with h5py.File(path, "r+") as file:
        file["circuits"] = [1, 2, 3]
    before = columns(path)
    assert (RunFile(path).version, RunFile(path).own_columns) == (2, {})
    RunWriter.reopen(path).close()
    assert (RunFile(path).version, RunFile(path).events[-1]["left_behind"]) == (3, ["/circuits"])
    assert all(same(columns(path)[name], column) for name, column in before.items())
    with h5py.File(tmp_path / "run.damaged.h5", "r") as file:
        assert file["circuits"][:].tolist() == [1, 2, 3]


def test_a_file_of_another_program_offers_its_other_numeric_columns(tmp_path):
    make_run(tmp_path / "ours.h5", 3)
    others = {"n": np.array([1, 2, 3], "u2"), "bob_t": np.array([0.5, 1, 2], "f4")}
    no_columns = {"short": [1, 2], "text": np.array([b"a"] * 3), "grid": np.eye(3), "a b": [1] * 3}
    with h5py.File(path := tmp_path / "theirs.h5", "x") as file:
        file.attrs["format_version"] = 1
        file.create_group("triplets").update(columns(tmp_path / "ours.h5") | others | no_columns)
    assert RunFile(path).own_columns == {"n": "<i8", "bob_t": "<f8"}
    alice, bob = (ReplayDetector(side, path).acquire(timeout_s=0).own for side in ("alice", "bob"))
    assert same(alice["n"], np.array([1, 2, 3]))
    assert (list(bob), bob["t"].tolist()) == (["t"], [0.5, 1, 2])


def written(path, layouts, size, **given):
    header = Header(
        run_id="r",
        created="",
        simulated=True,
        settings={},
        station={},
        versions={},
        columns=layouts,
    )
    table = {name: np.zeros(size, dtype) for name, dtype in layouts["triplets"].items()}
    with contextlib.closing(RunWriter.create(path, header, Progress(), {})) as writer:
        writer.add_triplets(Triplets.of(table | given))
        writer.commit(Progress(stored=size), {}, {})
    return RunFile(path)


def test_wide_heralds_are_read_or_refused_but_never_cut(tmp_path):
    wide = run_columns(fixed=ROW_COLUMNS | {"frame": "<u2", "circuit": "<u2"})
    (batch,) = written(tmp_path / "a.h5", wide, 2, frame=np.array([63, 1])).batches()
    assert same(batch["frame"], np.array([63, 1], "u1"))
    with pytest.raises(InputError, match="frame has the value 261"):
        list(written(tmp_path / "b.h5", wide, 2, frame=np.array([0, 261])).batches())


def test_a_file_with_a_column_that_is_not_understood_is_refused(tmp_path):
    with pytest.raises(InputError, match=r"cannot read.*'basis'"):
        written(tmp_path / "run.h5", run_columns({"bob": {"basis": "u1"}}), 2)


def test_the_most_columns_are_recorded_and_streamed_in_bounded_memory(tmp_path):
    names = [f"c{k}" for k in range(16)]
    batches = [
        rows(ids, **{name: np.array(ids) + k for k, name in enumerate(names)}, ended=END_OF_DATA)
        for ids in (range(600), range(300, 600))
    ]
    record(channel_between(*(declaring(names, each) for each in batches)), tmp_path / "run.h5")
    assert RunFile(tmp_path / "run.h5").unmatched("alice")["c15"].tolist() == list(range(15, 315))
    run = written(tmp_path / "long.h5", RunFile(tmp_path / "run.h5").header.columns, 300_000)
    tracemalloc.start()
    sizes = [len(batch["bob_c15"]) for batch in run.batches()]
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert (sum(sizes), peak < 50e6) == (300_000, True)


def test_the_count_of_accidentals_is_also_read_from_beside_the_progress():
    record = checkpoint.encode(checkpoint.Checkpoint(progress=Progress(by_chance=2.5))).tobytes()
    prefix, summary = record[: checkpoint.PREFIX.size], json.loads(record[checkpoint.PREFIX.size :])
    summary["by_chance"] = summary["progress"].pop("by_chance")
    for each in (record, prefix + json.dumps(summary).encode()):
        assert checkpoint.decode(each).progress.by_chance == 2.5
