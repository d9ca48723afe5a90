"""The part of surface.py that lists what we write: JSON keys, columns and the page's routes."""

import contextlib
import csv
import http.client
import itertools
import json
import re
import threading
from concurrent.futures import Future, ThreadPoolExecutor
from pathlib import Path
from urllib.parse import urlsplit

from commands import call, eventually

NULL = "null"
STATION = """
instruments:
  alice: &node
    type: distimator.sim_backend.SimulatedDetector
    init: {source: {seed: 1, changes: [{start: 10000, q: [0.7, 0.1, 0.1, 0.1]}]}}
  bob: *node
"""
MIXED_STATION = """
instruments:
  alice: &node
    type: distimator.sim_backend.SimulatedDetector
    init: {source: {seed: 3, circuits: "double-zx+:2,single-y:1,direct:1"}}
  bob: *node
"""
# Each setting is so weak that it fits the ideal apparatus of the simulated run.
EVERY_NOISE_SETTING = """
alice:
  readout_z: [[0.998, 1], 0.999]
  readout_x: {confusion: [[0.999, 0.001], [0.001, 0.999]]}
  readout_kept: [0.999, 0.999]
  gate_error: {first: 0.0001, second: 0.0002}
  t1_s: [1, 2, 3]
  t2_s: 1
  wait_s: {double: [0.0002, 0.0001, 0], single: [0.0003, 0]}
bob:
  cnot_depolarizing: 0.001
  memory_depolarizing: [0.001, 0, 0]
  memory_dephasing: [0.001, 0, 0]
"""
JSON_COMMANDS = {
    "run": "run --station lab.yaml --triplets 8000 --out a.h5 --noise noise.yaml",
    "run, drifting": "run --station other.yaml --triplets 20000 --out b.h5",
    "analyze": "analyze a.h5 --ids 0:7000 --seconds 0:9 --rounds 1 --xx 90,10",
    "analyze, windows": "analyze a.h5 --window 4000",
    "analyze, pooled": "analyze a.h5 b.h5 --pool --noise noise.yaml",
    "plan": "plan --q 0.88,0.02,0.05,0.05 --precision 0.1 --rate 2 --rounds 1",
    "recover": "recover a.h5",
    "export": "export a.h5 --format json",
    "report": "report counts.csv",
    "check": "check a.h5 --pattern pattern.csv",
    "run, mixed": "run --station mixed.yaml --triplets 6000 --out c.h5",
    "analyze, noisy": "analyze c.h5 --noise every.yaml",
    "analyze, direct counts": "analyze --xx 930,70 --yy 95,905 --zz 900,100",
    "analyze, partial": "analyze --zz 900,100 --method anytime --precision 0.1",
    "analyze, missing file": "analyze counts.csv missing.h5",
    "compare": "compare a.h5 b.h5",
    "plan, circuits": "plan --q 0.88,0.02,0.05,0.05 --precision 0.2 --rate 2 --method exact "
    "--circuits double-zx:9,direct:1",
}
ROUTES = ("/", "/panels", "/status.json", "/favicon.ico")


def keys(value, path):
    """Yield the path and type of everything in a JSON value."""
    if value is None:
        yield path, NULL
    elif type(value) in (int, float):
        yield path, "number"
    else:
        yield path, type(value).__name__
    if isinstance(value, dict):
        for key, each in value.items():
            # Which raw outcomes a histogram lists depends on the data.
            name = f"{len(key)} bits" if re.fullmatch("[01]+", key) else key
            yield from keys(each, f"{path}.{name}")
    elif isinstance(value, list):
        for each in value:
            yield from keys(each, f"{path}[]")


def in_order(name, items):
    """Yield each item with its place, so that a later release may add others only at the end."""
    for place, item in enumerate(items):
        yield f"{name}, place {place}", item


def csv_header(path):
    with Path(path).open(encoding="utf-8", newline="") as stream:
        return next(csv.reader(stream))


def succeed(command):
    done = call(*command.split())
    assert done.code == 0, done.err
    return done.out


def json_keys():
    Path("lab.yaml").write_text(STATION)
    Path("other.yaml").write_text(STATION.replace("seed: 1", "seed: 2"))
    Path("mixed.yaml").write_text(MIXED_STATION)
    Path("noise.yaml").write_text("alice: {readout_z: [0.99, 0.99]}")
    Path("every.yaml").write_text(EVERY_NOISE_SETTING)
    Path("counts.csv").write_text("both,z_only,x_only,neither\n0,0,0,0\n")
    call("pattern", "pattern.csv")
    for name, command in JSON_COMMANDS.items():
        done = call(*command.split(), "--json")
        assert done.out, done.err
        printed = json.loads(done.out)
        yield f"{name}: exits with", done.code
        yield from ((f"{name}: has {key}", True) for key in printed)
        yield from keys(printed, f"{name}: ")
        # Which notes a result has may change, so their form is taken from whichever has one.
        for note in printed.get("notes", ()):
            yield from keys(note, "any note: ")
        for claim in printed.get("verdict", {}).get("claims", ()):
            yield f"some result claims {claim['name']}", True


