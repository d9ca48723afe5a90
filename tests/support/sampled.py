"""Trials drawn at once, and run files written from them with no recorder."""

import contextlib
from pathlib import Path

import numpy as np

from distimator.estimator import Triplets, expected_cells
from distimator.storage import Header, Progress, RunWriter

GOOD, POOR = (0.88, 0.02, 0.05, 0.05), (0.65, 0.15, 0.1, 0.1)


def sampled(size, q=GOOD, *, start=0, noise=None):
    """Trials half a second apart."""
    random = np.random.default_rng(start)
    cell = random.choice(4, size, p=expected_cells(q, noise)).astype(np.uint8)
    z, x = random.integers(2, size=(2, size), dtype=np.uint8)
    ids = np.arange(start, start + size)
    return Triplets(
        id=ids.astype(np.uint64),
        alice_z=z,
        alice_x=x,
        bob_z=z ^ (cell >> 1),
        bob_x=x ^ (cell & 1),
        frame=np.zeros(size, np.uint8),
        alice_time_ps=(ids + 14) * 500_000_000_000,
        bob_time_ps=ids * 500_000_000_000,
    )


def joined(*parts):
    """The columns of several batches of trials, one after another."""
    return {name: np.concatenate([p.columns()[name] for p in parts]) for name in parts[0].columns()}


@contextlib.contextmanager
def recording(path, *, simulated=True, **settings):
    header = Header(
        run_id=str(path),
        created="2026-01-01T00:00:00",
        simulated=simulated,
        settings=settings,
        station={},
        versions={"distimator": "0.0.7"},
    )
    with contextlib.closing(RunWriter.create(Path(path), header, Progress(), {})) as writer:
        yield writer


def commit(writer, **progress):
    writer.commit(Progress(stored=writer.stored, **progress), {}, {})


def written(path, columns, *, ended="triplets", **settings):
    with recording(path, **settings) as writer:
        writer.add_triplets(Triplets(**columns))
        commit(writer, ended=ended, fixed_size=ended == "triplets")
    return path
