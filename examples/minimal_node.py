"""The smallest node that follows version 1 of docs/wire.md, with pyzmq alone. It makes rows up.

    python minimal_node.py tcp://127.0.0.1:5555

It keeps its rows in memory, so it takes a new spool name at every start.
"""

import json
import random
import struct
import sys
import time
import uuid

import zmq

bits = random.Random(1)
rows = [(i, bits.getrandbits(1), bits.getrandbits(1), 255, 1000 * i) for i in range(5000)]
spool, run, committed = uuid.uuid4().hex, None, 0

socket = zmq.Context().socket(zmq.ROUTER)
socket.bind(sys.argv[1])
print(socket.last_endpoint.decode(), flush=True)


def reply(kind, columns=(), **fields):
    header = {"version": 1, "type": kind, "number": request["number"], **fields}
    socket.send_multipart([peer, json.dumps(header).encode(), *columns])


while True:
    peer, header = socket.recv_multipart()
    request = json.loads(header)
    kind = request["type"]
    if kind == "hello":
        cursors = {
            "committed": committed,
            "head": len(rows),
            "restart_cursor": 0,
            "next_id": len(rows),
        }
        reply(
            "status", spool=spool, claimed=run is not None, simulated=True, snapshot={}, **cursors
        )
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
            columns = [
                struct.pack(f"<{len(batch)}{code}", *(row[k] for row in batch))
                for k, code in enumerate("QBBBq")
            ]
            reply("rows", columns, cursor=cursor, lost=0, watermark=0, ended=None)
