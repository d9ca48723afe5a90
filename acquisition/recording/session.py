"""Begins or resumes a run: checks the nodes, opens the file, and claims the nodes for it."""

import contextlib
import datetime
import importlib.metadata
import json
import platform
import time
import uuid
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import h5py
import zmq
from qcodes.station import Station

from distimator.core import InputError, Layout
from distimator.drivers import CoincidenceChannel, Detector, declared_layout
from distimator.estimator import (
    DOUBLE_ZX,
    STEADY_OVER,
    Catalogue,
    Noise,
    Tally,
    check_covers,
    circuit_shares,
    same_mix,
    wait_columns_among,
)
from distimator.storage import (
    Header,
    NodePosition,
    Progress,
    RunFile,
    RunWriter,
    free_mb,
    own_by_side,
    run_columns,
    to_json,
)

from ..wire import messages
from ..wire.beginning import begin_at_restart, first_positions, remotes
from ..wire.remote import RemoteDetector
from .circuits import circuit_to_record, every_circuit, share_with_detectors
from .options import RunOptions, stored_settings

_PACKAGES = ("distimator", "qcodes", "numpy", "scipy", "h5py", "pyzmq")
_NOT_RESUMABLE = {
    "ids_restarted": "its trial ids restarted",
    "damaged": "the record of where its nodes stood was damaged",
    "unknown": "distimator did not record it",
}


def open_run(
    channel: CoincidenceChannel,
    path: Path,
    options: RunOptions,
    *,
    min_free_mb: float,
) -> RunWriter:
    if closed := [each for each in (channel, *channel.detectors.values()) if each.closed]:
        raise InputError(f"a {type(closed[0]).__name__} of this channel is closed; make a new one")
    if path.parent.is_dir() and (free := free_mb(path)) < min_free_mb:
        raise OSError(f"the disk is nearly full: {path.parent} has {free:.0f} MB free")
    given = Catalogue.of(options.get("define"))
    resumed = _resumable(path) if options.get("resume") else None
    if resumed is None:
        RunWriter.refuse_existing(path)  # before waiting for any node
    share_with_detectors(channel, given, resumed)
    for detector in channel.detectors.values():
        detector.open_hardware()  # so that the snapshot has what the hardware says of itself
    statuses = _statuses(channel)
    settings = _settle_circuits(channel, options, given, resumed)
    if resumed is not None:
        return _resume_run(channel, resumed, settings)
    settings["steady_over"] = settings["steady_over"] or STEADY_OVER
    station, from_now = options.get("station") or Station.default, options.get("from_now", False)
    return _begin_run(channel, path, settings, statuses, station=station, from_now=from_now)


def _resumable(path: Path) -> RunFile:
    run = RunFile(path)
    if why := _NOT_RESUMABLE.get(run.progress.ended or ""):
        raise InputError(f"{path} cannot be resumed, because {why}; begin a new run")
    return run


def _settle_circuits(
    channel: CoincidenceChannel, options: RunOptions, given: Catalogue, resumed: RunFile | None
) -> dict[str, Any]:
    """Fix the channel's circuits, and return the run's settings, which may name some of them."""
    everyones = every_circuit(channel, given, resumed)
    settings = stored_settings(options, everyones)
    is_undeclared = resumed is None and "circuits" not in settings
    if is_undeclared and (mix := _simulators_own_mix(channel, everyones)):
        settings["circuits"] = mix
    names = list(settings.get("circuits") or ())
    if (circuit := options.get("circuit")) is not None:
        names.append(circuit)
    elif channel.circuit.get() != DOUBLE_ZX.name:  # That one may only be the default, and unused.
        names.append(channel.circuit.get())
    used = [circuit_to_record(name, everyones, resumed) for name in names]
    check_covers(Noise.from_dict(settings["noise"]), used)
    channel.check_carries(used)
    channel.use_catalogue(everyones if resumed is None else resumed.catalogue)
    if circuit is not None:
        channel.circuit.set(circuit)
    return settings


def _begin_run(
    channel: CoincidenceChannel,
    path: Path,
    settings: Mapping[str, Any],
    statuses: Mapping[str, messages.Message],
    *,
    station: Station | None,
    from_now: bool,
) -> RunWriter:
    nodes = first_positions(channel, statuses, from_now=from_now)
    own = {side: declared_layout(detector) for side, detector in channel.detectors.items()}
    columns = run_columns(own, channel.catalogue.row_columns)
    wait_columns_among(Noise.from_dict(settings["noise"]), columns["triplets"])
    instruments = [*channel.detectors.values(), channel]
    snapshot = station.snapshot(update=False) if station else {}
    snapshot["instruments"] = {
        **snapshot.get("instruments", {}),
        **{each.name: each.snapshot(update=False) for each in instruments},
    }
    header = Header(
        run_id=uuid.uuid4().hex,
        created=datetime.datetime.now().astimezone().isoformat(timespec="seconds"),
        simulated=any(detector.simulated for detector in channel.detectors.values()),
        settings=_all_settings(channel, settings),
        station=snapshot,
        columns=columns,
        catalogue=channel.catalogue,
        versions={
            **{name: importlib.metadata.version(name) for name in _PACKAGES},
            "python": platform.python_version(),
            "hdf5": h5py.version.hdf5_version,
            "zeromq": zmq.zmq_version(),
        },
    )
    progress = Progress(unix_s=time.time(), tally=Tally(target=settings["target"]))
    # The file comes first: a node claimed for a run that has no file could never be resumed.
    writer = RunWriter.create(path, header, progress, nodes)
    with contextlib.ExitStack() as undo:
        undo.callback(path.unlink)
        undo.callback(writer.close)
        for side, remote in remotes(channel).items():
            remote.claim(header.run_id, statuses[side]["spool"], nodes[side].cursor)
            undo.callback(remote.release)
        channel.begin(cursors={side: node.cursor for side, node in nodes.items()}, own=own)
        if not from_now:
            begin_at_restart(channel)
        undo.pop_all()
    if from_now:
        skipped = {side: s["head"] - s["committed"] for side, s in statuses.items()}
        writer.add_event("skipped", rows=skipped)
    return writer


