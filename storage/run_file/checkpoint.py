"""The commit record: how much of the file is whole, and how the run stood at that moment."""

import io
import json
import struct
import zlib
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from distimator.estimator import Losses, Tally

from .progress import Episode, Progress
from .schema import TABLES, widened

PREFIX = struct.Struct("<QII")  # commit number, size, CRC-32

# The stored fields are named here, so that a new attribute cannot change the format.
_PROGRESS_FIELDS = (
    "unix_s",
    "stored",
    "elapsed_s",
    "rate",
    "last_triplet_unix_s",
    "accidental_share",
    "by_chance",
    "paused",
    "ended",
    "failure",
    "fixed_size",
)
_LOSS_FIELDS = ("unmatched", "duplicate", "lost", "waiting")
_NODE_FIELDS = ("spool", "cursor", "next_id")
_EPISODE_FIELDS = ("code", "side", "start_unix_s", "end_unix_s", "row")


@dataclass(frozen=True, kw_only=True)
class NodePosition:
    """Where to carry on reading a node: its spool, the cursor in it, and its next trial id."""

    spool: str | None = None
    cursor: int = 0
    next_id: int = 0


@dataclass(frozen=True, kw_only=True)
class Checkpoint:
    """One commit.

    Attributes:
        tails: The checksum of each dataset's last block, while that is not full.
        pairing: The coincidence channel's state, with the rows that await a partner.
    """

    number: int = 0
    lengths: Mapping[str, int] = field(default_factory=lambda: dict.fromkeys(TABLES, 0))
    tails: Mapping[str, int] = field(default_factory=dict)
    progress: Progress = field(default_factory=Progress)
    nodes: Mapping[str, NodePosition] = field(default_factory=dict)
    pairing: Mapping[str, NDArray[Any]] = field(default_factory=dict)


def encode(checkpoint: Checkpoint) -> NDArray[np.uint8]:
    progress = checkpoint.progress
    summary = {
        "lengths": checkpoint.lengths,
        "tails": checkpoint.tails,
        "progress": {
            **_stored(progress, _PROGRESS_FIELDS),
            "tally": progress.tally.to_dict(),
            "losses": {side: _stored(each, _LOSS_FIELDS) for side, each in progress.losses.items()},
            "episodes": [_stored(each, _EPISODE_FIELDS) for each in progress.episodes],
        },
        "nodes": {side: _stored(node, _NODE_FIELDS) for side, node in checkpoint.nodes.items()},
        "pairing": list(checkpoint.pairing),
    }
    buffer = io.BytesIO()
    buffer.write(json.dumps(summary).encode() + b"\n")
    for array in checkpoint.pairing.values():
        np.save(buffer, array, allow_pickle=False)
    body = buffer.getvalue()
    prefix = PREFIX.pack(checkpoint.number, len(body), _checksum(checkpoint.number, body))
    return np.frombuffer(prefix + body, np.uint8)


def is_whole(record: bytes) -> bool:
    number, size, checksum = PREFIX.unpack_from(record)
    return bool(size and _checksum(number, record[PREFIX.size :][:size]) == checksum)


def decode(record: bytes) -> Checkpoint:
    buffer = io.BytesIO(record[PREFIX.size :])
    summary = json.loads(buffer.readline())
    progress = summary["progress"]
    progress["tally"] = Tally.from_dict(progress["tally"])
    progress["losses"] = {side: Losses(**each) for side, each in progress["losses"].items()}
    progress["episodes"] = tuple(Episode(**each) for each in progress.get("episodes", ()))
    progress.setdefault("by_chance", summary.get("by_chance"))  # where version 2 may have it
    return Checkpoint(
        number=PREFIX.unpack_from(record)[0],
        lengths=summary["lengths"],
        tails=summary.get("tails", {}),
        progress=Progress(**progress),
        nodes={side: NodePosition(**node) for side, node in summary["nodes"].items()},
        pairing={name: widened(np.load(buffer, allow_pickle=False)) for name in summary["pairing"]},
    )


def _stored(value: object, names: tuple[str, ...]) -> dict[str, Any]:
    return {name: getattr(value, name) for name in names}


def _checksum(number: int, body: bytes) -> int:
    return zlib.crc32(body, zlib.crc32(number.to_bytes(8, "little")))
