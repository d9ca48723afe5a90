"""The messages between a node and a recorder. docs/reference/wire.md is the specification."""

import json
from collections.abc import Sequence
from typing import Any

import numpy as np

from distimator.core import OLD_LAYOUTS, InputError, Layout, layouts
from distimator.drivers import Outcomes
from distimator.estimator import Catalogue

from .declaration import declaration_of, declared_catalogue, declared_row

VERSION = 3
MAX_ROWS = 1 << 18
MAX_REQUEST_BYTES = 4096
MAX_FRAME_BYTES = 1 << 22
MAX_WAIT_MS = 1000
MAX_CURSOR = 2**63 - 1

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
_ADDED_IN: dict[int, dict[str, dict[str, tuple[type, ...]]]] = {
    2: {
        "status": {"began": (int,), "ended": (str, _NULL), "current": (bool,)},
        "rows": {"began": (int,), "damage": (str, _NULL)},
    },
    3: {"status": {"columns": (list,)}, "rows": {"columns": (list,), "warning": (str, _NULL)}},
}
# What a field is taken to be in a version that does not have it.
_UNSAID = {
    "began": 0,
    "ended": None,
    "current": True,
    "damage": None,
    "columns": None,
    "warning": None,
}
REQUESTS = ("hello", "claim", "read", "commit", "release", "free")
REPLIES = ("status", "rows", "ok", "refused")
_IDS = ("watermark", "next_id")


class MalformedMessage(ValueError):
    """A message that breaks the protocol. It is counted and ignored."""


def encode_request(kind: str, number: int, **fields: object) -> list[Frame]:
    """Build a request. It is of version 1, so that any node can answer, and offers ours."""
    # A node that was written for version 2 may look for exactly that value in ``accepts``.
    return _header(1, kind, number, accepts=2, up_to=VERSION, **fields)


def reply_version(request: Message) -> int:
    offers = [request.get(name) for name in ("accepts", "up_to")]
    return min(max([1, *(each for each in offers if type(each) is int)]), VERSION)


def encode_reply(request: Message, kind: str, **fields: object) -> list[Frame]:
    return _header(reply_version(request), kind, request["number"], **fields)


def declaring(request: Message, catalogue: Catalogue) -> dict[str, object]:
    """Return the field ``define`` of a reply, unless it has nothing to say or nobody to tell."""
    is_needed = catalogue.own and reply_version(request) >= 3
    return {"define": declaration_of(catalogue)} if is_needed else {}


def encode_rows(request: Message, rows: Outcomes, **fields: object) -> list[Frame]:
    """Build a reply with those of the rows' columns that the request's version can carry.

    For an older version, the rows must have come through ``readable_in``.
    """
    news = {"lost": rows.lost, "watermark": rows.watermark, "ended": rows.ended}
    layout = OLD_LAYOUTS.get(reply_version(request))
    if layout is None:
        layout = {**rows.catalogue.row_columns, **rows.own_layout()}
        fields = {"warning": None, **fields, "columns": layouts.stated(layout)}
        fields |= declaring(request, rows.catalogue)
    columns = rows.columns()
    return encode_reply(request, "rows", cursor=request["cursor"], **news, **fields) + [
        np.ascontiguousarray(columns[name], dtype).view(np.uint8).data
        for name, dtype in layout.items()
    ]


def decode(frames: Sequence[Frame], expected: Sequence[str]) -> Message:
    """Check a message of one of the expected types.

    A ``status`` or ``rows`` message gains ``own``, the layout of the node's own columns, and its
    ``catalogue``. The second also gains ``outcomes``.
    """
    limit, versions = (
        (MAX_REQUEST_BYTES, [1]) if expected == REQUESTS else (MAX_FRAME_BYTES, [1, *_ADDED_IN])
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
    _check_fields(message, kind, version)
    try:
        _read_columns(message, kind, frames[1:])
    except InputError as error:
        raise MalformedMessage(str(error)) from None
    return message


def _check_fields(message: Message, kind: str, version: int) -> None:
    fields = {"number": (int,), **_FIELDS[kind]}
    for since, added in _ADDED_IN.items():
        if version >= since:
            fields |= added.get(kind, {})
        else:
            message |= {name: _UNSAID[name] for name in added.get(kind, {})}
    for name, types in fields.items():
        value = message.get(name, ...)
        highest = 2**64 if name in _IDS else MAX_CURSOR
        if type(value) not in types or (type(value) is int and not 0 <= value <= highest):
            raise MalformedMessage(f"the field {name} of a {kind} message is missing or wrong")


def _read_columns(message: Message, kind: str, frames: Sequence[Frame]) -> None:
    layout: Layout = {}
    if kind in ("status", "rows"):
        declared = message.get("define", []) if message["version"] >= 3 else []
        message["catalogue"] = declared_catalogue(declared)
    if kind == "status":
        message["own"] = layouts.checked_own(layouts.from_stated(message["columns"] or []))
    elif kind == "rows":
        old = OLD_LAYOUTS.get(message["version"])
        layout = old or declared_row(message["columns"], message["catalogue"])
        message["own"] = layouts.own_part(layout)
    if len(frames) != len(layout):
        raise MalformedMessage(f"this {kind} message cannot have {1 + len(frames)} frames")
    if layout:
        message["outcomes"] = _rows(message, layout, dict(zip(layout, frames, strict=True)))


def _rows(message: Message, layout: Layout, frames: dict[str, Frame]) -> Outcomes:
    rows = len(frames["z"])
    if rows > MAX_ROWS:
        raise MalformedMessage(f"a batch holds at most {MAX_ROWS} rows")
    fields = {name: message[name] for name in ("lost", "watermark", "ended")}
    catalogue = message["catalogue"]
    for name, frame in frames.items():
        dtype = np.dtype(layout[name])
        if len(frame) != rows * dtype.itemsize:
            raise MalformedMessage(
                f"the frame {name} does not hold one value for each of {rows} rows"
            )
        column = np.frombuffer(frame, dtype)
        fields[name] = layouts.converted(name, column, catalogue.row_columns.get(name, dtype))
    return Outcomes(**fields, define=catalogue)


def _header(version: int, kind: str, number: int, **fields: object) -> list[Frame]:
    return [json.dumps({"version": version, "type": kind, "number": number, **fields}).encode()]
