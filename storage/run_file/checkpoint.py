"""The commit record: how much of the file is whole, and how the run stood at that moment.

Two slots are written in turn, each with a checksum, so a crash can spoil only the newer one.
"""

import io
import json
import struct
import zlib
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import h5py
import numpy as np
from numpy.typing import NDArray

from distimator.core import SIDES
from distimator.estimator import Losses, Tally

from .schema import SLOTS, TABLES

_PREFIX = struct.Struct("<QII")  # commit number, size, CRC-32
# The stored fields are named here, so that a new attribute cannot change the format.
_PROGRESS_FIELDS = (
    "unix_s",
    "stored",
    "elapsed_s",
    "rate",
    "last_triplet_unix_s",
    "accidental_share",
    "paused",
    "ended",
    "failure",
    "fixed_size",
)
_LOSS_FIELDS = ("unmatched", "duplicate", "lost", "waiting")
_NODE_FIELDS = ("spool", "cursor", "next_id")


@dataclass(frozen=True, kw_only=True)
class Progress:
    """A run at one commit. A live view needs nothing else.

    Attributes:
        unix_s: When it was written. A working recorder writes one at least every second.
        stored: Triplets in the file; ``tally`` leaves out those of excluded segments.
        elapsed_s: Time spent recording, over all sessions.
        rate: Recent triplets a second.
        accidental_share: When pairing by time, the share of triplets expected by chance.
        ended: Why the run ended, or None while it has not; ``failure`` explains a bad end.
        fixed_size: Whether it ended at a size or duration that was fixed beforehand.
    """

    unix_s: float = 0.0
    stored: int = 0
    elapsed_s: float = 0.0
    rate: float = 0.0
    last_triplet_unix_s: float | None = None
    tally: Tally = field(default_factory=Tally)
    losses: Mapping[str, Losses] = field(default_factory=lambda: dict.fromkeys(SIDES, Losses()))
    accidental_share: float | None = None
    paused: bool = False
    ended: str | None = None
    failure: str | None = None
    fixed_size: bool = False


@dataclass(frozen=True, kw_only=True)
class NodePosition:
    """Where to carry on reading a node: its spool, the cursor in it, and its next triplet id."""

    spool: str | None = None
    cursor: int = 0
    next_id: int = 0


@dataclass(frozen=True, kw_only=True)
class Checkpoint:
    """``pairing`` is the coincidence channel's state, with the rows that await a partner."""

    number: int = 0
    lengths: Mapping[str, int] = field(default_factory=lambda: dict.fromkeys(TABLES, 0))
    progress: Progress = field(default_factory=Progress)
    nodes: Mapping[str, NodePosition] = field(default_factory=dict)
    pairing: Mapping[str, NDArray[Any]] = field(default_factory=dict)


def write_checkpoint(slot: h5py.Dataset, checkpoint: Checkpoint) -> None:
    progress = checkpoint.progress
    summary = {
        "lengths": checkpoint.lengths,
        "progress": {
            **_stored(progress, _PROGRESS_FIELDS),
            "tally": progress.tally.to_dict(),
            "losses": {side: _stored(each, _LOSS_FIELDS) for side, each in progress.losses.items()},
        },
        "nodes": {side: _stored(node, _NODE_FIELDS) for side, node in checkpoint.nodes.items()},
        "pairing": list(checkpoint.pairing),
    }
    buffer = io.BytesIO()
    buffer.write(json.dumps(summary).encode() + b"\n")
    for array in checkpoint.pairing.values():
        np.save(buffer, array, allow_pickle=False)
    body = buffer.getvalue()
    record = _PREFIX.pack(checkpoint.number, len(body), _checksum(checkpoint.number, body)) + body
    if len(slot) < len(record):
        slot.resize((len(record),))
    slot[: len(record)] = np.frombuffer(record, np.uint8)


def read_checkpoint(file: h5py.File) -> Checkpoint | None:
    """Return the newest whole checkpoint, if there is one."""
    whole = []
    for name in SLOTS:
        record = file[name][:].tobytes().ljust(_PREFIX.size, b"\0")
        number, size, checksum = _PREFIX.unpack_from(record)
        body = record[_PREFIX.size :][:size]
        if size and _checksum(number, body) == checksum:
            whole.append((number, body))
    if not whole:
        return None
    number, body = max(whole)
    buffer = io.BytesIO(body)
    summary = json.loads(buffer.readline())
    progress = summary["progress"]
    progress["tally"] = Tally.from_dict(progress["tally"])
    progress["losses"] = {side: Losses(**each) for side, each in progress["losses"].items()}
    return Checkpoint(
        number=number,
        lengths=summary["lengths"],
        progress=Progress(**progress),
        nodes={side: NodePosition(**node) for side, node in summary["nodes"].items()},
        pairing={name: np.load(buffer, allow_pickle=False) for name in summary["pairing"]},
    )


def _stored(value: object, names: tuple[str, ...]) -> dict[str, Any]:
    return {name: getattr(value, name) for name in names}


def _checksum(number: int, body: bytes) -> int:
    return zlib.crc32(body, zlib.crc32(number.to_bytes(8, "little")))
