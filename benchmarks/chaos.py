"""Kills, freezes and restarts two nodes and a recorder, then compares with an undisturbed run.

    python benchmarks/chaos.py --faults 200 --seed 1 [--namespaces] [--circuit five-pair]
    python benchmarks/chaos.py --power-cuts 10000 --seed 1

With --namespaces (Linux, as root) each process has a network of its own, the links use CURVE keys,
and cutting a link is one of the faults. With a circuit from tape.py, a node lists its definitions
in a random order at each start. With --power-cuts it simulates those instead; see power_cuts.py.
"""

import argparse
import collections
import contextlib
import json
import os
import random
import socket
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import h5py
import numpy as np
import power_cuts
import psutil
from tape import DEFINE, ROW, WIPED, check_every_bit, check_own_values, make_tapes, write_tapes

from distimator.acquisition import make_keys
from distimator.storage import RunFile

SIDES = ("alice", "bob")
ROWS_A_FAULT = 20_000
PATIENCE_S = 120
IMPORTED_FROM = (str(Path(__file__).resolve().parent), os.environ.get("PYTHONPATH"))


class Loopback:
    def __init__(self):
        with socket.socket() as first, socket.socket() as second:
            for each in (first, second):
                each.bind(("127.0.0.1", 0))
            ports = first.getsockname()[1], second.getsockname()[1]
        self.addresses = {s: f"tcp://127.0.0.1:{p}" for s, p in zip(SIDES, ports, strict=True)}

    def prefix(self, name):
        return []


class Namespaces:
    """The recorder's network has a cable to each node's, and none to anywhere else."""

    def __init__(self, held):
        self.addresses = {side: f"tcp://10.77.{k}.2:5555" for k, side in enumerate(SIDES)}
        for name in (*SIDES, "recorder"):
            subprocess.run(["ip", "netns", "add", self._space(name)], check=True)
            held.callback(subprocess.run, ["ip", "netns", "delete", self._space(name)])
        for k, side in enumerate(SIDES):
            self._ip(
                "recorder", f"link add {side} type veth peer name lab netns {self._space(side)}"
            )
            for name, device, host in (("recorder", side, 1), (side, "lab", 2)):
                self._ip(name, f"address add 10.77.{k}.{host}/24 dev {device}")
                self._ip(name, f"link set {device} up")

    def prefix(self, name):
        return ["ip", "netns", "exec", self._space(name)]

    def set_link(self, side, state):
        self._ip("recorder", f"link set {side} {state}")

    def _space(self, name):
        return f"distimator-{os.getpid()}-{name}"

    def _ip(self, name, command):
        subprocess.run(["ip", "-n", self._space(name), *command.split()], check=True)