def run_file_layout(path):
    """Yield what docs/reference/run-file.md promises to a script that has only h5py."""
    import h5py

    with h5py.File(path, "r") as file:
        for name in file.attrs:
            yield f"run file: attribute {name}", True
        for name in ("settings", "station", "versions", "events", "ended"):
            yield f"run file: /{name}", file[name].dtype.kind
        for name, column in file["triplets"].items():
            yield f"run file: /triplets/{name}", column.dtype.name
        for name in ("unmatched/alice", "unmatched/bob", "history"):
            for field in file[name].dtype.names:
                yield f"run file: /{name} has {field}", file[name].dtype[field].name
        yield from keys(json.loads(file["settings"][()]), "run file's settings: ")


def exports(path):
    import h5netcdf

    for out in ("rows.csv", "rows.json", "rows.nc"):
        succeed(f"export {path} --out {out}")
    yield from in_order("export, csv", csv_header("rows.csv"))
    exported = json.loads(Path("rows.json").read_text("utf-8"))
    for key in exported:
        yield f"export, json: has {key}", True
    for key in ("triplets", "segments"):
        yield from keys(exported[key], f"export, json: .{key}")
    with h5netcdf.File("rows.nc", "r") as file:
        for name in file.attrs:
            yield f"export, netcdf: attribute {name}", True
        for name, variable in file.variables.items():
            yield f"export, netcdf: variable {name}", variable.dtype.name
        for name in file.variables["circuit"].attrs:
            yield f"export, netcdf: circuit has {name}", True


def files():
    from distimator.storage import RunFile

    Path("mixed.yaml").write_text(MIXED_STATION)
    succeed("run --station mixed.yaml --triplets 1000 --out run.h5")
    yield from run_file_layout("run.h5")
    yield from exports("run.h5")
    for name in RunFile("run.h5").to_pandas():
        yield f"RunFile.to_pandas has {name}", True
    succeed("analyze run.h5 --csv results.csv")
    yield from in_order("analyze --csv", csv_header("results.csv"))
    for file in map(Path, json.loads(succeed("report run.h5 --json"))["files"]):
        yield f"report writes {file.as_posix()}", True
        if file.suffix == ".csv":
            for name in csv_header(file):
                yield f"report: {file.name} has {name}", True


def record_troubles(path):
    """Record a run with an outage that is over, a stuck detector, a note, a pause and a segment."""
    from distimator.acquisition import Recorder
    from distimator.drivers import CoincidenceChannel, Outcomes, PushDetector
    from distimator.storage import RunFile

    detectors = PushDetector("alice"), PushDetector("bob")
    channel = CoincidenceChannel("channel", *detectors)
    ids = itertools.count()

    def push_until(condition):
        """Rows keep coming, so that a busy recorder cannot miss the end of an outage."""

        def push_and_look():
            batch = Outcomes(id=[next(ids) for _ in range(20)], z=[0] * 20, x=[0] * 20)
            for detector in detectors:
                detector.push(batch)
            return condition()

        eventually(push_and_look)

    with Recorder(channel, path, notes=["a note"], silent_after_s=0.1) as recorder:
        eventually(lambda: recorder.progress.episodes)
        push_until(lambda: recorder.progress.episodes[0].end_unix_s)
        push_until(lambda: recorder.progress.stored > 200)
        recorder.pause()
        recorder.begin_segment("after the pause")
        push_until(lambda: RunFile(path).segments[-1].name == "after the pause")
    for instrument in (channel, *detectors):
        instrument.close()


def fetch(url, route):
    connection = http.client.HTTPConnection("127.0.0.1", urlsplit(url).port, timeout=60)
    with contextlib.closing(connection):
        connection.request("GET", route)
        response = connection.getresponse()
        return response.status, response.headers.get_content_type(), response.read()


def answers_of_the_page(path):
    from distimator.monitor import serve_page

    url, done = Future(), threading.Event()
    with ThreadPoolExecutor() as threads:
        server = threads.submit(
            serve_page, path, on_listening=url.set_result, should_stop=done.is_set
        )
        try:
            return {route: fetch(url.result(timeout=60), route) for route in ROUTES}
        finally:
            done.set()
            server.result()


def monitoring():
    from distimator.storage import RunFile

    record_troubles("run.h5")
    # The order of the events depends on timing.
    for event in sorted(RunFile("run.h5").events, key=lambda event: event["kind"]):
        for key in event:
            yield f"the event {event['kind']} has {key}", True
    answers = answers_of_the_page("run.h5")
    for route, (code, content_type, _) in answers.items():
        yield f"GET {route}", f"{code} {content_type}"
    _, _, body = answers["/status.json"]
    status = json.loads(body)
    for key in status.pop("result"):
        yield f"/status.json: .result has {key}", True
    yield from keys(status, "/status.json: ")
