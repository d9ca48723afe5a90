"""The messages between a node and a recorder. docs/wire.md is the specification."""

import json
from collections.abc import Sequence
from typing import Any

import numpy as np

from distimator.drivers import Outcomes

VERSION = 1
MAX_ROWS = 1 << 18
MAX_REQUEST_BYTES = 4096
MAX_FRAME_BYTES = 1 << 22
MAX_WAIT_MS = 1000
MAX_CURSOR = 2**63 - 1

ROW_COLUMNS = {"id": "<u8", "z": "u1", "x": "u1", "frame": "u1", "time_ps": "<i8"}
ROW_BYTES = sum(np.dtype(dtype).itemsize for dtype in ROW_COLUMNS.values())

Message = dict[str, Any]
Frame = bytes | memoryview

_NULL = type(None)
_OWNER = {"run": (str,), "session": (str,)}
_FIELDS: dict[str, dict[str, tuple[type, ...]]] = {
    "hello": {},
    "claim": {**_OWNER, "spool": (str,), "cursor": (int,)},
    "read": {
        "run": (str, _NULL),
        "session": (str,),
        "spool": (str,),
        **dict.fromkeys(("cursor", "committed", "max_rows", "wait_ms"), (int,)),
    },
    "commit": {**_OWNER, "committed": (int,)},
    "release": {**_OWNER, "committed": (int,), "restarted": (bool,)},
    "status": {
        "spool": (str,),
        **dict.fromkeys(("committed", "head", "restart_cursor", "next_id"), (int,)),
        "claimed": (bool,),
        "simulated": (bool,),
        "snapshot": (dict,),
    },
    "rows": {**dict.fromkeys(("cursor", "lost", "watermark"), (int,)), "ended": (str, _NULL)},
    "ok": {},
    "refused": {"reason": (str,), "retry": (bool,)},
}
REQUESTS = ("hello", "claim", "read", "commit", "release")
REPLIES = ("status", "rows", "ok", "refused")
_IDS = ("watermark", "next_id")


class MalformedMessage(ValueError):
    """A message that breaks the protocol. It is counted and ignored."""


def encode(kind: str, number: int, **fields: object) -> list[Frame]:
    """Build a message. A reply repeats its request's ``number``."""
    return [json.dumps({"version": VERSION, "type": kind, "number": number, **fields}).encode()]


def encode_rows(number: int, cursor: int, rows: Outcomes) -> list[Frame]:
    news = {"lost": rows.lost, "watermark": rows.watermark, "ended": rows.ended}
    return encode("rows", number, cursor=cursor, **news) + column_frames(rows)


def column_frames(rows: Outcomes) -> list[Frame]:
    return [
        np.ascontiguousarray(getattr(rows, name), dtype).view(np.uint8).data
        for name, dtype in ROW_COLUMNS.items()
    ]


def decode(frames: Sequence[Frame], expected: Sequence[str]) -> Message:
    """Check a message of one of the expected types. A ``rows`` message gains ``outcomes``."""
    limit = MAX_REQUEST_BYTES if expected == REQUESTS else MAX_FRAME_BYTES
    if not frames or len(frames[0]) > limit:
        raise MalformedMessage(f"the header is missing or longer than {limit} bytes")
    try:
        message = json.loads(bytes(frames[0]).decode())
    except (ValueError, RecursionError):
        raise MalformedMessage("the header is not JSON") from None
    if not isinstance(message, dict) or message.get("version") != VERSION:
        raise MalformedMessage(f"the header is not of protocol version {VERSION}")
    kind = str(message.get("type"))
    if kind not in expected:
        raise MalformedMessage(f"the type must be one of {', '.join(expected)}")
    for name, types in {"number": (int,), **_FIELDS[kind]}.items():
        value = message.get(name, ...)
        highest = 2**64 if name in _IDS else MAX_CURSOR
        if type(value) not in types or (type(value) is int and not 0 <= value <= highest):
            raise MalformedMessage(f"the field {name} of a {kind} message is missing or wrong")
    if len(frames) != 1 + len(ROW_COLUMNS) * (kind == "rows"):
        raise MalformedMessage(f"a {kind} message cannot have {len(frames)} frames")
    if kind == "rows":
        news = {name: message[name] for name in ("lost", "watermark", "ended")}
        message["outcomes"] = rows_from(frames[1:], **news)
    return message


def rows_from(frames: Sequence[Frame], **news: Any) -> Outcomes:
    if len(frames[1]) > MAX_ROWS:
        raise MalformedMessage(f"a batch holds at most {MAX_ROWS} rows")
    try:
        columns: dict[str, Any] = {
            name: np.frombuffer(frame, dtype)
            for (name, dtype), frame in zip(ROW_COLUMNS.items(), frames, strict=True)
        }
        return Outcomes(**columns, **news)
    except ValueError as error:
        raise MalformedMessage(str(error)) from None
