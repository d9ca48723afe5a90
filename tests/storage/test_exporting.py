"""What we export reads back to the same result."""

import json

import h5py
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from commands import eventually
from runs import NOISE, local_channel, make_run

from distimator.acquisition import Recorder
from distimator.estimator import Noise
from distimator.storage import RunFile, analyze, export, read_triplets

FORMATS = [".csv", ".json", ".nc"]
SETTINGS = {"target": "psi+", "noise": Noise.from_dict(NOISE), "delta": 0.05}
MIX = "double-zx:3,single-y+x:1,direct:1"


@pytest.fixture(scope="module")
def mixed(tmp_path_factory):
    """A mixed run with heralds, whose blocks have excluded rows between them."""
    path = tmp_path_factory.mktemp("export") / "run.h5"
    channel = local_channel(rate=1e5, circuits=MIX, heralds=["phi+", "phi-"])
    with Recorder(channel, path, paused=True, **SETTINGS) as recorder:
        recorder.take_block(2000, "first")
        eventually(lambda: RunFile(path).segments[-1].excluded)
        recorder.take_block(1000, "second")
    for suffix in FORMATS:
        export(path, path.with_suffix(suffix))
    return path


def rows(source):
    return pd.concat(map(pd.DataFrame, read_triplets(source)), ignore_index=True)


@pytest.mark.parametrize("suffix", FORMATS)
def test_an_export_holds_the_same_trials(suffix, mixed):
    assert any(segment.excluded for segment in RunFile(mixed).segments)
    assert len(rows(mixed)) == 3000
    pd.testing.assert_frame_equal(rows(mixed.with_suffix(suffix)), rows(mixed), check_like=True)


@pytest.mark.parametrize("suffix", FORMATS)
def test_an_export_gives_the_same_result(suffix, mixed):
    result = analyze(mixed)
    settings = {**SETTINGS, "method": result.method, "circuits": MIX} if suffix == ".csv" else {}
    again = analyze(mixed.with_suffix(suffix), **settings)
    assert len(result.circuits) == 5
    for name in ("histogram", "q", "q_low", "q_high", "measured", "average", "warnings"):
        assert getattr(again, name) == getattr(result, name), name
    assert again.origin.excluded == len(RunFile(mixed)) - 3000
    assert again.origin.simulated == (None if suffix == ".csv" else True)


def test_other_programs_find_the_circuits_by_name(mixed):
    names = pd.read_csv(mixed.with_suffix(".csv"))["circuit"].tolist()
    assert set(names) == set(analyze(mixed).circuits)
    assert json.loads(mixed.with_suffix(".json").read_bytes())["triplets"]["circuit"] == names
    circuit = xr.load_dataset(mixed.with_suffix(".nc"), engine="h5netcdf")["circuit"]
    assert np.take(circuit.flag_meanings.split(), circuit).tolist() == names


@pytest.mark.parametrize("suffix", [".json", ".nc"])
def test_an_export_of_the_first_release_excludes_by_its_segments(suffix, mixed, tmp_path):
    old = tmp_path / f"old{suffix}"
    old.write_bytes(mixed.with_suffix(suffix).read_bytes())
    if suffix == ".nc":
        with h5py.File(old, "r+") as file:
            del file["excluded"]
    else:
        content = json.loads(old.read_bytes())
        del content["triplets"]["excluded"]
        old.write_text(json.dumps(content))
    assert rows(old)["id"].tolist() == rows(mixed)["id"].tolist()


@pytest.mark.parametrize("triplets", [0, 1, 100])
def test_a_plain_run_keeps_its_eight_columns(triplets, tmp_path):
    result = make_run(path := tmp_path / "run.h5", triplets)
    for suffix in FORMATS:
        export(path, path.with_suffix(suffix))
        assert analyze(path.with_suffix(suffix)).histogram == result.histogram
    header = "id,alice_z,alice_x,bob_z,bob_x,frame,alice_time_ps,bob_time_ps\n"
    assert path.with_suffix(".csv").read_text().startswith(header)