class Lab:
    def __init__(self, folder, tapes, options, network, held):
        folder.mkdir()
        write_tapes(folder, tapes)
        self.defines, self.choice = options.circuit in DEFINE, random.Random(options.seed)
        self.folder, self.network, self.out = folder, network, folder / "run.h5"
        self.gate = np.memmap(folder / "gate", "<u8", "r+")
        self.keyed = isinstance(network, Namespaces)
        make_keys(folder)
        for side in SIDES:
            station = {
                "instruments": {side: {"type": "tape.Tape", "init": {"folder": str(folder)}}}
            }
            (folder / f"{side}.yaml").write_text(json.dumps(station))
        self.processes = {}
        held.callback(lambda: [self.kill(name) for name in self.processes])
        for name in (*SIDES, "recorder"):
            self.start(name)

    def start(self, name):
        addresses = self.network.addresses
        if name == "recorder":
            command = f"run --alice {addresses['alice']} --bob {addresses['bob']} --out run.h5"
            command += f" --connect-timeout {PATIENCE_S}" + " --resume" * self.out.exists()
            keys = " --key recorder.key_secret --alice-key alice.key --bob-key bob.key"
        else:
            command = f"node --station {name}.yaml --bind {addresses[name]}"
            if self.defines:
                shuffled = dict(self.choice.sample(list(DEFINE.items()), len(DEFINE)))
                (self.folder / f"{name}.json").write_text(json.dumps(shuffled))
                command += f" --define {name}.json"
            keys = f" --key {name}.key_secret --allow recorder.key"
        with (self.folder / f"{name}.log").open("w") as log:
            self.processes[name] = psutil.Popen(
                [
                    *self.network.prefix(name),
                    sys.executable,
                    "-m",
                    "distimator.cli",
                    *(command + keys * self.keyed).split(),
                ],
                cwd=self.folder,
                env={**os.environ, "PYTHONPATH": os.pathsep.join(filter(None, IMPORTED_FROM))},
                stdout=log,
                stderr=log,
            )

    def kill(self, name):
        if self.processes[name].poll() is None:
            self.processes[name].kill()
        self.processes[name].wait()

    def stored(self):
        return len(RunFile(self.out)) if self.out.exists() else 0

    def flow(self, seconds, limit):
        """Let rows out for a while, so that every fault lands on a run in motion."""
        deadline = time.monotonic() + seconds
        while time.monotonic() < deadline:
            self.gate[0] += min(100, max(1, (limit - int(self.gate[0])) // 100))
            for name, process in self.processes.items():
                if process.poll() is not None:
                    raise SystemExit(f"{name} exited: {(self.folder / f'{name}.log').read_text()}")
            time.sleep(0.01)

    def await_progress(self, limit):
        before, deadline = self.stored(), time.monotonic() + PATIENCE_S
        while self.stored() == before:
            self.flow(0.1, limit)
            if time.monotonic() > deadline:
                raise SystemExit("the run did not come back")

    def finish(self):
        self.gate[0] = 2**62
        if self.processes["recorder"].wait(PATIENCE_S):
            raise SystemExit((self.folder / "recorder.log").read_text())
        for name in SIDES:
            self.kill(name)
        with h5py.File(self.out, "r") as file:
            return {f"{g}/{n}": file[g][n][:] for g in ("triplets", "unmatched") for n in file[g]}


def disturb(lab, faults, choice):
    done = collections.Counter()
    for fault in range(faults):
        limit = (fault + 1) * ROWS_A_FAULT
        if fault == 0 or choice.random() < 0.7:  # the rest land on start-up and recovery
            lab.await_progress(limit)
        lab.flow(choice.uniform(0, 0.6), limit)
        kind = choice.choice(["kill", "kill", "freeze", *["cut"] * lab.keyed])
        name = choice.choice(SIDES if kind == "cut" else [*SIDES, "recorder", "recorder"])
        if kind == "kill":
            lab.kill(name)
            lab.start(name)
        elif kind == "freeze":
            lab.processes[name].suspend()
            lab.flow(choice.uniform(0.1, 3), limit)
            lab.processes[name].resume()
        else:
            lab.network.set_link(name, "down")
            lab.flow(choice.uniform(1, 15), limit)
            lab.network.set_link(name, "up")
        done[f"{kind} {name}"] += 1
    return done


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--faults", type=int, default=200)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--namespaces", action="store_true")
    parser.add_argument("--circuit", default="double-zx", choices=["double-zx", *DEFINE])
    parser.add_argument("--power-cuts", type=int, metavar="N")
    options = parser.parse_args()
    if options.power_cuts:
        power_cuts.main(options.power_cuts, options.seed)
        return
    tapes = make_tapes((options.faults + 2) * ROWS_A_FAULT, options.seed, options.circuit)
    with contextlib.ExitStack() as held:
        folder = Path(held.enter_context(tempfile.TemporaryDirectory()))
        calm = Lab(folder / "calm", tapes, options, Loopback(), held).finish()
        network = Namespaces(held) if options.namespaces else Loopback()
        lab = Lab(folder / "chaos", tapes, options, network, held)
        done = disturb(lab, options.faults, random.Random(options.seed))
        disturbed = lab.finish()
        check_every_bit(disturbed, RunFile(lab.out).catalogue, tapes)
        wiped = np.mean(np.fromfile(lab.folder / "alice.tape", ROW)["z"] == WIPED)
    print(", ".join(f"{count} × {fault}" for fault, count in sorted(done.items())))
    if differing := [name for name in calm if calm[name].tobytes() != disturbed[name].tobytes()]:
        raise SystemExit(f"DIFFERENT: {', '.join(differing)}")
    check_own_values(disturbed)
    alone = sum(len(calm[f"unmatched/{side}"]) for side in SIDES)
    print(f"identical: {len(calm['triplets/id']):,} trials and {alone:,} unmatched rows")
    print("each has every bit and herald of its tape, and the own values that follow from its id")
    print(f"{wiped:.0%} of the tape was wiped during the run")


if __name__ == "__main__":
    main()
