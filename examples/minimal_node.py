"""A small node that follows docs/reference/wire.md, with pyzmq alone. It makes rows up.

    python minimal_node.py tcp://127.0.0.1:5555

It keeps its rows in memory, so it takes a new spool name at every start. It answers in
version 3, with a column of its own, or to an older recorder in version 1.
"""

import json
import random
import struct
import sys
import time
import uuid

import zmq

FIXED = [("id", "<u8"), ("z", "u1"), ("x", "u1"), ("frame", "u1"), ("time_ps", "<i8")]
SINCE_VERSION_2 = [("circuit", "u1"), ("kept", "u1")]
OWN = [("attempts", "<i8")]
CODES = {"u1": "B", "<u8": "Q", "<i8": "q"}

draw = random.Random(1).randrange
rows = [(i, draw(2), draw(2), 255, 1000 * i, 255, 0, draw(1, 500)) for i in range(5000)]
spool, run, committed = uuid.uuid4().hex, None, 0

socket = zmq.Context().socket(zmq.ROUTER)
socket.bind(sys.argv[1])
print(socket.last_endpoint.decode(), flush=True)


def reply(kind, frames=(), **fields):
    header = {"version": version, "type": kind, "number": request["number"], **fields}
    socket.send_multipart([peer, json.dumps(header).encode(), *frames])


while True:
    peer, header = socket.recv_multipart()
    request = json.loads(header)
    kind, version = request["type"], 3 if request.get("up_to", 1) >= 3 else 1
    if kind == "hello":
        cursors = {"committed": committed, "head": len(rows), "restart_cursor": 0, "began": 0}
        state = {"claimed": run is not None, "simulated": True, "ended": None, "current": True}
        reply(
            "status", spool=spool, next_id=len(rows), snapshot={}, columns=OWN, **cursors, **state
        )
    elif kind == "free":
        run = None
        reply("ok")
    elif request["run"] != run and not (kind == "claim" and run is None):
        reply("refused", reason="it is serving another run", retry=False)
    elif request.get("spool", spool) != spool or request.get("cursor", committed) < committed:
        reply("refused", reason="it no longer has those rows", retry=False)
    elif kind == "claim":
        run = request["run"]
        reply("ok")
    else:
        if run is not None:
            committed = max(committed, request["committed"])  # a real node frees these rows
        if kind == "release":
            run = None
            reply("ok")
        elif kind == "read":
            cursor = request["cursor"]
            batch = rows[cursor : cursor + request["max_rows"]]
            if not batch:
                time.sleep(0.05)
            columns = FIXED if version == 1 else FIXED + SINCE_VERSION_2 + OWN
            frames = [
                struct.pack(f"<{len(batch)}{CODES[dtype]}", *(row[k] for row in batch))
                for k, (_, dtype) in enumerate(columns)
            ]
            news = {"lost": 0, "watermark": 0, "ended": None, "damage": None, "warning": None}
            reply("rows", frames, cursor=cursor, began=0, columns=columns, **news)
