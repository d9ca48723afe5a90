"""What is fixed when a run begins. It is stored twice: in plain sight, and with a checksum."""

import json
import zlib
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import h5py
import numpy as np

from .json_text import to_json
from .opening import HDF5_ERRORS

_DOCUMENTS = ("settings", "station", "versions")
_COPY = "checksums/header"


@dataclass(frozen=True, kw_only=True)
class Header:
    """What is fixed when a run begins."""

    run_id: str
    created: str
    simulated: bool
    settings: Mapping[str, Any]
    station: Mapping[str, Any]
    versions: Mapping[str, str]


def write_header(file: h5py.File, header: Header) -> None:
    file.attrs.update(run_id=header.run_id, created=header.created, simulated=header.simulated)
    texts = {name: to_json(getattr(header, name)) for name in _DOCUMENTS}
    for name, text in texts.items():
        file[name] = np.bytes_(text)
    copy = json.dumps({"run_id": header.run_id, "created": header.created, **texts})
    file[_COPY] = np.frombuffer(zlib.compress(copy.encode()), np.uint8)


def read_header(file: h5py.File) -> tuple[Header, list[str]]:
    """Return the header, and the names of the datasets that no longer agree with it."""
    plain = {name: _text(file, name) for name in _DOCUMENTS}
    try:
        texts = json.loads(zlib.decompress(file[_COPY][:].tobytes()))
    except (*HDF5_ERRORS, zlib.error):  # version 1, or the copy is the one that is damaged
        texts = {name: str(file.attrs.get(name, "")) for name in ("run_id", "created")} | plain
    header = Header(
        run_id=texts["run_id"],
        created=texts["created"],
        simulated=bool(file.attrs.get("simulated", False)),
        **{name: json.loads(texts[name]) for name in _DOCUMENTS},
    )
    return header, [name for name in _DOCUMENTS if plain[name] != texts[name]]


def _text(file: h5py.File, name: str) -> str:
    try:
        return str(file[name][()].decode(errors="replace")) if name in file else "{}"
    except HDF5_ERRORS:
        return ""
