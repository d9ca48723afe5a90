"""Two simulated nodes in processes of their own, reached over ZeroMQ as hardware would be."""

import contextlib
import json
import subprocess
import sys
import tempfile
import uuid
from collections.abc import Mapping
from dataclasses import asdict
from typing import Any, Self

from distimator.acquisition import RemoteDetector
from distimator.core import SIDES, InputError
from distimator.drivers import CoincidenceChannel
from distimator.estimator import Catalogue
from distimator.storage import NodePosition, to_json

_EXIT_S = 3.0


class SimulatedBench:
    """Starts both nodes on free loopback ports. They end with this process, however it ends.

    Args:
        source: The arguments of :class:`Source`, as plain data. Its ``define`` may be a file.
        rate: Trials a second; 0 is as fast as they are read.
        faults: The faults of each side that has any.
        positions: Where each node begins, to resume a run.
        reports_circuit: Whether the rows name their circuit, if ``source`` has ``circuits``.
    """

    def __init__(
        self,
        *,
        source: Mapping[str, Any] | None = None,
        rate: float = 0.0,
        faults: Mapping[str, Mapping[str, float]] | None = None,
        positions: Mapping[str, NodePosition] | None = None,
        reports_circuit: bool = True,
    ) -> None:
        if unknown := set(faults or ()) - set(SIDES):
            raise InputError(f"faults belong to alice or bob, got {min(unknown)!r}")
        self._held = contextlib.ExitStack()
        self._processes: dict[str, subprocess.Popen[str]] = {}
        self._addresses: dict[str, str] = {}
        self._channel: CoincidenceChannel | None = None
        self._catalogue = Catalogue.of((source or {}).get("define"))
        if source and source.get("define") is not None:
            source = {**source, "define": self._catalogue.to_dict()}
        shared = {"source": source, "rate": rate, "reports_circuit": reports_circuit}
        try:
            for side in SIDES:
                detector = {**shared, "faults": (faults or {}).get(side)}
                position = asdict((positions or {}).get(side, NodePosition()))
                self._start(side, {"side": side, "detector": detector, "position": position})
        except BaseException:
            self.close()
            raise

    @property
    def addresses(self) -> dict[str, str]:
        """Each side's address. The first look waits until both nodes listen."""
        for side, process in self._processes.items():
            if side not in self._addresses:
                assert process.stdout is not None
                report = json.loads(process.stdout.readline() or "{}")
                if "error" in report:
                    raise InputError(report["error"])
                if "address" not in report:
                    raise RuntimeError(
                        f"the simulated node {side} exited with code {process.wait()}"
                    )
                self._addresses[side] = report["address"]
        return dict(self._addresses)

    def channel(self) -> CoincidenceChannel:
        """Return a channel that reads both nodes. It closes with the bench."""
        if self._channel is None:
            # QCoDeS names are global, and the lab's may be alice and bob.
            suffix = uuid.uuid4().hex[:6]
            alice, bob = (RemoteDetector(f"{s}_{suffix}", a) for s, a in self.addresses.items())
            self._channel = CoincidenceChannel(
                f"channel_{suffix}", alice, bob, define=self._catalogue
            )
            for instrument in (alice, bob, self._channel):
                self._held.callback(instrument.close)
        return self._channel

    def close(self) -> None:
        for process in self._processes.values():
            assert process.stdin is not None
            with contextlib.suppress(OSError):
                process.stdin.close()
        for process in self._processes.values():
            try:
                process.wait(_EXIT_S if self._addresses else 0)
            except subprocess.TimeoutExpired:
                process.kill()
        self._held.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _start(self, side: str, settings: dict[str, Any]) -> None:
        folder = self._held.enter_context(tempfile.TemporaryDirectory(prefix="distimator-"))
        process = subprocess.Popen(
            # -P keeps a lab's own files in the working folder from shadowing anything.
            [sys.executable, "-P", "-m", "distimator.sim_backend.bench.node_process"],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            text=True,
            start_new_session=True,  # Ctrl-C is for the recorder, which needs its nodes to finish
        )
        self._processes[side] = self._held.enter_context(process)
        assert process.stdin is not None
        print(to_json({**settings, "folder": folder}), file=process.stdin, flush=True)
