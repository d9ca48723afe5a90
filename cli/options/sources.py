"""Builds the channel that ``run`` records from. Only here do hardware and simulator differ."""

import argparse
import contextlib
import secrets
from typing import Any

from distimator.acquisition import RemoteDetector
from distimator.core import SIDES, InputError
from distimator.drivers import CoincidenceChannel, Detector
from distimator.sim_backend import ReplayDetector, SimulatedBench
from distimator.storage import RunFile

from .nodes import remote
from .simulation import DEMO_RATE, fault_settings, source_settings
from .stations import channel_of, close_instruments


def open_channel(
    options: argparse.Namespace, held: contextlib.ExitStack
) -> tuple[CoincidenceChannel, dict[str, Any]]:
    """Return the channel, and the settings that its source suggests. ``held`` closes them."""
    held.callback(close_instruments)
    pairing = {
        name: value
        for name in ("pair_by", "window_ps", "reorder_window")
        if (value := getattr(options, name)) is not None
    }
    defaults = {}
    detectors: list[Detector]
    if options.station:
        found = channel_of(options.station, options.define)
        if isinstance(found, CoincidenceChannel):
            if pairing:
                raise InputError(f"{options.station} has its own channel; set the pairing there")
            return found, {}
        detectors = list(found)
    elif options.replay:
        run = RunFile(options.replay)
        kept = ("noise", "target", "steady_over", "circuits")
        defaults = {name: getattr(run, name) for name in kept}
        detectors = [ReplayDetector(side, options.replay, speed=options.speed) for side in SIDES]
    elif options.simulate:
        addresses = held.enter_context(_bench(options)).addresses
        detectors = [RemoteDetector(side, addresses[side]) for side in SIDES]
    else:
        detectors = [remote(side, options) for side in SIDES]
    return CoincidenceChannel("channel", detectors[0], detectors[1], **pairing), defaults


def _bench(options: argparse.Namespace) -> SimulatedBench:
    # Flat out, a run that no size ends would fill the disk.
    sized = any(
        each is not None for each in (options.triplets, options.precision, options.fidelity)
    )
    seed, rate, positions = secrets.randbelow(2**32), 0.0 if sized else DEMO_RATE, None
    if options.resume:
        run = RunFile(options.out)
        earlier = run.header.settings.get("simulation", {}).get("alice", {})
        if "source" not in earlier:
            raise InputError(f"{options.out} was not recorded from the simulator")
        seed, rate, positions = (
            earlier["source"].get("seed", 0),
            earlier["rate"],
            run.checkpoint.nodes,
        )
    return SimulatedBench(
        source=source_settings(options, seed),
        rate=rate if options.rate is None else options.rate,
        faults=fault_settings(options),
        positions=positions,
    )
