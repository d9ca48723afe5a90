"""What is fixed when a run begins. It is stored twice: in plain sight, and with a checksum."""

import json
import zlib
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import h5py
import numpy as np

from distimator.core import layouts
from distimator.estimator import BUILT_IN, Catalogue

from .circuits import catalogue_in, circuits_document
from .columns import OLD_COLUMNS, RunColumns, check_holds, from_document, run_columns
from .json_text import to_json
from .opening import HDF5_ERRORS

SINCE_VERSION_3 = ("columns", "circuits")
_OLD_DOCUMENTS = ("settings", "station", "versions")
_COPY = "checksums/header"


@dataclass(frozen=True, kw_only=True)
class Header:
    """What is fixed when a run begins.

    Attributes:
        columns: The name and NumPy type of each column of the trials and the unmatched rows.
        catalogue: The circuits that its numbers stand for, with the lab's own definitions.
    """

    run_id: str
    created: str
    simulated: bool
    settings: Mapping[str, Any]
    station: Mapping[str, Any]
    versions: Mapping[str, str]
    columns: RunColumns = field(default_factory=run_columns)
    catalogue: Catalogue = BUILT_IN

    def __post_init__(self) -> None:
        check_holds(self.columns, self.catalogue)


def write_header(file: h5py.File, header: Header) -> None:
    file.attrs.update(run_id=header.run_id, created=header.created, simulated=header.simulated)
    documents = {name: getattr(header, name) for name in _OLD_DOCUMENTS}
    documents["columns"] = {table: layouts.stated(each) for table, each in header.columns.items()}
    documents["circuits"] = circuits_document(header.catalogue)
    texts = {name: to_json(document) for name, document in documents.items()}
    for name, text in texts.items():
        file[name] = np.bytes_(text)
    copy = json.dumps({"run_id": header.run_id, "created": header.created, **texts})
    file[_COPY] = np.frombuffer(zlib.compress(copy.encode()), np.uint8)


def read_header(file: h5py.File, version: int, columns: RunColumns) -> tuple[Header, list[str]]:
    """Return the header, and the names of the datasets that no longer agree with it.

    Args:
        version: An earlier one left the later documents' names free for the lab's own use.
        columns: From :func:`read_columns`.
    """
    names = _OLD_DOCUMENTS if version < 3 else (*_OLD_DOCUMENTS, *SINCE_VERSION_3)
    plain = {name: _text(file, name) for name in names}
    attributes = {name: str(file.attrs.get(name, "")) for name in ("run_id", "created")}
    texts = _copy(file) or attributes | plain
    header = Header(
        run_id=texts["run_id"],
        created=texts["created"],
        simulated=bool(file.attrs.get("simulated", False)),
        columns=columns,
        catalogue=catalogue_in(texts["circuits"]) if "circuits" in names else BUILT_IN,
        **{name: json.loads(texts[name]) for name in _OLD_DOCUMENTS},
    )
    return header, [name for name in names if plain[name] != texts[name]]


def read_columns(file: h5py.File, version: int) -> RunColumns:
    """Return only the columns, which every read of rows needs."""
    if version < 3:
        return OLD_COLUMNS
    return from_document(json.loads(_copy(file).get("columns") or _text(file, "columns")))


def _copy(file: h5py.File) -> dict[str, str]:
    try:
        return dict(json.loads(zlib.decompress(file[_COPY][:].tobytes())))
    except (*HDF5_ERRORS, zlib.error):  # version 1, or the copy is the one that is damaged
        return {}


def _text(file: h5py.File, name: str) -> str:
    try:
        return str(file[name][()].decode(errors="replace")) if name in file else "{}"
    except HDF5_ERRORS:
        return ""
