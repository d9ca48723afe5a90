"""Speed and memory of recording and analysis, beside bare h5py and QCoDeS's dataset.

python benchmarks/pipeline.py [--triplets 1e7] [--long 1e8] [--only fast|slow|catch-up]
"""

import argparse
import contextlib
import json
import os
import sqlite3
import statistics
import subprocess
import sys
import tempfile
import time
import timeit
from pathlib import Path

import h5py
import numpy as np
import psutil
from chaos import SIDES, Loopback
from qcodes.dataset import Measurement, initialise_or_create_database_at, new_experiment

from distimator.acquisition import RemoteDetector, make_keys
from distimator.acquisition.node.spool_file import SpoolFile
from distimator.acquisition.node.spool_format import SpoolState, records_of
from distimator.drivers import Outcomes
from distimator.storage import RunFile, analyze
from distimator.storage.run_file.disk import make_durable

BLOCK = 65_536
BITS = ("alice_z", "alice_x", "bob_z", "bob_x", "frame", "circuit", "alice_kept", "bob_kept")
MIX = "double-zx:8,double-zx+:1,direct:1"
WEEKEND_ROWS = 350_000
COLUMNS = {"id": "u8", **dict.fromkeys(BITS, "u1"), "alice_time_ps": "i8", "bob_time_ps": "i8"}
ROWS = {name: (np.arange(BLOCK) % 2).astype(dtype) for name, dtype in COLUMNS.items()}


def start(command, folder, **options):
    quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    return psutil.Popen(
        [sys.executable, "-m", "distimator.cli", *command.split()], cwd=folder, **quiet | options
    )


def bare_h5py(folder, triplets):
    began = time.perf_counter()
    with h5py.File(folder / "bare.h5", "x") as file:
        datasets = {
            n: file.create_dataset(n, (0,), t, maxshape=(None,), chunks=(BLOCK,))
            for n, t in COLUMNS.items()
        }
        for row in range(0, triplets, BLOCK):
            for name, dataset in datasets.items():
                dataset.resize((row + BLOCK,))
                dataset[row:] = ROWS[name]
            file.flush()
            make_durable(file.id.get_vfd_handle())
    return triplets / (time.perf_counter() - began), 0


def qcodes_dataset(folder, triplets):
    initialise_or_create_database_at(folder / "peer.db")
    measurement = Measurement(exp=new_experiment("peer", "none"))
    rows = {"triplet" if name == "id" else name: ROWS[name] for name in ROWS}  # QCoDeS owns "id"
    for name in rows:
        measurement.register_custom_parameter(
            name, paramtype="array", setpoints=None if name == "triplet" else ["triplet"]
        )
    began = time.perf_counter()
    with contextlib.redirect_stdout(None), measurement.run() as saver:
        for _ in range(0, triplets, BLOCK):
            saver.add_result(*((name, column.copy()) for name, column in rows.items()))
    seconds = time.perf_counter() - began
    # QCoDeS only logs a failed write.
    assert saver.dataset.number_of_results == (len(rows) - 1) * len(range(0, triplets, BLOCK))
    return triplets / seconds, 0


def recorded(folder, command, nodes=()):
    """Return the rate while recording, and the most memory that any process used, in MB."""
    recorder, peak = start(f"run {command} --out run.h5", folder), 0
    while recorder.poll() is None:
        with contextlib.suppress(psutil.Error):
            peak = max(
                peak, *(p.memory_info().rss for p in (recorder, *nodes, *recorder.children()))
            )
        time.sleep(0.1)
    progress = RunFile(folder / "run.h5").progress
    assert progress.ended == "triplets", progress
    return progress.stored / progress.elapsed_s, peak / 1e6


def pipeline(folder, triplets, options=""):
    return recorded(folder, f"--simulate --seed 1 --rate 0 --triplets {triplets} {options}")


def mixed(folder, triplets):
    return pipeline(folder, triplets, f"--circuits {MIX}")


def with_waits(folder, triplets):
    node = {"t2_s": 1.0, "wait_s": [{"column": "wait"}, {"column": "wait"}, 0]}
    (folder / "noise.json").write_text(json.dumps({"alice": node, "bob": node}))
    return pipeline(folder, triplets, "--noise noise.json --draw wait=exponential:0.12")


