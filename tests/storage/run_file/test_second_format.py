"""A run file of format version 2, which every later release must open whole."""

import gzip
import zlib
from pathlib import Path

import pytest

from distimator.storage import RunFile, analyze

CRCS = {
    "alice_kept": 2097133183,
    "alice_time_ps": 1555316539,
    "alice_x": 1526406311,
    "alice_z": 1970650576,
    "bob_kept": 273685054,
    "bob_time_ps": 1555316539,
    "bob_x": 271203342,
    "bob_z": 4123928918,
    "circuit": 4174550058,
    "frame": 2197906012,
    "id": 3031221863,
}
CIRCUITS = {
    "double-zx": 903,
    "direct-z": 99,
    "direct-x": 101,
    "direct-y": 88,
    "single-y+z": 107,
    "single-y+x": 107,
    "single-y+y": 95,
}


def test_a_committed_run_of_version_2_opens_whole(tmp_path):
    path = tmp_path / "run.h5"
    path.write_bytes(gzip.decompress(Path(__file__).with_name("format_2.h5.gz").read_bytes()))
    run, result = RunFile(path), analyze(path)
    (batch,) = run.batches()
    assert {name: zlib.crc32(column.tobytes()) for name, column in batch.items()} == CRCS
    assert (run.version, run.steady_over, len(run.unmatched("alice"))) == (2, 500, 10)
    assert (result.circuits, result.histogram) == (CIRCUITS, run.progress.tally.histogram)
    assert result.noise.to_dict()["alice"]["wait_s"] == [2e-5, 1e-5, 0]
    assert result.q[0] == pytest.approx(0.881, abs=0.005)
    saved = run.progress.tally.estimate(noise=run.noise).average
    assert (saved.window, saved.low < 0.88 < saved.high) == (500, True)
