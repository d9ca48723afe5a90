"""Many files at once: each on its own, in parallel, and pooled."""

import contextlib
import hashlib
import json
import multiprocessing
import os
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Executor, ProcessPoolExecutor, ThreadPoolExecutor, as_completed
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Unpack

import numpy as np
from scipy import special

from distimator.core import InputError
from distimator.estimator import Alarm, Counts, Tally

from ..run_file.reader import RunFile
from .reanalysis import Options, Source, analyze, files_of, is_run_file
from .run_estimate import Origin, RunEstimate

_SCHEDULER_TIMEOUT_S = 10


@dataclass(frozen=True, kw_only=True)
class FileResult:
    """One file's ``estimate``, or the ``error`` that kept it from having one."""

    file: str
    estimate: RunEstimate | None = None
    error: str | None = None


def analyze_many(
    sources: Sequence[Source],
    *,
    jobs: int = 1,
    scheduler: str | None = None,
    on_done: Callable[[FileResult], None] | None = None,
    **options: Unpack[Options],
) -> list[FileResult]:
    """Analyze each source, in ``jobs`` processes or on the Dask cluster at ``scheduler``.

    A bad file does not stop the rest. A cluster's workers must see the files at the same paths.
    """
    if jobs < 1:
        raise InputError(f"jobs must be at least 1, got {jobs}")
    with _executor(min(jobs, len(sources)), scheduler) as executor:
        futures = [executor.submit(_analyze_one, source, Path.cwd(), options) for source in sources]
        try:
            for future in as_completed(futures):
                if on_done:
                    on_done(future.result())
        finally:
            for future in futures:
                future.cancel()
        return [future.result() for future in futures]


def pool(results: Sequence[RunEstimate]) -> RunEstimate:
    """Estimate from the summed counts of separate runs of one source.

    It warns with ``runs_disagree`` if the runs' coincidence rates differ by more than chance.
    """
    if not results:
        raise InputError("there is nothing to pool")
    first, seen = results[0], dict[str, str]()
    for result in results:
        name = result.origin.files[0]
        for what, differs in (
            ("they have different targets", result.target != first.target),
            ("they have different noise settings", result.noise != first.noise),
            (
                "one is simulated and one is not",
                bool(result.origin.simulated) != bool(first.origin.simulated),
            ),
        ):
            if differs:
                raise InputError(f"{first.origin.files[0]} and {name} cannot be pooled: {what}")
        for identity in _identities(result):
            if identity in seen:
                raise InputError(
                    f"{seen[identity]} and {name} cannot be pooled: they are the same run"
                )
            seen[identity] = name

    methods = {result.method for result in results}
    delta = min(result.delta for result in results)
    alarms = [
        replace(alarm, message=f"In {result.origin.files[0]}: {alarm.message}", triplet=None)
        for result in results
        for alarm in result.warnings
    ]
    tally = Tally(counts=sum((r.tally.counts for r in results), Counts()), target=first.target)
    return RunEstimate.of(
        tally.with_alarms([*alarms, *_disagreement(results, delta)]),
        Origin(
            files=tuple(file for result in results for file in result.origin.files),
            simulated=first.origin.simulated,
            ended="pooled",
            selection=first.origin.selection,
        ),
        method=methods.pop() if len(methods) == 1 else "anytime",
        delta=delta,
        noise=first.noise,
    )


def _analyze_one(source: Source, folder: Path, options: Options) -> FileResult:
    files = files_of(source)
    paths = [os.fspath(Path(file) if folder == Path.cwd() else folder / file) for file in files]
    try:
        result = analyze((paths[0], paths[1]) if len(paths) == 2 else paths[0], **options)
    except (ValueError, OSError) as error:
        return FileResult(file=files[0], error=str(error))
    return FileResult(
        file=files[0], estimate=replace(result, origin=replace(result.origin, files=files))
    )


@contextlib.contextmanager
def _executor(jobs: int, scheduler: str | None) -> Iterator[Executor]:
    if scheduler is None:
        spawn = multiprocessing.get_context("spawn")  # a forked HDF5 library is not safe
        with ProcessPoolExecutor(jobs, spawn) if jobs > 1 else ThreadPoolExecutor(1) as executor:
            yield executor
        return
    try:
        from distributed import Client
    except ImportError:
        raise InputError(
            "--scheduler needs Dask; install distimator with its [dask] extra"
        ) from None
    try:
        client = Client(scheduler, timeout=_SCHEDULER_TIMEOUT_S, set_as_default=False)  # type: ignore[no-untyped-call]
    except OSError:
        raise ConnectionError(f"no Dask scheduler answers at {scheduler}") from None
    with client:
        yield client.get_executor(pure=False)  # type: ignore[no-untyped-call]


def _identities(result: RunEstimate) -> set[str]:
    """Name the data, so that a copy, or a simulation with the same seed, is seen to be the same."""
    file = result.origin.files[0]
    if is_run_file(file) and (run := RunFile(file)).recorded:
        simulation = run.header.settings["simulation"].get("alice", {})
        names = {str(simulation.get("replay_of", run.header.run_id))}
        if "source" in simulation:
            names.add(json.dumps(simulation["source"], sort_keys=True))
        return names
    with Path(file).open("rb") as stream:
        return {hashlib.file_digest(stream, "sha256").hexdigest()}


def _disagreement(results: Sequence[RunEstimate], delta: float) -> list[Alarm]:
    table = np.array([result.counts.cells for result in results if result.triplets], float)
    if len(table) < 2:
        return []
    g = (
        2
        * special.kl_div(table, np.outer(table.sum(axis=1), table.sum(axis=0)) / table.sum()).sum()
    )
    if (chance := special.chdtrc(3 * (len(table) - 1), g)) >= delta:
        return []
    message = (
        f"The runs' coincidence rates differ by more than chance (G-test, p = {chance:.1g}), so "
        "the pooled bound does not hold. Look at the runs one by one."
    )
    return [Alarm(code="runs_disagree", message=message)]