def with_a_column(folder, triplets):
    return pipeline(folder, triplets, "--draw attempts=geometric:300")


def with_loss(folder, triplets):
    return pipeline(folder, triplets, "--fault alice:drop=0.01 --fault bob:drop=0.01")


def with_curve(folder, triplets):
    make_keys(folder)
    at = Loopback().addresses
    node = (
        "node --simulate --rate 0 --side {0} --bind {1} --key {0}.key_secret --allow recorder.key"
    )
    nodes = [start(node.format(side, at[side]), folder) for side in SIDES]
    keys = "--key recorder.key_secret --alice-key alice.key --bob-key bob.key"
    try:
        return recorded(
            folder, f"--alice {at['alice']} --bob {at['bob']} {keys} --triplets {triplets}", nodes
        )
    finally:
        for each in nodes:
            each.kill()
            each.wait()


def analysis(path, columns):
    def bare_read():
        with h5py.File(path, "r") as file:
            return [file["triplets"][name][:] for name in columns]

    # In turns, so that both meet the same machine.
    jobs = bare_read, lambda: analyze(path)
    seconds = np.median([[timeit.timeit(job, number=1) for job in jobs] for _ in range(9)], axis=0)
    process, peak = start(f"analyze {path.name}", path.parent), 0
    while process.poll() is None:
        with contextlib.suppress(psutil.Error):
            peak = max(peak, process.memory_info().rss)
        time.sleep(0.005)
    print(
        f"  analyze {seconds[1]:.3f} s, bare read {seconds[0]:.3f} s: "
        f"{seconds[1] / seconds[0]:.1f} times as long, {peak / 1e6:.0f} MB"
    )


def slow_run(folder, seconds=30):
    """At 2 triplets/s with the terminal view: processor time, bytes written, and delays."""
    import pty  # only this measurement needs a POSIX terminal
    import re

    ours, theirs = pty.openpty()
    os.set_blocking(ours, False)
    environment = {**os.environ, "TERM": "xterm", "COLUMNS": "100"}
    recorder = start("run --simulate --rate 2 --out run.h5", folder, stderr=theirs, env=environment)
    while not (folder / "run.h5").exists() or len(RunFile(folder / "run.h5")) < 8:
        with contextlib.suppress(BlockingIOError):
            os.read(ours, 1 << 16)
        time.sleep(0.1)
    processes = [recorder, *recorder.children()]
    used, began, on_screen = -sum(sum(p.cpu_times()[:2]) for p in processes), time.time(), {}
    written = [-p.io_counters().write_bytes for p in processes]
    while time.time() - began < seconds:
        with contextlib.suppress(BlockingIOError):
            for count in re.findall(rb"(\d+) trials at", os.read(ours, 1 << 16)):
                on_screen.setdefault(int(count), time.time())
        time.sleep(0.01)
    used += sum(sum(p.cpu_times()[:2]) for p in processes)
    written = [w + p.io_counters().write_bytes for w, p in zip(written, processes, strict=True)]
    recorder.terminate()
    recorder.wait()
    history = RunFile(folder / "run.h5").history()
    stored = sum(history[cell] for cell in ("both", "z_only", "x_only", "neither"))
    # The source is strictly periodic, and its quickest trial waited at most one node tick.
    lag = history["unix_s"] - stored / 2
    origin = lag.min() - 0.02
    screen = max(seen - count / 2 for count, seen in list(on_screen.items())[1:]) - origin
    print(
        f"2 triplets/s: {used / seconds:.1%} of a core; at worst on disk after "
        f"{lag[stored > 8].max() - origin:.2f} s and on screen after {screen:.2f} s"
    )
    recorder_kb, *nodes_kb = (each / (2 * seconds) / 1e3 for each in written)
    print(
        f"  written for each row: {max(nodes_kb):.0f} kB at a node, {recorder_kb:.0f} kB at the "
        f"recorder; a bare synced SQLite insert writes {bare_insert_kb(folder):.0f} kB"
    )


