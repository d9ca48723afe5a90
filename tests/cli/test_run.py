import json
import os
import random
import signal
import subprocess
import sys

import h5py
import psutil
import pytest
from commands import COMMAND, ROOT, call, call_json, eventually, free_address, started
from runs import columns, count_by_hand, make_run, same_columns, stored

from distimator.storage import RunFile

SIMULATE = ["run", "--simulate", "--q", "0.8,0.11,0.06,0.03", "--seed", 1]


@pytest.fixture
def path(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return tmp_path / "run.h5"


def station(path, kind="distimator.sim_backend.SimulatedDetector", **bob):
    """Local detectors need no node processes, which take seconds to start."""
    inits = {"alice": {"rate": 20_000}, "bob": {"rate": 20_000, **bob}}
    instruments = {side: {"type": kind, "init": init} for side, init in inits.items()}
    path.with_name("lab.yaml").write_text(json.dumps({"instruments": instruments}))
    return "run", "--station", "lab.yaml"


def gone(processes):
    def ended(process):
        try:
            return process.status() == psutil.STATUS_ZOMBIE
        except psutil.NoSuchProcess:
            return True

    return all(map(ended, processes))


def test_live_offline_and_plain_h5py_counts_are_identical(path):
    with started(*SIMULATE, "--triplets", "2e4", "--json", stderr=subprocess.PIPE) as run:
        out, err = run.communicate()
    (file,) = path.parent.iterdir()
    live = json.loads(out)
    assert (run.returncode, live["simulated"], live["method"], live["triplets"]) == (
        0,
        True,
        "exact",
        20_000,
    )
    assert live == call_json("analyze", file)
    assert live["counts"] == count_by_hand(columns(file))
    assert "\x1b" not in err
    make_run(path, 20_000)
    assert same_columns(columns(file), columns(path))


@pytest.mark.posix
@pytest.mark.parametrize(
    ("number", "reason", "rate"),
    [
        (signal.SIGINT, "interrupted", 0),
        (getattr(signal, "SIGHUP", 0), "terminated", 300),
    ],
)
def test_a_signal_closes_the_file_and_still_prints_the_result(path, number, reason, rate):
    moment = random.Random(number + rate).randrange(1, 2_000_000 if rate == 0 else 200)
    with started(*SIMULATE, "--rate", rate, "--out", path, "--json", start_new_session=True) as run:
        eventually(lambda: stored(path) > moment)
        nodes = psutil.Process(run.pid).children()
        os.killpg(run.pid, number)  # as a terminal does
        result = json.loads(run.communicate()[0])
    assert (run.returncode, result["ended"], result["method"]) == (0, reason, "anytime")
    assert (columns(path)["id"] == range(result["triplets"])).all()
    assert (len(nodes), gone(nodes)) == (2, True)


@pytest.mark.posix
def test_a_killed_run_is_read_recovered_and_resumed(path):
    arguments = [*SIMULATE, "--rate", 200_000, "--triplets", 900_000, "--out", path]
    with started(*arguments) as run:
        acknowledged = eventually(lambda: stored(path))
        nodes = psutil.Process(run.pid).children()
        run.kill()
    eventually(lambda: gone(nodes))
    with pytest.raises(OSError, match="already open"):
        h5py.File(path, "r")
    killed = call_json("analyze", path)
    assert acknowledged <= killed["triplets"] < 900_000

    die_before_the_rename = (
        "import os, pathlib, sys; from distimator.storage import recover;"
        "pathlib.Path.replace = lambda *_: os.kill(os.getpid(), 9); recover(sys.argv[1])"
    )
    assert subprocess.run([sys.executable, "-c", die_before_the_rename, path]).returncode == -9
    assert call_json("analyze", path) == killed
    assert call_json("recover", path)["recovered"]
    assert count_by_hand(columns(path)) == killed["counts"]

    assert "seed was 1" in call(*arguments, "--resume", "--seed", 2).err
    assert call_json(*arguments, "--resume")["method"] == "exact"
    make_run("calm.h5", 900_000, rate=200_000_000)
    resumed, calm = columns(path), columns("calm.h5")
    assert all((resumed[name] == calm[name]).all() for name in calm if "time" not in name)


@pytest.mark.posix
def test_frozen_and_killed_readers_cost_the_writer_nothing(path):
    reader = (
        "import h5py, sys; f = h5py.File(sys.argv[1], 'r', swmr=True, locking=False);"
        "print(flush=True); input()"
    )
    with started(*station(path), "--out", path) as run:
        for number in (signal.SIGSTOP, signal.SIGKILL):
            before = eventually(lambda: stored(path))
            with subprocess.Popen(
                [sys.executable, "-c", reader, path], stdin=subprocess.PIPE, stdout=subprocess.PIPE
            ) as viewer:
                assert viewer.stdout.readline() == b"\n"
                viewer.send_signal(number)
                eventually(lambda before=before: stored(path) > before + 5000)
                viewer.kill()
        run.terminate()
        assert run.wait() == 0
    assert (columns(path)["id"] == range(stored(path))).all()


@pytest.mark.posix
def test_a_terminal_gets_the_live_view_with_text_as_text(path):
    import pty

    ours, theirs = pty.openpty()
    environment = {**os.environ, "TERM": "xterm", "COLUMNS": "150"}
    options = ["--out", "[red]\x1b]0;x.h5", "--note", "[b]lamp off", "--triplets", 10**7]
    command = station(path, faults={"stuck_z": 900})
    with started(*command, *options, "--details", stderr=theirs, env=environment) as run:
        os.close(theirs)
        screen = b""
        while b"ALARM stuck_detector" not in screen:
            screen += os.read(ours, 4096)
        run.terminate()
        try:
            while chunk := os.read(ours, 4096):
                screen += chunk
        except OSError:
            os.close(ours)
        final = run.communicate()[0]
    for shown in (
        "SIMULATED",
        "[red]\\x1b]0;x.h5",
        " trials at ",
        "0 unmatched",
        "psi-",
        "Note: [b]lamp off",
        "void",
        "━",
    ):
        assert shown in screen.decode()
    assert "\x1b]0;" not in screen.decode() + final


@pytest.mark.posix
def test_nodes_from_the_command_line_with_keys_and_one_killed_on_the_way(path):
    assert call("keys", "keys").code == 0
    addresses = {"alice": free_address(), "bob": free_address()}

    def node(side):
        keys = ["--key", f"keys/{side}.key_secret", "--allow", "keys/recorder.key"]
        return started(
            "node",
            *SIMULATE[1:],
            "--side",
            side,
            "--rate",
            10_000,
            "--bind",
            addresses[side],
            *keys,
        )

    recorder = [
        "run",
        "--key",
        "keys/recorder.key_secret",
        "--triplets",
        40_000,
        "--out",
        path,
        "--connect-timeout",
        60,
    ]
    for side, address in addresses.items():
        recorder += [f"--{side}", address, f"--{side}-key", f"keys/{side}.key"]
    with node("alice") as alice, started(*recorder) as run:
        with node("bob"):
            eventually(lambda: stored(path))
        with node("bob"):
            assert run.wait(90) == 0
        alice.terminate()
        assert alice.wait() == 0
    assert count_by_hand(columns(path)) == make_run("calm.h5", 40_000).to_dict()["counts"]
    assert RunFile(path).header.simulated


@pytest.mark.posix
def test_after_random_kills_and_freezes_the_file_equals_an_undisturbed_run():
    command = [sys.executable, ROOT / "benchmarks/chaos.py", "--faults", "8", "--seed", "1"]
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    for expected in ("identical", "kill recorder", "kill alice", "kill bob", "freeze"):
        assert expected in done.stdout


@pytest.mark.posix
def test_a_labs_run_outlives_its_terminal_and_stops_although_an_adapter_hangs(path):
    import pty

    (path.parent / "lab.py").write_text(
        "import pathlib, time\n"
        "from distimator.sim_backend import SimulatedDetector\n"
        "class Hanging(SimulatedDetector):\n"
        "    def read(self, *, timeout_s):\n"
        "        if pathlib.Path('hang').exists():\n"
        "            pathlib.Path('hung').touch()\n"
        "            time.sleep(1000)\n"
        "        return super().read(timeout_s=timeout_s)\n"
    )
    ours, theirs = pty.openpty()
    with started(*station(path, "lab.Hanging"), "--out", path, stdout=theirs, stderr=theirs) as run:
        os.close(theirs)
        eventually(lambda: stored(path))
        os.close(ours)
        run.send_signal(signal.SIGHUP)
        before = stored(path)
        eventually(lambda: stored(path) > before + 2000)
        (path.parent / "hang").touch()
        eventually((path.parent / "hung").exists)
        run.terminate()
        assert run.wait(60) == 0
    assert (RunFile(path).progress.ended, len(columns(path)["id"])) == ("terminated", stored(path))


@pytest.mark.posix
def test_a_driver_that_hangs_at_start_up_can_be_interrupted(path):
    (path.parent / "lab.py").write_text(
        "import time\nopen('hung', 'w').close()\ntime.sleep(1000)\n"
    )
    with started(*station(path, "lab.Hanging"), "--out", path) as run:
        eventually((path.parent / "hung").exists)
        run.terminate()
        assert (run.wait(60), path.exists()) == (130, False)


def test_the_circuit_and_the_steady_window_reach_the_file(path):
    options = ["--circuit", "single-y", "--steady-over", 200, "--triplets", 500, "--out", path]
    assert call_json(*station(path), *options)["circuits"] == {"single-y": 500}
    assert (set(columns(path)["circuit"]), RunFile(path).steady_over) == ({8}, 200)


@pytest.mark.parametrize("flag", ["--min-free-mb", "--silent-after"])
@pytest.mark.parametrize("value", ["nan", "-1"])
def test_a_limit_that_is_no_number_is_refused(path, flag, value):
    done = call(*SIMULATE, f"{flag}={value}")
    assert (done.code, flag in done.err, list(path.parent.iterdir())) == (2, True, [])


def test_a_lab_folder_with_its_own_drivers_runs_a_station_file(path):
    (path.parent / "drivers").mkdir()
    (path.parent / "drivers/__init__.py").write_text(
        "from distimator.sim_backend import SimulatedDetector\n"
        "class Ours(SimulatedDetector):\n"
        "    print('a chatty driver')\n"
    )
    (path.parent / "lab.yaml").write_text(
        "instruments:\n  alice: {type: drivers.Ours}\n  bob: {type: drivers.Ours}\n"
    )
    done = subprocess.run(
        [*COMMAND, "run", "--station", "lab.yaml", "--triplets", "500", "--json"],
        capture_output=True,
    )
    assert json.loads(done.stdout)["triplets"] == 500
