"""The messages between a node and a recorder. docs/wire.md is the specification."""

import json
from collections.abc import Sequence
from typing import Any

import numpy as np

from distimator.core import InputError
from distimator.drivers import Outcomes

VERSION = 2
MAX_ROWS = 1 << 18
MAX_REQUEST_BYTES = 4096
MAX_FRAME_BYTES = 1 << 22
MAX_WAIT_MS = 1000
MAX_CURSOR = 2**63 - 1

_COLUMNS_1 = {"id": "<u8", "z": "u1", "x": "u1", "frame": "u1", "time_ps": "<i8"}
COLUMNS = {1: _COLUMNS_1, 2: {**_COLUMNS_1, "circuit": "u1", "kept": "u1"}}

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
    "free": {},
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
_FIELDS_2: dict[str, dict[str, tuple[type, ...]]] = {
    "status": {"began": (int,), "ended": (str, _NULL), "current": (bool,)},
    "rows": {"began": (int,), "damage": (str, _NULL)},
}
_UNSAID = {"began": 0, "ended": None, "current": True, "damage": None}  # by version 1
REQUESTS = ("hello", "claim", "read", "commit", "release", "free")
REPLIES = ("status", "rows", "ok", "refused")
_IDS = ("watermark", "next_id")


class MalformedMessage(ValueError):
    """A message that breaks the protocol. It is counted and ignored."""


def encode_request(kind: str, number: int, **fields: object) -> list[Frame]:
    """Build a request. It is of version 1, so that any node can answer, and offers ours."""
    return _header(1, kind, number, accepts=VERSION, **fields)


def reply_version(request: Message) -> int:
    accepts = request.get("accepts")
    return min(max(accepts, 1), VERSION) if type(accepts) is int else 1


def encode_reply(request: Message, kind: str, **fields: object) -> list[Frame]:
    return _header(reply_version(request), kind, request["number"], **fields)


def encode_rows(request: Message, rows: Outcomes, **fields: object) -> list[Frame]:
    news = {"lost": rows.lost, "watermark": rows.watermark, "ended": rows.ended}
    return encode_reply(request, "rows", cursor=request["cursor"], **news, **fields) + [
        np.ascontiguousarray(getattr(rows, name), dtype).view(np.uint8).data
        for name, dtype in COLUMNS[reply_version(request)].items()
    ]


def decode(frames: Sequence[Frame], expected: Sequence[str]) -> Message:
    """Check a message of one of the expected types. A ``rows`` message gains ``outcomes``."""
    limit, versions = (
        (MAX_REQUEST_BYTES, [1]) if expected == REQUESTS else (MAX_FRAME_BYTES, [1, 2])
    )
    if not frames or len(frames[0]) > limit:
        raise MalformedMessage(f"the header is missing or longer than {limit} bytes")
    try:
        message = json.loads(bytes(frames[0]).decode())
    except (ValueError, RecursionError):
        raise MalformedMessage("the header is not JSON") from None
    if not isinstance(message, dict) or (version := message.get("version")) not in versions:
        raise MalformedMessage(f"the header's version must be {' or '.join(map(str, versions))}")
    kind = str(message.get("type"))
    if kind not in expected:
        raise MalformedMessage(f"the type must be one of {', '.join(expected)}")
    newer = _FIELDS_2.get(kind, {})
    for name, types in {
        "number": (int,),
        **_FIELDS[kind],
        **(newer if version == 2 else {}),
    }.items():
        value = message.get(name, ...)
        highest = 2**64 if name in _IDS else MAX_CURSOR
        if type(value) not in types or (type(value) is int and not 0 <= value <= highest):
            raise MalformedMessage(f"the field {name} of a {kind} message is missing or wrong")
    if version == 1:
        message |= {name: _UNSAID[name] for name in newer}
    columns = COLUMNS[message["version"]] if kind == "rows" else {}
    if len(frames) != 1 + len(columns):
        raise MalformedMessage(f"a {kind} message cannot have {len(frames)} frames")
    if columns:
        message["outcomes"] = _rows(message, dict(zip(columns, frames[1:], strict=True)))
    return message


def _rows(message: Message, frames: dict[str, Frame]) -> Outcomes:
    if len(frames["z"]) > MAX_ROWS:
        raise MalformedMessage(f"a batch holds at most {MAX_ROWS} rows")
    fields = {name: message[name] for name in ("lost", "watermark", "ended")}
    for name, frame in frames.items():
        dtype = np.dtype(COLUMNS[VERSION][name])
        if len(frame) % dtype.itemsize:
            raise MalformedMessage(f"the frame {name} ends in the middle of a value")
        fields[name] = np.frombuffer(frame, dtype)
    try:
        return Outcomes(**fields)
    except InputError as error:
        raise MalformedMessage(str(error)) from None


def _header(version: int, kind: str, number: int, **fields: object) -> list[Frame]:
    return [json.dumps({"version": version, "type": kind, "number": number, **fields}).encode()]
