"""Both ends of wire protocol version 2, as release 0.2.0 specified it, in pyzmq alone.

Nothing here may import distimator, or follow a later version. Version 2 is defined by what it adds
to version 1, which is as frozen as this file is.
"""

import contextlib
import json
import struct
import threading
import uuid
from typing import NamedTuple

import version_1
import zmq
from version_1 import plain_socket

CODES = "QBBBqBB"
UNKNOWN = 255
LOST = None  # A lost trial takes a cursor, and has no row.
REQUEST_FIELDS = {**version_1.REQUEST_FIELDS, "free": {}}
REPLY_FIELDS = {
    **version_1.REPLY_FIELDS,
    "status": {
        **version_1.REPLY_FIELDS["status"],
        "began": int,
        "ended": str | None,
        "current": bool,
    },
    "rows": {**version_1.REPLY_FIELDS["rows"], "began": int, "damage": str | None},
}


class Row(NamedTuple):
    id: int
    z: int
    x: int
    frame: int
    time_ps: int
    circuit: int
    kept: int


def has_fields(header, fields):
    if header.get("type") not in fields or not isinstance(header.get("number"), int):
        return False
    required = fields[header["type"]]
    return all(name in header and isinstance(header[name], kind) for name, kind in required.items())


def packed(rows):
    frames = []
    for place, code in enumerate(CODES):
        frames.append(struct.pack(f"<{len(rows)}{code}", *(row[place] for row in rows)))
    return frames


def unpacked(frames):
    count = len(frames[1])
    columns = []
    for code, frame in zip(CODES, frames, strict=True):
        columns.append(struct.unpack(f"<{count}{code}", frame))
    return [Row(*values) for values in zip(*columns, strict=True)]


class Client:
    def __init__(self, socket):
        self.socket = socket
        self.number = 0

    def send(self, kind, **fields):
        self.number += 1
        header = {"version": 1, "accepts": 2, "type": kind, "number": self.number}
        self.socket.send_json({**header, **fields})

    def ask(self, kind, **fields):
        self.send(kind, **fields)
        header, *frames = self.socket.recv_multipart()
        reply = json.loads(header)
        assert has_fields(reply, REPLY_FIELDS), reply
        assert (reply["version"], reply["number"]) == (2, self.number)
        if reply["type"] == "rows":
            reply["rows"] = unpacked(frames)
        else:
            assert frames == []
        return reply

    def read(self, spool, cursor, *, run=None, committed=0, max_rows=1000):
        position = {"spool": spool, "cursor": cursor, "committed": committed}
        return self.ask("read", run=run, session="s", **position, max_rows=max_rows, wait_ms=100)


@contextlib.contextmanager
def client(address):
    with plain_socket(zmq.DEALER) as socket:
        socket.connect(address)
        yield Client(socket)


class Node:
    """Serves from a thread. On leaving, it fails if any request broke the protocol.

    Args:
        trials: A `Row` or `LOST` for each cursor. No more will come.
        run: The run that already owns the node.
        began: The cursor of the first row since the ids restarted.
        damage: What the node says about damage to its spool.
    """

    def __init__(self, trials, *, run=None, committed=0, began=0, damage=None):
        self.trials = trials
        self.run = run
        self.committed = committed
        self.began = began
        self.damage = damage
        self.spool = uuid.uuid4().hex
        self.broken = []
        self.stopping = threading.Event()

    def __enter__(self):
        self.held = contextlib.ExitStack()
        self.socket = self.held.enter_context(plain_socket(zmq.ROUTER))
        self.address = f"tcp://127.0.0.1:{self.socket.bind_to_random_port('tcp://127.0.0.1')}"
        thread = threading.Thread(target=self.serve)
        thread.start()
        self.held.callback(thread.join)
        return self

    def __exit__(self, *_):
        self.stopping.set()
        self.held.close()
        assert self.broken == []

    def serve(self):
        while not self.stopping.is_set():
            if not self.socket.poll(20):
                continue
            peer, header = self.socket.recv_multipart()
            request = json.loads(header)
            versions = request.get("version"), request.get("accepts")
            if versions != (1, 2) or not has_fields(request, REQUEST_FIELDS):
                self.broken.append(request)
                continue
            fields, frames = self.answer(request)
            # A commit has no reply.
            if request["type"] != "commit":
                reply = {"version": 2, "number": request["number"], **fields}
                self.socket.send_multipart([peer, json.dumps(reply).encode(), *frames])

    def answer(self, request):
        """Obey a request, and return the fields and the frames of the reply."""
        kind = request["type"]
        if kind == "hello":
            return self.status(), []
        if kind == "free":
            self.run = None
            return {"type": "ok"}, []
        if reason := self.refusal(request):
            return {"type": "refused", "reason": reason, "retry": False}, []
        if kind == "claim":
            self.run = request["run"]
        elif self.run is not None:
            self.committed = max(self.committed, request["committed"])
        if kind == "read":
            return self.read(request["cursor"], request["max_rows"])
        if kind == "release":
            self.run = None
        return {"type": "ok"}, []

    def refusal(self, request):
        claims_a_free_node = request["type"] == "claim" and self.run is None
        if request["run"] != self.run and not claims_a_free_node:
            return "another run"
        if request["type"] in ("claim", "read"):
            if request["spool"] != self.spool:
                return "another spool"
            if not self.committed <= request["cursor"] <= len(self.trials):
                return "no such cursor"
        return None

    def status(self):
        ids = [row.id for row in self.trials[self.began :] if row is not LOST]
        return {
            "type": "status",
            "spool": self.spool,
            "committed": self.committed,
            "head": len(self.trials),
            "next_id": max(ids) + 1,
            "restart_cursor": len(self.trials) if self.began else 0,
            "began": self.began,
            "claimed": self.run is not None,
            "simulated": False,
            "snapshot": {},
            "ended": "end_of_data",
            "current": True,
        }

    def read(self, cursor, max_rows):
        """A reply can count only the lost trials before its rows, so it stops at the next one."""
        lost, rows = 0, []
        for trial in self.trials[cursor:]:
            if len(rows) == max_rows or (trial is LOST and rows):
                break
            if trial is LOST:
                lost += 1
            else:
                rows.append(trial)
        is_last = cursor + lost + len(rows) == len(self.trials)
        fields = {
            "type": "rows",
            "cursor": cursor,
            "lost": lost,
            "watermark": 0,
            "ended": "end_of_data" if is_last else None,
            "began": self.began,
            "damage": self.damage,
        }
        return fields, packed(rows)
