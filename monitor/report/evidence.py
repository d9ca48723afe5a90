"""Reads all that a report says, so that every part of it describes the same rows."""

import hashlib
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from distimator.core import InputError, PathLike
from distimator.estimator import DirectCheck, compare_direct
from distimator.storage import (
    Options,
    RunEstimate,
    RunFile,
    Segment,
    analyze,
    is_run_file,
    read_triplets,
)

from .history import History, read_history

Source = PathLike | tuple[PathLike, PathLike]

_MAX_WINDOWS = 200
_USUAL_DELTA = 0.01
_HASH_BLOCK_BYTES = 1 << 20


@dataclass(frozen=True, kw_only=True)
class Fingerprint:
    """A file's hash. That of a ``growing`` file will not match the finished one."""

    name: str
    size: int
    sha256: str
    growing: bool


@dataclass(frozen=True, kw_only=True)
class Evidence:
    """What a report is written from.

    Attributes:
        history: None without triplets, and for a table of counts.
        run: None for an imported table.
        stored: How many of the run's rows the report covers. The file may hold more by now.
    """

    result: RunEstimate
    direct: Sequence[DirectCheck]
    history: History | None
    files: Sequence[Fingerprint]
    run: RunFile | None
    stored: int

    @property
    def source(self) -> str:
        return {True: "SIMULATED", False: "HARDWARE", None: "IMPORTED"}[
            self.result.origin.simulated
        ]

    @property
    def segments(self) -> list[Segment]:
        return [
            replace(segment, stop=min(segment.stop, self.stored))
            for segment in (self.run.segments if self.run is not None else [])
            if segment.start < self.stored
        ]

    def events(self, kind: str) -> list[dict[str, Any]]:
        events = self.run.events if self.run is not None else []
        return [each for each in events if each["kind"] == kind and each["row"] <= self.stored]


def gather(
    source: Source,
    options: Options,
    *,
    windows: int | None,
    direct: Mapping[str, tuple[int, int] | None],
    advance: Callable[[int], None],
) -> Evidence:
    """The result fixes the rows. A run file only grows, so later readings stop where it did."""
    if windows is not None and not 1 <= windows <= _MAX_WINDOWS:
        raise InputError(f"a report has from 1 to {_MAX_WINDOWS} windows, got {windows}")
    paths = [Path(each) for each in (source if isinstance(source, tuple) else [source])]
    for path in paths:
        if not path.is_file():
            raise FileNotFoundError(f"there is no file {path}")
    stamps = [_stamp(path) for path in paths]
    is_run = len(paths) == 1 and is_run_file(paths[0])
    stored = len(RunFile(paths[0])) if is_run else 0

    result = analyze(source, on_progress=advance, **options)
    checks, alarms = compare_direct(result, **direct)
    run = RunFile(paths[0]) if is_run else None
    history = None
    if result.triplets and (origin_ps := _first_time_ps(source, options, run)) is not None:
        batches = read_triplets(source, **options)
        # Where method paper fails, the result's delta is 1, not the one asked for.
        delta = options.get("delta") or (_USUAL_DELTA if run is None else run.delta)
        history = read_history(
            batches, result, delta=delta, windows=windows, origin_ps=origin_ps, advance=advance
        )
    if run is not None and history and len(run) > stored:
        stored = _rows_through(run, history.last_id, at_least=stored)

    unfinished = result.origin.ended is None
    return Evidence(
        result=replace(result, warnings=(*result.warnings, *alarms)),
        direct=checks,
        history=history,
        files=[_fingerprint(p, s, unfinished) for p, s in zip(paths, stamps, strict=True)],
        run=run,
        stored=stored,
    )


def _first_time_ps(source: Source, options: Options, run: RunFile | None) -> int | None:
    """Return the time that cuts by seconds count from, or None for a table of counts."""
    uncut: Options = {**options, "selection": None}
    try:
        batches = read_triplets(source, **uncut) if run is None else run.batches(["alice_time_ps"])
    except ValueError:  # the file has just been analysed, so only a lack of rows is left to refuse
        return None
    return next(int(times[0]) for batch in batches if len(times := batch["alice_time_ps"]))


def _rows_through(run: RunFile, last_id: int, *, at_least: int) -> int:
    """Allow for a commit between our look at the file's length and the analysis's."""
    row = at_least
    for batch in run.batches(["id"], [Segment(name="", start=at_least, stop=len(run))]):
        if len(found := np.flatnonzero(batch["id"] == last_id)):
            return row + int(found[0]) + 1
        row += len(batch["id"])
    return at_least


def _stamp(path: Path) -> tuple[int, int]:
    status = path.stat()
    return status.st_size, status.st_mtime_ns


def _fingerprint(path: Path, stamp: tuple[int, int], unfinished: bool) -> Fingerprint:
    digest, size, done = hashlib.sha256(), path.stat().st_size, 0
    with path.open("rb") as stream:  # only up to its present size, or we might chase a writer
        while block := stream.read(min(_HASH_BLOCK_BYTES, size - done)):
            digest.update(block)
            done += len(block)
    growing = unfinished or _stamp(path) != stamp
    return Fingerprint(name=path.name, size=done, sha256=digest.hexdigest(), growing=growing)
