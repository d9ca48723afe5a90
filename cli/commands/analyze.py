"""``distimator analyze``"""

import argparse
import csv
import glob
import itertools
import os
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

from distimator.core import SIDES, InputError

from ..options.common import add_details, add_json, whole_number
from ..options.reanalysis import add_reanalysis, direct, file_and_segment, reanalysis
from ..options.rounds import add_rounds, rounds_from, wants_rounds
from ..output import WRONG_INPUT, Output
from ..progress_bar import progress_bar

if TYPE_CHECKING:
    from distimator.storage import AnalysisOptions, RunEstimate

Files = str | tuple[str, str]
_BYTES_WORTH_A_PROCESS = 200e6


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "files", nargs="*", metavar="FILE", help="run files, tables, or FILE:SEGMENT"
    )
    add_reanalysis(parser)
    several = parser.add_mutually_exclusive_group()
    several.add_argument("--window", type=whole_number, metavar="N", help="estimate each N trials")
    several.add_argument(
        "--pool", action="store_true", help="also estimate from all files together"
    )
    parser.add_argument("--jobs", type=int, metavar="N", help="processes; by default, by the size")
    parser.add_argument("--scheduler", metavar="ADDR", help="run on this Dask cluster")
    parser.add_argument("--csv", metavar="FILE", help="also write the results as a table")
    add_rounds(parser)
    add_details(parser)
    add_json(parser)


def execute(options: argparse.Namespace) -> Output:
    from distimator.storage import analyze

    options.files = [file for name in options.files for file in _expanded(name)]
    sources, settings = _sources(options), reanalysis(options)
    counts = direct(options)
    if len(sources) == 1:
        sources[0], settings = _with_segment(sources[0], settings)
    if not sources and (options.pool or options.window is not None or not counts):
        raise InputError("give a file to analyze, or direct counts with --xx, --yy or --zz")
    one_result = options.pool or (len(sources) <= 1 and options.window is None)
    if not one_result and (counts or wants_rounds(options)):
        raise InputError("rounds and direct counts need one result; give one file, or --pool")
    if options.by and (len(sources) != 1 or options.window is not None):
        raise InputError("--by takes one file, and no --window; --where picks one group of several")
    if options.csv and Path(options.csv).exists():  # before the long work
        raise FileExistsError(f"{options.csv} already exists; choose another name")
    if options.window is not None:
        if len(sources) > 1:
            raise InputError("--window takes one file")
        return _windows(sources[0], settings, options)
    if len(sources) > 1 or (sources and options.scheduler):
        return _campaign(sources, settings, options)
    with progress_bar("trials") as advance:
        result = analyze(*sources, on_progress=advance, **counts, **settings)
    name = (*result.origin.files, "direct counts")[0]
    _write_csv(options.csv, [(name, result), *((str(g.group), g) for g in result.groups)])
    return _in_full(result, options)


def _expanded(name: str) -> list[str]:
    """Windows shells leave wildcards to the program."""
    return [name] if Path(name).exists() else sorted(glob.glob(name)) or [name]  # noqa: PTH207


def _sources(options: argparse.Namespace) -> list[Files]:
    from distimator.storage import is_run_file, table_side

    if bool(options.alice) != bool(options.bob):
        raise InputError("--alice and --bob go together")
    sources: list[Files] = [*options.files]
    if options.alice:
        return [*sources, (options.alice, options.bob)]
    files = [file_and_segment(name)[0] for name in options.files]
    if len(files) == 2 and files == options.files and not any(map(is_run_file, files)):
        sides = {table_side(file): file for file in options.files}
        if set(sides) == set(SIDES):
            return [(sides["alice"], sides["bob"])]
    return sources


def _with_segment(source: Files, settings: "AnalysisOptions") -> tuple[Files, "AnalysisOptions"]:
    """Move the segment of a FILE:SEGMENT into the cuts."""
    from distimator.storage import Selection

    file, segment = file_and_segment(source) if isinstance(source, str) else (source, None)
    if segment is None:
        return source, settings
    cuts = settings.get("selection") or Selection()
    if cuts.segments:
        raise InputError("name the segments either as FILE:SEGMENT or with --segment")
    return file, {**settings, "selection": replace(cuts, segments=(segment,))}


