"""A small run whose four counts differ, and ways to save it and read it back."""

import numpy as np
import pandas as pd
import pytest

from distimator.estimator import Histogram
from distimator.storage.tables import open_table
from distimator.storage.tables.formats import arrays, text_file
from distimator.storage.tables.rows import sorting


@pytest.fixture
def run():
    """40 trials: 21 agree in both bases, 10 in Z only, 6 in X only and 3 in neither."""
    rng = np.random.default_rng(1)
    cell = rng.permutation(np.repeat([0, 1, 2, 3], [21, 10, 6, 3]))
    z, x = rng.integers(0, 2, (2, 40))
    bits = {"alice_z": z, "alice_x": x, "bob_z": z ^ (cell >> 1), "bob_x": x ^ (cell & 1)}
    return pd.DataFrame({"id": 100 + 3 * np.arange(40), **bits})


@pytest.fixture
def save(tmp_path):
    def save(content, name="data.csv"):
        path = tmp_path / name
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return save


@pytest.fixture
def read():
    def read(table):
        return pd.concat([pd.DataFrame(b.columns()) for b in table.batches()], ignore_index=True)

    return read


@pytest.fixture
def counted():
    def counted(source, **options):
        """Return a source's histogram, whether it holds rows or counts, and its table."""
        table = source if hasattr(source, "left_out") else open_table(source, **options)
        found = (Histogram.of(**batch.bits()) for batch in table.batches())
        return sum(found, table.histogram or Histogram()), table

    return counted


@pytest.fixture
def truth(run):
    return Histogram.of(**{name: run[name].to_numpy() for name in run.columns[1:]})


@pytest.fixture
def small_blocks(monkeypatch):
    """Make a small file span many blocks and many sorted runs."""
    monkeypatch.setattr(arrays, "ROWS_AT_ONCE", 7)
    monkeypatch.setattr(text_file, "BLOCK_CHARS", 120)
    monkeypatch.setattr(sorting, "_SORTED_AT_ONCE", 8)
    monkeypatch.setattr(sorting, "_SAMPLE_STEP", 2)
