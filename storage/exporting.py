"""Writes a run's trials as CSV, netCDF or JSON, streaming, with every integer exact."""

import json
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from distimator.core import (
    FURTHER_COLUMNS,
    KEPT_BITS,
    NO_WHOLE,
    WHOLE,
    Columns,
    InputError,
    PathLike,
    number_text,
    own_columns,
)
from distimator.estimator import Catalogue, Define

from .analysis.reanalysis import analyze
from .run_file.disk import new_file
from .run_file.in_pandas import as_table
from .run_file.json_text import to_json
from .run_file.reader import RunFile

_TEXT_ROWS = 1 << 16
_FORMULA_STARTS = ("=", "+", "-", "@")


def export(
    path: PathLike, out: PathLike, *, define: Define = None, only_kept: bool | None = None
) -> None:
    """Write every stored trial to a new file, whose suffix is ``.csv``, ``.nc`` or ``.json``.

    netCDF and JSON also hold the result, the settings, the station snapshot, the events and the
    lab's own circuits. ``define`` and ``only_kept`` are for that result, as in ``analyze``.
    """
    if (suffix := Path(out).suffix.lower()) not in (".csv", ".nc", ".json"):
        raise InputError(f"the name to export to must end in .csv, .nc or .json, got {out}")
    run = RunFile(path)
    catalogue = run.catalogue.joined(Catalogue.of(define))
    with new_file(out) as temporary:
        if suffix == ".csv":
            if only_kept:
                analyze(run, only_kept=True)  # It refuses a run whose trials did not all pass.
            _write_csv(run, temporary)
        else:
            result = analyze(run, define=catalogue, only_kept=only_kept)
            write = _write_netcdf if suffix == ".nc" else _write_json
            write(run, recording_facts(run) | {"result": result.to_dict()}, temporary)


def spreadsheet_text(text: str) -> str:
    """Keep users' text from being run as a formula, wherever a spreadsheet may start a cell."""
    for separator in ";\t\r\n":
        parts = text.split(separator)
        text = separator.join(
            "'" + p if p.lstrip(' "').startswith(_FORMULA_STARTS) else p for p in parts
        )
    return text


def recording_facts(run: RunFile) -> dict[str, Any]:
    """Return what an export holds beside the rows and the result, as plain data."""
    header = ("run_id", "created", "simulated", "settings", "station", "versions")
    segment = ("name", "start", "stop", "excluded")
    return {
        **{name: getattr(run.header, name) for name in header},
        "segments": [{name: getattr(each, name) for name in segment} for each in run.segments],
        "events": run.events,
    }


def _circuit_names(run: RunFile, numbers: NDArray[np.uint8]) -> NDArray[Any]:
    names = np.empty(256, object)
    names[list(run.catalogue.numbered)] = [each.name for each in run.catalogue]
    return names[numbers]


def _columns(run: RunFile) -> dict[str, str]:
    """Return the columns to write, and their types. A plain run needs only its four bits."""
    columns = run.fixed_columns | run.own_columns
    if not any(batch["circuit"].any() for batch in run.batches(["circuit"])):
        unused = ("circuit", *KEPT_BITS, *FURTHER_COLUMNS)
        columns = {name: columns[name] for name in columns if name not in unused}
    if any(segment.name or segment.excluded for segment in run.segments):
        columns["excluded"] = "u1"
    return columns


def _batches(run: RunFile, names: Sequence[str]) -> Iterator[tuple[str, Columns]]:
    """Yield every row, with its segment's name and its column "excluded"."""
    stored = [name for name in names if name != "excluded"] or ["frame"]
    further = [name for name in stored if name in FURTHER_COLUMNS]
    if further and "circuit" not in stored:
        stored.append("circuit")
    for segment in run.segments:
        for batch in run.batches(stored, [segment]):
            for name in further:  # In a table, one that is not measured means a wrong circuit.
                is_measured = run.catalogue.measures(batch["circuit"], name.partition("_")[2])
                batch[name] = np.where(is_measured, batch[name], np.uint8(0))
            excluded = np.full(len(batch[stored[0]]), segment.excluded, np.uint8)
            yield segment.name, batch | {"excluded": excluded}


def _write_csv(run: RunFile, out: Path) -> None:
    names = list(_columns(run))
    header = [*names[:-1], "segment", "excluded"] if "excluded" in names else names
    with out.open("w", encoding="utf-8", newline="") as stream:
        stream.write(",".join(header) + "\n")
        for segment, batch in _batches(run, names):
            if "circuit" in batch:
                batch["circuit"] = _circuit_names(run, batch["circuit"])
            table = as_table(batch, run.own_columns).assign(segment=spreadsheet_text(segment))[
                header
            ]
            table.to_csv(
                stream,
                header=False,
                index=False,
                lineterminator="\n",
                chunksize=_TEXT_ROWS,
                float_format=_real_text,
            )


def _real_text(value: Any) -> str:
    return number_text(float(value))


def _write_json(run: RunFile, metadata: dict[str, Any], out: Path) -> None:
    with out.open("w", encoding="utf-8") as stream:
        stream.write(to_json(metadata, finite=True).removesuffix("}") + ', "triplets": {')
        for index, name in enumerate(_columns(run)):
            stream.write(f'{", " * bool(index)}"{name}": [')
            separator = ""
            for _, batch in _batches(run, [name]):
                values = _circuit_names(run, batch[name]) if name == "circuit" else batch[name]
                for start in range(0, len(values), _TEXT_ROWS):
                    part = values[start : start + _TEXT_ROWS]
                    if name in run.own_columns:
                        part = np.where(_is_missing(part), np.array(None), part)
                    stream.write(separator + json.dumps(part.tolist())[1:-1])
                    separator = ", "
            stream.write("]")
        stream.write("}}\n")


def _is_missing(column: NDArray[Any]) -> NDArray[np.bool_]:
    missing: NDArray[np.bool_] = ~np.isfinite(own_columns.as_reals(column))
    return missing


def _fill_value(run: RunFile, name: str) -> int | None:
    """xarray reads integers with a fill value as floats, so only those that need one get it."""
    if run.own_columns.get(name) != WHOLE:
        return None
    return (
        NO_WHOLE if any(_is_missing(batch[name]).any() for batch in run.batches([name])) else None
    )


def _write_netcdf(run: RunFile, metadata: dict[str, Any], out: Path) -> None:
    import h5netcdf

    with h5netcdf.File(out, "w") as file:
        for name, value in metadata.items():
            file.attrs[name] = value if isinstance(value, str) else to_json(value)
        file.dimensions = {"id": len(run)}
        for name, dtype in _columns(run).items():
            fill, start = _fill_value(run, name), 0
            variable = file.create_variable(name, ("id",), np.dtype(dtype), fillvalue=fill)
            if name == "circuit":
                variable.attrs["flag_values"] = np.array([*run.catalogue.numbered], np.uint8)
                variable.attrs["flag_meanings"] = " ".join(each.name for each in run.catalogue)
            for _, batch in _batches(run, [name]):
                variable[start : start + len(batch[name])] = batch[name]
                start += len(batch[name])
