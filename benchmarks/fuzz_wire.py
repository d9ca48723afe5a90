"""Fuzzes the wire decoder: `pip install atheris`, then add options such as -max_total_time=60."""

import contextlib
import sys
import tempfile
from pathlib import Path

import atheris
import qcodes  # noqa: F401  (loaded first, so that only our own code is instrumented)

with atheris.instrument_imports(include=["distimator"]):
    from distimator.acquisition.wire import messages as wire
    from distimator.drivers import Outcomes

SEPARATOR = b"\xfe|"
STATUS = {
    **dict.fromkeys(("committed", "head", "restart_cursor", "next_id", "began"), 0),
    **dict.fromkeys(("claimed", "simulated", "current"), False),
    "spool": "p",
    "snapshot": {},
    "ended": None,
    "columns": [["n", "<i8"], ["t", "<f8"]],
    "define": [["cz", {"pairs": 2, "alice": "CZ 0 1\nMX 1", "keep": ["11"]}]],
}
FOUR_PAIR = {"four-pair": {"pairs": 4, "alice": "CX 0 1 2 1 2 3\nM 1\nMX 2\nM 3"}}


def wide(frames):
    """The same two rows, with 16-bit heralds."""
    header = frames[0].replace(b'["frame", "u1"]', b'["frame", "<u2"]')
    return [header, *frames[1:4], b"\x05\x00\xff\xff", *frames[5:]]


def decode(data):
    for expected in (wire.REQUESTS, wire.REPLIES):
        with contextlib.suppress(wire.MalformedMessage):
            wire.decode(data.split(SEPARATOR), expected)


if __name__ == "__main__":
    rows = Outcomes(id=[1, 2], z=[0, 1], x=[1, 0], lost=1, watermark=3, n=[4, None], t=[0.5, 2])
    own = Outcomes(id=[1], z=[0], x=[1], m2=[1], frame=[255], circuit=64, define=FOUR_PAIR)
    seeds = [
        wire.encode_request("hello", 1),
        wire.encode_request("claim", 1, run="r", session="s", spool="p", cursor=0),
        wire.encode_request("release", 1, run="r", session="s", committed=3, restarted=False),
        *(
            wire.encode_rows({"number": 2, "cursor": 0, "accepts": v}, rows, began=0, damage=None)
            for v in (1, 2, 3)
        ),
        wide(wire.encode_rows({"number": 2, "cursor": 0, "up_to": 3}, rows, began=0, damage=None)),
        wire.encode_rows({"number": 2, "cursor": 0, "up_to": 3}, own, began=0, damage=None),
        wire.encode_reply({"number": 1, "up_to": 3}, "status", **STATUS),
    ]
    with tempfile.TemporaryDirectory() as corpus:
        for index, frames in enumerate(seeds):
            wire.decode(frames, wire.REQUESTS if index < 3 else wire.REPLIES)  # each seed is sound
            Path(corpus, str(index)).write_bytes(SEPARATOR.join(frames))
        atheris.Setup([*sys.argv, corpus], decode)
        atheris.Fuzz()
