"""Writes a run's triplets as CSV, netCDF or JSON, streaming, with every integer exact."""

import contextlib
from collections.abc import Iterator
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np

from distimator.core import InputError, PathLike

from .analysis.reanalysis import analyze
from .run_file.reader import RunFile
from .run_file.schema import TRIPLET_COLUMNS, to_json

_TEXT_ROWS = 1 << 16
_FORMULA_STARTS = ("=", "+", "-", "@")


def export(path: PathLike, out: PathLike) -> None:
    """Write every stored triplet to a new file, whose suffix is ``.csv``, ``.nc`` or ``.json``.

    netCDF and JSON also hold the result, the settings, the station snapshot and the events.
    """
    writers = {".csv": _write_csv, ".nc": _write_netcdf, ".json": _write_json}
    if (suffix := Path(out).suffix.lower()) not in writers:
        raise InputError(f"the name to export to must end in .csv, .nc or .json, got {out}")
    run = RunFile(path)
    with new_file(out) as temporary:
        writers[suffix](run, temporary)


def spreadsheet_text(text: str) -> str:
    """Keep users' text from being run as a formula, wherever a spreadsheet may start a cell."""
    for separator in ";\t\r\n":
        parts = text.split(separator)
        text = separator.join(
            "'" + p if p.lstrip(' "').startswith(_FORMULA_STARTS) else p for p in parts
        )
    return text


@contextlib.contextmanager
def new_file(out: PathLike) -> Iterator[Path]:
    """Give a temporary path that becomes ``out`` once it is whole. ``out`` must not exist."""
    out = Path(out)
    if out.exists():
        raise FileExistsError(f"{out} already exists; choose another name")
    if not out.parent.is_dir():
        raise FileNotFoundError(f"the folder for {out} does not exist")
    temporary = out.with_name(out.name + ".partial")
    try:
        yield temporary
        temporary.replace(out)
    finally:
        temporary.unlink(missing_ok=True)


def _metadata(run: RunFile) -> dict[str, Any]:
    return {
        **asdict(run.header),
        "result": analyze(run.path).to_dict(),
        "segments": [asdict(segment) for segment in run.segments],
        "events": run.events,
    }


def _write_csv(run: RunFile, out: Path) -> None:
    import pandas as pd

    labelled = any(segment.name for segment in run.segments)
    with out.open("w", encoding="utf-8", newline="") as stream:
        stream.write(",".join([*TRIPLET_COLUMNS, *(("segment", "excluded") * labelled)]) + "\n")
        for segment in run.segments:
            for batch in run.batches(segments=[segment]):
                table = pd.DataFrame(batch)
                if labelled:
                    table["segment"] = spreadsheet_text(segment.name)
                    table["excluded"] = int(segment.excluded)
                table.to_csv(
                    stream, header=False, index=False, lineterminator="\n", chunksize=_TEXT_ROWS
                )


def _write_json(run: RunFile, out: Path) -> None:
    with out.open("w", encoding="utf-8") as stream:
        stream.write(to_json(_metadata(run), finite=True).removesuffix("}") + ', "triplets": {')
        for index, name in enumerate(TRIPLET_COLUMNS):
            stream.write(f'{", " * bool(index)}"{name}": [')
            separator = ""
            for batch in run.batches([name]):
                for start in range(0, len(batch[name]), _TEXT_ROWS):
                    stream.write(
                        separator + str(batch[name][start : start + _TEXT_ROWS].tolist())[1:-1]
                    )
                    separator = ", "
            stream.write("]")
        stream.write("}}\n")


def _write_netcdf(run: RunFile, out: Path) -> None:
    import h5netcdf

    with h5netcdf.File(out, "w") as file:
        for name, value in _metadata(run).items():
            file.attrs[name] = value if isinstance(value, str) else to_json(value)
        file.dimensions = {"id": len(run)}
        for name, dtype in TRIPLET_COLUMNS.items():
            variable, start = file.create_variable(name, ("id",), np.dtype(dtype)), 0
            for batch in run.batches([name]):
                variable[start : start + len(batch[name])] = batch[name]
                start += len(batch[name])