def bare_insert_kb(folder, rows=50):
    with contextlib.closing(sqlite3.connect(folder / "bare.db", isolation_level=None)) as db:
        db.execute("CREATE TABLE rows (row BLOB)")
        before = psutil.Process().io_counters().write_bytes
        for _ in range(rows):
            db.execute("INSERT INTO rows VALUES (?)", (bytes(21),))
        return (psutil.Process().io_counters().write_bytes - before) / rows / 1e3


def catch_up(folder):
    """Drain the spool of a weekend at 2 rows/s, at its worst: a record for every row."""
    state = SpoolState(head=WEEKEND_ROWS, next_id=WEEKEND_ROWS)
    zeros = np.zeros(WEEKEND_ROWS, np.uint8)
    rows = Outcomes(id=np.arange(WEEKEND_ROWS), z=zeros, x=zeros)
    with contextlib.closing(SpoolFile(folder / "spool", state)) as file:
        records = (next(records_of(rows[k : k + 1], k)) for k in range(WEEKEND_ROWS))
        file.write(state, records, free=False)
    with contextlib.closing(sqlite3.connect(folder / "spool")) as db:
        began = time.perf_counter()
        db.execute("SELECT * FROM batches").fetchall()
        bare_s = time.perf_counter() - began
    command = "node --simulate --side alice --rate 2 --spool spool --bind 127.0.0.1:* --json"
    node = start(command, folder, stdout=subprocess.PIPE)
    try:
        remote = RemoteDetector("remote", json.loads(node.stdout.readline())["address"])
        remote.claim("run", state.identity, 0)
        times, cursor, peak = [time.perf_counter()], 0, 0
        while cursor < WEEKEND_ROWS:
            cursor += len(remote.read(timeout_s=60))
            remote.commit(cursor)
            times.append(time.perf_counter())
            peak = max(peak, node.memory_info().rss)
        remote.close()
    finally:
        node.kill()
        node.wait()
    print(
        f"catching up on {WEEKEND_ROWS:,} single rows: {times[-1] - times[0]:.1f} s, at most "
        f"{np.diff(times).max():.2f} s for a read, {peak / 1e6:.0f} MB; a bare SQLite read takes "
        f"{bare_s:.1f} s"
    )


def measure(job, triplets, repeats):
    results = []
    for repeat in range(repeats):
        with tempfile.TemporaryDirectory() as folder:
            os.sync()
            results.append(job(Path(folder), triplets))
            if repeat == repeats - 1:
                rate, peak = statistics.median(r for r, _ in results), max(m for _, m in results)
                memory = f", {peak:.0f} MB" if peak else ""
                print(f"{job.__name__}, {triplets:.0e} trials: {rate / 1e6:.2f} million/s{memory}")
                own = {with_a_column: "alice_attempts", with_waits: "alice_wait"}
                if job in (pipeline, mixed):
                    analysis(Path(folder, "run.h5"), BITS if job is mixed else BITS[:5])
                elif job in own:
                    analysis(Path(folder, "run.h5"), (*BITS[:5], own[job]))
    return rate


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--triplets", type=float, default=1e7)
    parser.add_argument("--long", type=float, default=1e8, help="0 skips the long run")
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument("--only", choices=("fast", "slow", "catch-up"))
    options = parser.parse_args()
    if options.only in (None, "fast"):
        jobs = (bare_h5py, qcodes_dataset, pipeline, mixed, with_loss, with_curve)
        bare, dataset, ours, mix, *_ = (
            measure(job, int(options.triplets), options.repeats) for job in jobs
        )
        print(
            f"pipeline / bare h5py = {ours / bare:.2f}; mixed / bare h5py = {mix / bare:.2f}; "
            f"pipeline / QCoDeS = {ours / dataset:.1f}"
        )
        for job in (with_a_column, with_waits):
            measure(job, int(options.triplets) // 10, options.repeats)
        if options.long:
            measure(pipeline, int(options.long), 1)
    for name, job in (("slow", slow_run), ("catch-up", catch_up)):
        if options.only in (None, name):
            with tempfile.TemporaryDirectory() as folder:
                job(Path(folder))


if __name__ == "__main__":
    main()
