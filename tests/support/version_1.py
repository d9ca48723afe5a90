"""Both ends of wire protocol version 1, as release 0.1.0 specified it, in pyzmq alone.

Nothing here may import distimator, or follow a later version. A row is (id, z, x, frame, time_ps).
"""

import contextlib
import json
import struct
import threading
import uuid

import zmq

CODES = "QBBBq"
REPLY_FIELDS = {
    "status": {
        "spool": str,
        "committed": int,
        "head": int,
        "next_id": int,
        "restart_cursor": int,
        "claimed": bool,
        "simulated": bool,
        "snapshot": dict,
    },
    "rows": {"cursor": int, "lost": int, "watermark": int, "ended": str | None},
    "ok": {},
    "refused": {"reason": str, "retry": bool},
}
OWNER = {"run": str, "session": str}
REQUEST_FIELDS = {
    "hello": {},
    "claim": {**OWNER, "spool": str, "cursor": int},
    "read": {**OWNER, "run": str | None, "spool": str}
    | dict.fromkeys(("cursor", "committed", "max_rows", "wait_ms"), int),
    "commit": {**OWNER, "committed": int},
    "release": {**OWNER, "committed": int, "restarted": bool},
}


def follows(header, fields):
    return (
        header["version"] == 1
        and header["type"] in fields
        and all(isinstance(header[name], kind) for name, kind in fields[header["type"]].items())
    )


@contextlib.contextmanager
def plain_socket(kind):
    with zmq.Context() as context, context.socket(kind) as socket:
        socket.linger, socket.rcvtimeo = 0, 30_000
        yield socket


class Client:
    def __init__(self, socket):
        self.socket, self.number = socket, 0

    def send(self, kind, **fields):
        self.number += 1
        self.socket.send_json({"version": 1, "type": kind, "number": self.number, **fields})

    def ask(self, kind, **fields):
        self.send(kind, **fields)
        header, *frames = self.socket.recv_multipart()
        reply = json.loads(header)
        assert follows(reply, REPLY_FIELDS), reply
        assert reply["number"] == self.number
        assert len(frames) == (5 if reply["type"] == "rows" else 0)
        if frames:
            columns = [
                struct.unpack(f"<{len(frames[1])}{code}", frame)
                for code, frame in zip(CODES, frames, strict=True)
            ]
            reply["rows"] = list(zip(*columns, strict=True))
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
    """Serves `rows` from a thread. On leaving, it fails if any request broke the protocol."""

    def __init__(self, rows):
        self.rows, self.spool, self.run, self.committed = rows, uuid.uuid4().hex, None, 0
        self.broken, self.stopping = [], threading.Event()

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
            if self.socket.poll(20):
                peer, header = self.socket.recv_multipart()
                request = json.loads(header)
                if not follows(request, REQUEST_FIELDS):
                    self.broken.append(request)
                elif answer := self.answer(request):
                    reply = {"version": 1, "number": request["number"], **answer[0]}
                    self.socket.send_multipart([peer, json.dumps(reply).encode(), *answer[1:]])

    def answer(self, request):
        kind, head = request["type"], len(self.rows)
        if kind == "hello":
            cursors = {"committed": self.committed, "head": head, "restart_cursor": 0}
            facts = {"claimed": self.run is not None, "simulated": False, "snapshot": {}}
            return [{"type": "status", "spool": self.spool, "next_id": head, **cursors, **facts}]
        if kind == "claim" and self.run is None:
            self.run = request["run"]
        if request["run"] != self.run:
            return [{"type": "refused", "reason": "another run", "retry": False}]
        if self.run:
            self.committed = max(self.committed, request.get("committed", 0))
        if kind == "release":
            self.run = None
        if kind != "read":
            return None if kind == "commit" else [{"type": "ok"}]
        rows = self.rows[request["cursor"] :][: request["max_rows"]]
        ended = "end_of_data" if request["cursor"] + len(rows) == head else None
        news = {"cursor": request["cursor"], "lost": 0, "watermark": 0, "ended": ended}
        columns = [
            struct.pack(f"<{len(rows)}{code}", *(row[k] for row in rows))
            for k, code in enumerate(CODES)
        ]
        return [{"type": "rows", **news}, *columns]