def _resume_run(
    channel: CoincidenceChannel, run: RunFile, settings: Mapping[str, Any]
) -> RunWriter:
    _refuse_changes(run, _all_settings(channel, settings))
    _refuse_another_mix(run, settings.get("circuits", run.circuits))
    own = own_by_side(run.header.columns)
    _refuse_new_columns(run.path, own, channel)
    writer = RunWriter.reopen(run.path)
    saved = writer.checkpoint
    try:
        for side, detector in channel.detectors.items():
            node = saved.nodes.get(side, NodePosition())
            if isinstance(detector, RemoteDetector):
                detector.claim(run.header.run_id, node.spool or "", node.cursor)
            else:
                detector.continue_from(node.next_id)
        channel.begin(
            cursors={s: n.cursor for s, n in saved.nodes.items() if channel.detectors[s].can_wait},
            state=dict(saved.pairing),
            matched=saved.progress.stored,
            losses=saved.progress.losses,
            own=own,
        )
        if not saved.progress.stored and not any(node.next_id for node in saved.nodes.values()):
            begin_at_restart(channel)
    except BaseException:
        writer.close()
        raise
    return writer


def _statuses(channel: CoincidenceChannel) -> dict[str, messages.Message]:
    statuses = {side: remote.status() for side, remote in remotes(channel).items()}
    if len({status["spool"] for status in statuses.values()}) < len(statuses):
        raise InputError("alice and bob are the same node; give each its own address")
    for side, detector in channel.detectors.items():
        if (actual := _own_metadata(detector).get("side", side)) != side:
            raise InputError(f"the detector given as {side} says that it is {actual!r}")
    return statuses


def _own_metadata(detector: Detector) -> Mapping[str, Any]:
    if not isinstance(detector, RemoteDetector):
        return detector.metadata
    metadata = detector.metadata["node"].get("metadata")
    return metadata if isinstance(metadata, dict) else {}


def _simulators_own_mix(
    channel: CoincidenceChannel, catalogue: Catalogue
) -> dict[str, float] | None:
    alice, bob = (_own_metadata(each).get("drawn_with") for each in channel.detectors.values())
    return circuit_shares(alice, catalogue) if alice and alice == bob and len(alice) > 1 else None


def _all_settings(channel: CoincidenceChannel, settings: Mapping[str, Any]) -> dict[str, Any]:
    simulation = {
        side: _own_metadata(detector).get("simulation", {})
        for side, detector in channel.detectors.items()
        if detector.simulated
    }
    return {**settings, "channel": channel.settings, "simulation": simulation}


def _refuse_changes(run: RunFile, settings: Mapping[str, Any]) -> None:
    # The stop may change, and the bound then stays tuned as it was. The mix has its own check.
    left_out = {"precision": None, "circuits": None}
    wanted = {**settings, "steady_over": settings["steady_over"] or run.steady_over}
    if Noise.from_dict(settings["noise"]) in (run.noise, run.noise.calibrations[-1]):
        left_out["noise"] = None  # Its calibrations stay in force, whichever of them is named.
    now = _flattened(json.loads(to_json(wanted)) | left_out)
    before = _flattened({**run.header.settings, "steady_over": run.steady_over} | left_out)
    for name in {**before, **now}:
        # A simulator's definitions have been compared as circuits, and not as texts.
        if before.get(name) != now.get(name) and ".source.define" not in name:
            raise InputError(
                f"{run.path} was recorded with other settings: {name} was {before.get(name)}, "
                f"and is now {now.get(name)}"
            )


def _refuse_new_columns(path: Path, own: Mapping[str, Layout], channel: CoincidenceChannel) -> None:
    for side, detector in channel.detectors.items():
        if new := [name for name in declared_layout(detector) if name not in own[side]]:
            raise InputError(
                f"{side} now has the column {new[0]}, which {path} lacks and cannot gain; begin a "
                "new run, which takes the rows that wait at the nodes"
            )


def _refuse_another_mix(run: RunFile, mix: Mapping[str, float] | None) -> None:
    if not same_mix(mix, run.circuits):
        before = ",".join(f"{name}:{share:.4g}" for name, share in (run.circuits or {}).items())
        raise InputError(
            f"{run.path} was recorded with `circuits` {before or 'none'}, and a resumed run keeps "
            "that; leave it out, or begin a new run"
        )


def _flattened(settings: Mapping[str, Any], prefix: str = "") -> dict[str, Any]:
    flat = {}
    for name, value in settings.items():
        nested = isinstance(value, Mapping) and value
        flat.update(_flattened(value, f"{prefix}{name}.") if nested else {prefix + name: value})
    return {name: value for name, value in flat.items() if value != {} or prefix == "simulation."}