def _in_full(result: "RunEstimate", options: argparse.Namespace) -> Output:
    from distimator.estimator import verdict
    from distimator.monitor import describe

    output = Output(text=describe(result, details=options.details), data=result.to_dict())
    if not wants_rounds(options):
        return output
    if not result.one_calibration or result.noise.varies:
        raise InputError(
            "rounds need one set of noise settings, with numbers for the waits; give it with "
            "--noise, or give this result's q to `distimator plan`"
        )
    if (why := verdict(result).why("distilled")) or not result.q:
        why = why or "there is no whole state"
        return output + Output(text=f"No rounds are predicted, because {why}.")
    q = [max(weight, 0) / sum(max(each, 0) for each in result.q) for weight in result.q]
    return output + rounds_from(q, result.noise, options)


def _windows(source: Files, settings: "AnalysisOptions", options: argparse.Namespace) -> Output:
    from distimator.monitor import describe_many
    from distimator.storage import analyze_windows

    with progress_bar("trials read, in two passes") as advance:
        windows = list(analyze_windows(source, options.window, on_progress=advance, **settings))
    labelled = [(f"ids {each.first_id} to {each.last_id}", each.estimate) for each in windows]
    _write_csv(options.csv, labelled)
    rows = [vars(each) | each.estimate.to_dict() for each in windows]
    for row in rows:
        del row["estimate"]
    return Output(text=describe_many(labelled), data={"windows": rows})


def _campaign(
    sources: list[Files], settings: "AnalysisOptions", options: argparse.Namespace
) -> Output:
    from distimator.monitor import describe_many
    from distimator.storage import analyze_many, pool

    jobs = options.jobs
    if jobs is None:
        size = sum(Path(file).stat().st_size for file in options.files if Path(file).is_file())
        jobs = min(1 + int(size / _BYTES_WORTH_A_PROCESS), os.cpu_count() or 1)
    with progress_bar("files", len(sources)) as advance:
        done, named = [], [_with_segment(each, settings) for each in sources]
        for own, group in itertools.groupby(named, key=lambda each: each[1]):
            done += analyze_many(
                [source for source, _ in group],
                jobs=jobs,
                scheduler=options.scheduler,
                on_done=lambda _: advance(1),
                **own,
            )
    names = [source if isinstance(source, str) else source[0] for source in sources]
    done = [replace(each, file=name) for each, name in zip(done, names, strict=True)]
    good = [(each.file, each.estimate) for each in done if each.estimate]
    bad = {each.file: each.error for each in done if each.error}
    whole = Output()
    if good and (options.pool or len(sources) == 1):
        one = pool([result for _, result in good]) if options.pool else good[0][1]
        whole = _in_full(one.beside(direct(options)), options)
    _write_csv(options.csv, good)
    each_file = Output(
        data={
            "results": [result.to_dict() for _, result in good],
            "errors": [{"file": file, "message": message} for file, message in bad.items()],
        },
        errors=[
            message if file in message else f"{file}: {message}" for file, message in bad.items()
        ],
        code=WRONG_INPUT if bad else 0,
    )
    return Output(text=describe_many(good)) + whole + each_file


def _write_csv(path: str | None, results: Sequence[tuple[str, "RunEstimate"]]) -> None:
    from distimator.estimator import verdict
    from distimator.storage import new_file, spreadsheet_text

    if path is None:
        return
    plain = ("method", "delta", "triplets", "epsilon", "bound_valid")
    states = ("q", "q_low", "q_high")
    others = ("average", "measured_input", "measured_kept")
    with new_file(path) as temporary, temporary.open("w", encoding="utf-8", newline="") as stream:
        writer = csv.writer(stream)
        writer.writerow(
            [
                *("source", "status", *plain),
                *(f"{state}_{k}" for state in states for k in range(4)),
                "warnings",
                *(name + end for name in others for end in ("", "_low", "_high")),
                *("conditions", "standard_error"),
            ]
        )
        for label, result in results:
            judged = verdict(result)
            claims = [
                (c.value, c.low, c.high) if c else [""] * 3 for c in map(judged.claim, others)
            ]
            writer.writerow(
                [
                    *(spreadsheet_text(label), judged.status),
                    *(getattr(result, name) for name in plain),
                    *(value for name in states for value in getattr(result, name) or [""] * 4),
                    " ".join(alarm.code for alarm in result.warnings),
                    *(value for claim in claims for value in claim),
                    *(" ".join(judged.conditions), result.standard_error),
                ]
            )
