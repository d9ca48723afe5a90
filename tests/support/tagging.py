"""Tag files, real recordings and optional packages, for the tests of the tag drivers."""

import importlib
import os
import struct
from pathlib import Path

import numpy as np
import pytest

from distimator.drivers import Outcomes, read_tags

DUMP_RECORD = np.dtype(
    {
        "names": ["kind", "missed", "channel", "time_ps"],
        "formats": ["u1", "<u2", "<i4", "<i8"],
        "offsets": [0, 2, 4, 8],
    }
)
BEGIN, END, MISSED = 2, 3, 4
WIRING = {
    "trigger": 1,
    "z": {"zero": 2, "one": 3, "delay_ps": 100, "window_ps": 50},
    "x": {"zero": 4, "one": 5, "delay_ps": 200, "window_ps": 50},
}


def _missing(reason):
    (pytest.fail if os.environ.get("CI") else pytest.skip)(reason)


def recording(name):
    folder = os.environ.get("DISTIMATOR_DATA")
    if not folder:
        pytest.skip("the public recordings are not here; DISTIMATOR_DATA names their folder")
    if not Path(folder, name).exists():
        _missing(f"DISTIMATOR_DATA names the folder {folder}, which lacks {name}")
    return Path(folder, name)


def vendor_package(name):
    try:
        return importlib.import_module(name)
    except ImportError:
        return _missing(f"{name} is not installed")


def records(tags):
    """From (time, channel), (time, channel, kind) or (time, channel, kind, missed)."""
    padded = [(*tag, 0, 0)[:4] for tag in tags]
    return np.array([(k, m, c, t) for t, c, k, m in padded], DUMP_RECORD)


def trial(time_ps, z, x):
    """The three tags of a clean trial under WIRING."""
    return [(time_ps, 1), (time_ps + 120, 2 + z), (time_ps + 220, 4 + x)]


def write_dump(path, tags):
    path.write_bytes(records(tags).tobytes())
    return path


def write_ptu(path, record_type, words, *, tick_s=1e-12, delay_s=8e-12, promised=None, **more):
    def entry(name, value):
        code, form = (0x20000008, "d") if isinstance(value, float) else (0x10000008, "q")
        return struct.pack(f"<32siI{form}", name.encode(), -1, code, value)

    header = {
        "Measurement_Mode": record_type >> 8 & 0xFF,
        "Measurement_SubMode": 0,
        "TTResultFormat_TTTRRecType": record_type,
        "TTResultFormat_BitsPerRecord": 32,
        "TTResult_NumberOfRecords": len(words) if promised is None else promised,
        "MeasDesc_GlobalResolution": tick_s,
        "MeasDesc_Resolution": delay_s,
        **more,
        "Header_End": 0,
    }
    entries = b"".join(entry(name, value) for name, value in header.items())
    path.write_bytes(b"PQTTTR\0\0" + b"1.0.00\0\0" + entries + np.array(words, "<u4").tobytes())
    return path


def all_clicks(path, *args, **kwargs):
    chunks = list(read_tags(path, *args, **kwargs))
    return np.concatenate([c.time_ps for c in chunks]), np.concatenate([c.channel for c in chunks])


def drain(detector):
    batches = [detector.acquire(timeout_s=0)]
    while not batches[-1].ended:
        batches.append(detector.acquire(timeout_s=0))
    return Outcomes.concatenate(batches)


def table(rows):
    return list(zip(rows.id.tolist(), rows.z.tolist(), rows.x.tolist(), strict=True))
