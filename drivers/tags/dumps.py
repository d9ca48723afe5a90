"""Read Swabian's raw tag records, as its ``Dump`` writes them: 16 bytes each, with no header."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from distimator.core import InputError

from .blocks import Kind, TagBlock
from .decoding import DISORDER_PS
from .wiring import Wiring

_RECORD = np.dtype(
    [("kind", "u1"), ("padding", "u1"), ("missed", "<u2"), ("channel", "<i4"), ("time_ps", "<i8")]
)
_RECORDS_TO_RECOGNISE = 64
_LARGEST_CHANNEL = 100_000


def looks_like_dump(path: Path) -> bool:
    """With no header to go by, see whether the first records make sense as tags."""
    records = np.fromfile(path, _RECORD, _RECORDS_TO_RECOGNISE)
    clicks = records[records["kind"] == Kind.CLICK]
    return bool(
        (records["time_ps"].any() or records["channel"].any())
        and (records["kind"] <= Kind.MISSED).all()
        and (np.abs(clicks["channel"].astype(np.int64)) <= _LARGEST_CHANNEL).all()
        and np.count_nonzero(np.diff(clicks["time_ps"]) < -DISORDER_PS) <= len(clicks) // 4
    )


class DumpRecording:
    """A dump file whose length has been checked. Its losses are marked where they happened."""

    dropped = False
    flaws = ()

    def __init__(self, path: Path, *, allow_truncated: bool) -> None:
        self._path = path
        self._records, spare = divmod(path.stat().st_size, _RECORD.itemsize)
        if spare and not allow_truncated:
            raise InputError(
                f"{path} is truncated: it ends {spare} bytes into a 16-byte record; "
                "copy it again, or set `allow_truncated` to read the whole records"
            )

    def blocks(self, chunk_size: int, wiring: Wiring | None = None) -> Iterator[TagBlock]:
        """Yield every tag, whatever the wiring."""
        with self._path.open("rb") as file:
            for start in range(0, self._records, chunk_size):
                count = min(chunk_size, self._records - start)
                records = np.fromfile(file, _RECORD, count)
                if len(records) < count:
                    raise InputError(f"{self._path} was truncated while it was being read")
                yield self._block(records, start)

    def _block(self, records: NDArray[np.void], start: int) -> TagBlock:
        kind = records["kind"]
        worst = int(kind.max())
        if worst > Kind.MISSED:
            raise InputError(
                f"{self._path} is damaged: record {start + int(kind.argmax())} has the tag type "
                f"{worst}, and only 0 to 4 exist"
            )
        return TagBlock(
            time_ps=np.ascontiguousarray(records["time_ps"]),
            channel=np.ascontiguousarray(records["channel"]),
            kind=kind if worst else None,
            missed=records["missed"] if worst else None,
        )
