"""Many files at once: each on its own, in parallel, and pooled."""

import contextlib
import hashlib
import json
import math
import multiprocessing
import os
import sys
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Executor, ProcessPoolExecutor, ThreadPoolExecutor, as_completed
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Unpack

from distimator.core import InputError, checks

from ..run_file.reader import RunFile
from .options import AnalysisOptions, checked
from .pooling import name_of, pooled
from .reanalysis import analyze
from .run_estimate import RunEstimate
from .selection import are_apart, share_no_row
from .sources import DataLike, files_of, is_run_file

_MOST_JOBS_ON_WINDOWS = 61  # it waits on at most 63 handles, and the pool needs two
_SCHEDULER_TIMEOUT_S = 10


@dataclass(frozen=True, kw_only=True)
class FileResult:
    """One file's ``estimate``, or the ``error`` that kept it from having one."""

    file: str
    estimate: RunEstimate | None = None
    error: str | None = None


def analyze_many(
    sources: Sequence[DataLike],
    *,
    jobs: int = 1,
    scheduler: str | None = None,
    on_done: Callable[[FileResult], None] | None = None,
    **options: Unpack[AnalysisOptions],
) -> list[FileResult]:
    """Analyze each source, in ``jobs`` processes or on the Dask cluster at ``scheduler``.

    A bad file does not stop the rest. A cluster's workers must see the files at the same paths.
    """
    jobs = int(min(checks.number("jobs", jobs, 1, math.inf), len(sources)))
    # This says what is wrong once, and spares the workers the file of definitions.
    options["define"] = checked(options, sources).get("define")
    if sys.platform == "win32":
        jobs = min(jobs, _MOST_JOBS_ON_WINDOWS)
    with _executor(jobs, scheduler) as executor:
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
    """Estimate from separate runs together, each corrected with its own noise settings.

    If they differ by more than chance, it warns with ``runs_disagree``. Then ``q`` is void, and
    ``average`` gives their mean fidelity. Cuts of one run can be pooled if they share no row.
    """
    parts = [part for result in results for part in _runs_of(result)]
    if not parts:
        raise InputError("there is nothing to pool")
    first, seen = parts[0], defaultdict[object, list[RunEstimate]](list)
    for part in parts:
        other, why = first, None
        if part.target != first.target:
            why = "they have different targets"
        elif bool(part.origin.simulated) != bool(first.origin.simulated):
            why = "one is simulated and one is not"
        for identity in _identities(part):
            for earlier in seen[identity]:
                if _may_share_rows(earlier, part):
                    other, why = earlier, "they are the same run, or cuts of it that may overlap"
            seen[identity].append(part)
        if why:
            raise InputError(f"{name_of(other)} and {name_of(part)} cannot be pooled: {why}")
    return pooled(parts)


def _runs_of(result: RunEstimate) -> list[RunEstimate]:
    """Take a pool apart. Direct counts beside it stay, as its first run's."""
    if not result.parts:
        return [result]
    first, *others = result.parts
    counts = {}
    for basis, (equal, different) in result.direct_counts.items():
        own_equal, own_different = first.direct_counts.get(basis, (0, 0))
        counts[basis] = equal + own_equal, different + own_different
    return [first.beside(counts), *others]


def _analyze_one(source: DataLike, folder: Path, options: AnalysisOptions) -> FileResult:
    def found(each: DataLike) -> DataLike:
        """A worker may have another working folder."""
        moved = isinstance(each, str | os.PathLike) and folder != Path.cwd()
        return folder / each if moved else each  # type: ignore[operator]

    files = files_of(source)
    try:
        here = tuple(map(found, source)) if isinstance(source, tuple) else found(source)
        result = analyze(here, **options)
    except (InputError, OSError) as error:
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
            "`scheduler` needs Dask; install distimator with its [dask] extra"
        ) from None
    try:
        client = Client(scheduler, timeout=_SCHEDULER_TIMEOUT_S, set_as_default=False)  # type: ignore[no-untyped-call]
    except OSError:
        raise ConnectionError(f"no Dask scheduler answers at {scheduler}") from None
    with client:
        yield client.get_executor(pure=False)  # type: ignore[no-untyped-call]


def _identities(result: RunEstimate) -> set[object]:
    """Name the data, so that a copy, or a simulation with the same seed, is seen to be the same."""
    origin = result.origin
    names: set[object] = {origin.run_id} if origin.run_id else set()
    if not origin.files or not (file := Path(origin.files[0])).is_file():
        return names or {result.tally.histogram}
    if is_run_file(file) and (run := RunFile(file)).recorded:
        simulation = run.header.settings.get("simulation", {}).get("alice", {})
        if "source" in simulation:
            names.add(json.dumps(simulation["source"], sort_keys=True))
        return names | {simulation.get("replay_of", run.header.run_id)}
    with file.open("rb") as stream:
        return names | {hashlib.file_digest(stream, "sha256").digest()}


def _may_share_rows(one: RunEstimate, other: RunEstimate) -> bool:
    """Judge two results that have an identity in common."""
    cuts, run_ids = (
        (one.origin.selection, other.origin.selection),
        (one.origin.run_id, other.origin.run_id),
    )
    if run_ids[0] != run_ids[1]:  # a replay or an equal seed repeats the ids, and nothing else
        return not are_apart(cuts[0].ids, cuts[1].ids)
    if run_ids[0] is None and cuts[0] == cuts[1]:
        return one.histogram == other.histogram  # one file may hold several sheets or datasets
    return not share_no_row(*cuts)
