"""Time and peak memory for reading large tables, beside a bare pandas.read_csv.

Usage: python benchmarks/tables.py [ROWS]

The tables with own columns have a tenth of the rows.
"""

import multiprocessing
import sys
import tempfile
import time
from collections.abc import Callable
from contextlib import suppress
from multiprocessing.connection import Connection
from pathlib import Path

import h5py
import numpy as np
import pandas as pd
import psutil

from distimator.storage.tables import Table, join_tables, open_table

BITS = ["alice_z", "alice_x", "bob_z", "bob_x"]
ROWS_AT_ONCE = 10**6
ROWS_PER_WIDE_ROW = 10
OWN_PER_NODE = 16


def write_files(folder: Path, rows: int) -> None:
    rng = np.random.default_rng(0)
    shuffled_ids = rng.permutation(rows)
    for start in range(0, rows, ROWS_AT_ONCE):
        ids = np.arange(start, min(start + ROWS_AT_ONCE, rows))
        bits = rng.integers(0, 2, (len(ids), 4), np.uint8)
        table = pd.DataFrame({"id": ids, **dict(zip(BITS, bits.T, strict=True))})
        shuffled = table.assign(id=shuffled_ids[ids])
        for name, part in {
            "triplets.csv": table,
            "shuffled.csv": shuffled,
            "alice.csv": table[["id", *BITS[:2]]],
            "bob.csv": shuffled[["id", *BITS[2:]]],
        }.items():
            part.to_csv(folder / name, mode="a", header=start == 0, index=False)
        with (folder / "shots.01").open("ab") as file:
            file.write(np.insert(bits + ord("0"), 4, ord("\n"), axis=1).tobytes())
    table = pd.read_csv(folder / "triplets.csv", dtype=dict.fromkeys(BITS, np.uint8))
    with h5py.File(folder / "arrays.h5", "w") as file:
        file.update({f"datasets/{name}": table[name] for name in table})
    lists = (f'"{name}": {table[name].to_json(orient="values")}' for name in table)
    (folder / "lists.json").write_text("{" + ", ".join(lists) + "}", encoding="utf-8")


def write_wide_files(folder: Path, rows: int) -> None:
    """Write tables with as many own columns as are carried, half integers and half floats."""
    rng = np.random.default_rng(1)
    bits = {name: rng.integers(0, 2, rows, np.uint8) for name in BITS}
    attempts = {f"attempts_{at}": rng.geometric(0.01, rows) for at in range(OWN_PER_NODE)}
    waits = {f"wait_{at}": rng.exponential(0.1, rows).round(6) for at in range(OWN_PER_NODE)}
    table = pd.DataFrame({"id": np.arange(rows), **bits, **attempts, **waits})
    table[["id", *BITS, "wait_0"]].to_csv(folder / "one_own.csv", index=False)
    table.to_csv(folder / "wide.csv", index=False)
    table[["id", *BITS[:2], *attempts]].to_csv(folder / "wide_alice.csv", index=False)
    bob = table[["id", *BITS[2:], *waits]].sample(frac=1, random_state=1)
    bob.to_csv(folder / "wide_bob.csv", index=False)
    with h5py.File(folder / "wide.h5", "w") as file:
        file.update({f"datasets/{name}": table[name] for name in table})


def streamed(table: Table) -> int:
    return sum(map(len, table.batches()))


CASES: dict[str, Callable[[Path], int]] = {
    "pandas.read_csv, no checks": lambda folder: len(pd.read_csv(folder / "triplets.csv")),
    "CSV, rising ids": lambda folder: streamed(open_table(folder / "triplets.csv")),
    "CSV, shuffled ids": lambda folder: streamed(open_table(folder / "shuffled.csv")),
    "Two nodes, one shuffled": lambda folder: streamed(
        join_tables(folder / "alice.csv", folder / "bob.csv")
    ),
    "Stim 01": lambda folder: streamed(open_table(folder / "shots.01", bit_order=BITS)),
    "HDF5 of another program": lambda folder: streamed(open_table(folder / "arrays.h5")),
    "JSON, a list a column": lambda folder: streamed(open_table(folder / "lists.json")),
    "CSV, 1 own column": lambda folder: streamed(open_table(folder / "one_own.csv")),
    "CSV, 32 own columns": lambda folder: streamed(open_table(folder / "wide.csv")),
    "Two nodes, 32 own columns": lambda folder: streamed(
        join_tables(folder / "wide_alice.csv", folder / "wide_bob.csv")
    ),
    "HDF5, 32 own columns": lambda folder: streamed(open_table(folder / "wide.h5")),
    "Imports alone": lambda folder: 0,
}


def run_case(name: str, folder: Path, results: Connection) -> None:
    start_s = time.perf_counter()
    rows = CASES[name](folder)
    results.send((rows, time.perf_counter() - start_s))


def measure(name: str, folder: Path) -> tuple[int, float, int]:
    """Run a case in a fresh process. Return its rows, seconds and peak resident bytes."""
    context = multiprocessing.get_context("spawn")
    receiver, sender = context.Pipe(duplex=False)
    child = context.Process(target=run_case, args=(name, folder, sender))
    child.start()
    sender.close()
    watched, peak_bytes = psutil.Process(child.pid), 0
    while not receiver.poll(0.005):
        with suppress(psutil.NoSuchProcess):
            peak_bytes = max(peak_bytes, watched.memory_info().rss)
    rows, seconds = receiver.recv()
    child.join()
    return rows, seconds, peak_bytes


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        size = int(sys.argv[1]) if len(sys.argv) > 1 else 10**7
        write_files(Path(folder), size)
        write_wide_files(Path(folder), size // ROWS_PER_WIDE_ROW)
        print(f"pandas {pd.__version__}, NumPy {np.__version__}")
        for name in CASES:
            rows, seconds, peak_bytes = measure(name, Path(folder))
            print(f"{name:28}{rows:12,} rows{seconds:7.1f} s{peak_bytes / 1e6:7.0f} MB")


if __name__ == "__main__":
    main()
