"""Open binary files as trees, and say what the files are that we do not read."""

import json
import re
import zipfile
import zlib
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from functools import partial, reduce
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from numpy.typing import NDArray

from distimator.core import InputError

from ...run_file.opening import open_hdf5
from ..problems import (
    MAX_ARRAYS,
    MAX_LINE_CHARS,
    MAX_UNPACKED_BYTES,
    UNREADABLE,
    TableError,
    refusal,
)
from .arrays import Stored, text_of

_UNPACK = "a compressed archive; unpack it first"
_OTHER_FORMATS = {
    rb"\x1f\x8b|\xfd7zXZ|BZh\d1AY|\x28\xb5\x2f\xfd|7z\xbc\xaf|Rar!\x1a|.{257}ustar": _UNPACK,
    rb"\xd0\xcf\x11\xe0": "an old or encrypted Excel file; save it as plain xlsx or CSV",
    rb"PAR1|ARROW1": "a Parquet or Feather file; load it with pandas, and analyze the DataFrame",
    rb"\x80[\x02-\x05]": "a Python pickle, which can run code; load it yourself, and analyze that",
    rb"MATLAB 5": "a MATLAB file; save it with -v7.3, or as CSV",
    rb"TDSm": "a LabVIEW TDMS file; save its channels as CSV, LVM or HDF5",
    rb"SQLite format": "an SQLite database; if it is QCoDeS's, analyze load_by_id(...) in Python",
    rb"PQTTTR": "a PicoQuant file of time tags, not bits; record a run from it with a TagDetector",
    rb"QISKIT": "a Qiskit file of circuits, without results; save the counts as JSON",
    rb"%PDF|\x89PNG|\xff\xd8\xff": "a PDF or a picture; save the data as CSV",
    rb"(?i:\s*<(\?xml|!doctype|html))": "XML or HTML; save the data as CSV or JSON",
}
_DECODING_ERRORS = (OSError, ValueError, TypeError, LookupError, EOFError, OverflowError)
_NO_VARIABLE = "This is a netCDF dimension but not a netCDF variable"


@contextmanager
def decoding(name: str) -> Iterator[None]:
    """Name the source in whatever a library raises for content that it cannot decode."""
    try:
        yield
    except TableError:
        raise
    except InputError as error:
        raise refusal(name, str(error)) from None
    except RecursionError:
        raise refusal(name, "is nested too deeply") from None
    except (*_DECODING_ERRORS, RuntimeError, zlib.error, zipfile.BadZipFile) as error:
        reason = str(error).partition("\n")[0][:150]
        raise refusal(name, f"is damaged, or in a form that we do not read: {reason}") from error


def is_workbook(path: Path) -> bool:
    """Tell a zip archive's two kinds apart: xlsx, and NumPy's npz."""
    try:
        with zipfile.ZipFile(path) as archive:
            members = archive.infolist()
    except (zipfile.BadZipFile, NotImplementedError, UnicodeDecodeError):
        reason = "is not a whole xlsx workbook or npz file; save it again"
        raise refusal(str(path), reason) from None
    if sum(member.file_size for member in members) > MAX_UNPACKED_BYTES:
        raise refusal(str(path), "unpacks to more than the limit of 512 MiB; save it as CSV")
    names = [member.filename for member in members]
    if all(name.endswith(".npy") for name in names):
        return False
    if any(name.startswith("xl/") for name in names):
        return True
    is_sheet = "content.xml" in names
    what = "an OpenDocument file; save it as xlsx" if is_sheet else "a zip archive; unpack it first"
    raise refusal(str(path), f"is {what}")


def binary_content(path: Path, start: bytes) -> tuple[str, Any]:
    """Return the kind and content of a NumPy, HDF5 or netCDF file. For text they are "", None."""
    if start.startswith(b"PK\x03\x04"):
        with np.load(path, allow_pickle=False) as archive:
            return "NumPy", {n: _unpickled(path, partial(archive.get, n)) for n in archive}
    if start.startswith(b"\x93NUMPY"):
        mapped = partial(np.load, path, mmap_mode="r")
        array = _unpickled(path, mapped)
        kind = "records" if array.dtype.names else "NumPy"
        return kind, _stored(array.shape, array.dtype, lambda at: np.array(mapped()[at]))
    if re.match(rb"CDF[\x01\x02]", start):
        import xarray

        return "", xarray.load_dataset(path, engine="scipy", decode_times=False)
    if any(start.startswith(b"\x89HDF", at) for at in (0, 512, 1024, 2048)):  # after a user block
        return "HDF5", _hdf5(path)
    for signature, what in _OTHER_FORMATS.items():
        if re.match(signature, start, re.DOTALL):
            raise refusal(str(path), f"is {what}")
    return "", None


