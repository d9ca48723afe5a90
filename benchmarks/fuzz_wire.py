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


def decode(data):
    for expected in (wire.REQUESTS, wire.REPLIES):
        with contextlib.suppress(wire.MalformedMessage):
            wire.decode(data.split(SEPARATOR), expected)


if __name__ == "__main__":
    rows = Outcomes(id=[1, 2], z=[0, 1], x=[1, 0], lost=1, watermark=3)
    seeds = [
        wire.encode_request("hello", 1),
        wire.encode_request("claim", 1, run="r", session="s", spool="p", cursor=0),
        wire.encode_request("release", 1, run="r", session="s", committed=3, restarted=False),
        *(
            wire.encode_rows({"number": 2, "cursor": 0, "accepts": v}, rows, began=0, damage=None)
            for v in (1, 2)
        ),
    ]
    with tempfile.TemporaryDirectory() as corpus:
        for index, frames in enumerate(seeds):
            Path(corpus, str(index)).write_bytes(SEPARATOR.join(frames))
        atheris.Setup([*sys.argv, corpus], decode)
        atheris.Fuzz()
