"""Reads all that a report says, so that every part of it describes the same rows."""

import hashlib
import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from distimator.core import checks
from distimator.estimator import herald_note
from distimator.storage import (
    AnalysisOptions,
    RunEstimate,
    RunFile,
    analyze,
    is_run_file,
    recording_facts,
)

from .. import words
from .history import History, read_history
from .logbook import Logbook

_MAX_WINDOWS = 200
_HASH_BLOCK_BYTES = 1 << 20


@dataclass(frozen=True, kw_only=True)
class Fingerprint:
    """A file's hash. That of a ``growing`` file will not match the finished one."""

    name: str
    size: int
    sha256: str
    growing: bool


@dataclass(frozen=True, kw_only=True)
class ReportEvidence:
    """What a report is written from.

    Attributes:
        history: None without trials, and for counts.
        files: Empty for data in memory.
        logbook: None for all but a run that we recorded, and its export as JSON or netCDF.
        stored: The trials in the whole file, if it says.
    """

    result: RunEstimate
    history: History | None
    files: Sequence[Fingerprint]
    logbook: Logbook | None
    stored: int | None

    @property
    def name(self) -> str:
        names = [Path(file).name for file in self.result.origin.files]
        return " and ".join(names) or "direct counts"

    @property
    def source(self) -> str:
        return words.source(self.result.origin.simulated)

    @property
    def heralded(self) -> bool:
        """Whether the rows show a herald other than 0."""
        return self.history is not None and set(self.history.heralds) != {self.result.target}

    @property
    def herald_note(self) -> str:
        return herald_note(self.result, heralded=self.heralded)


def paths_of(source: object) -> list[Path]:
    parts = source if isinstance(source, tuple) else [source]
    files = [each.path if isinstance(each, RunFile) else each for each in parts]
    return [Path(each) for each in files if isinstance(each, str | os.PathLike)]


def gather(
    source: object,
    options: AnalysisOptions,
    direct: Mapping[str, Any],
    *,
    windows: int | None,
    advance: Callable[[int], None],
) -> ReportEvidence:
    if windows is not None:
        windows = checks.whole("windows", windows, 1, _MAX_WINDOWS)
    stamps = {path: _stamp(path) for path in paths_of(source) if path.is_file()}
    if stamps and isinstance(source, str | os.PathLike) and is_run_file(source):
        source = RunFile(source)  # one commit, however the file grows from now on
    run = source if isinstance(source, RunFile) else None
    result = analyze(source, on_progress=advance, **direct, **options)
    logbook = _logbook(run, result)
    history = read_history(source, options, result, windows=windows, advance=advance)
    unfinished = run is not None and run.progress.ended is None
    files = [_fingerprint(path, stamp, unfinished) for path, stamp in stamps.items()]
    stored = logbook.stored if logbook else None
    return ReportEvidence(
        result=result,
        history=history,
        files=files,
        logbook=logbook,
        stored=stored if run is None else len(run),
    )


def _logbook(run: RunFile | None, result: RunEstimate) -> Logbook | None:
    facts = recording_facts(run) if run is not None and run.recorded else result.origin.recording
    return Logbook.of(facts, result.origin.files[0]) if facts and "events" in facts else None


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