def _unpickled(path: Path, load: Any) -> Any:
    try:
        return load()
    except (ValueError, OSError) as error:  # Windows cannot map a short file
        reason = "is cut off, or holds Python objects, which could run code; save plain arrays"
        raise refusal(str(path), reason) from error


def _stored(
    shape: tuple[int, ...], dtype: np.dtype[Any], read: Any, axes: Sequence[str] = ()
) -> Any:
    """Return an array, or one for each field of its records."""
    if not dtype.names:
        return Stored(shape, read, axes=axes)
    fields = {
        name: Stored(shape + dtype[name].shape, partial(lambda f, at: read(at)[f], name))
        for name in dtype.names
    }
    return fields if len(fields) > 1 else fields[dtype.names[0]]


def _axes(dataset: h5py.Dataset) -> list[str]:
    """Return the dimensions that netCDF gives a variable, or none unless each axis has one."""
    if dataset.is_scale:
        return [dataset.name] if dataset.ndim == 1 else []
    if "DIMENSION_LIST" not in dataset.attrs or not all(len(axis) for axis in dataset.dims):
        return []
    return [axis[0].name for axis in dataset.dims]


def _matlab_text(dataset: h5py.Dataset) -> str | None:
    """Return a line of MATLAB's text, which it saves as a column of UTF-16 codes."""
    kind = text_of(dataset.attrs.get("MATLAB_class"))
    if kind == "string":
        return UNREADABLE
    if kind != "char" or dataset.shape[1:] not in ((), (1,)) or dataset.size > MAX_LINE_CHARS:
        return None
    if "MATLAB_empty" in dataset.attrs:  # its data are then its shape
        return ""
    return bytes(dataset[()].astype("<u2")).decode("utf-16-le", errors="replace")


def _hdf5(path: Path) -> dict[str, Any]:
    """Return every dataset and attribute by its path."""
    content: dict[str, Any] = {}

    def read(name: str, at: Any) -> NDArray[Any]:
        with decoding(str(path)), open_hdf5(path) as file:
            return np.asarray(file[name][at])

    def visit(name: str, item: Any) -> None:
        if len(content) > MAX_ARRAYS:
            raise InputError(f"is past the limit of {MAX_ARRAYS} datasets; copy out the one group")
        is_group = isinstance(item, h5py.Group)
        for key in item.attrs:
            with suppress(OSError, TypeError):  # of a type that NumPy lacks
                value = np.asarray(item.attrs[key])
                is_text = all(isinstance(each, str | bytes) for each in value.flat)
                is_number = value.size == 1 and value.dtype.kind in "biuf"
                if (is_text or is_number) and not (is_group and key in item):
                    place = f"{name}/{key}" if is_group else f"{name}@{key}"
                    content[place] = value.flat[0] if value.size == 1 else value
        if not isinstance(item, h5py.Dataset) or item.shape is None:
            return
        if (text := _matlab_text(item)) is not None:
            content[name] = text
        elif not text_of(item.attrs.get("NAME")).startswith(_NO_VARIABLE):
            stored = _stored(item.shape, item.dtype, partial(read, name), _axes(item))
            content[name] = stored if item.size > 1 else item[()]

    with open_hdf5(path) as file:
        visit("", file)
        file.visititems(visit)
    root: dict[str, Any] = {}
    for name, value in content.items():
        *groups, key = name.lstrip("/").split("/")
        reduce(lambda group, each: group.setdefault(each, {}), groups, root)[key] = value
    for name in ("result", "segments"):  # as our export writes them
        with suppress(KeyError, TypeError, ValueError):
            root[name] = json.loads(root[name])
    return root
