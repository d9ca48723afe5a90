"""Recorded tags: read them, or replay them as a detector."""

import itertools
import warnings
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, Unpack

import numpy as np
from qcodes.instrument import InstrumentBaseKWArgs

from distimator.core import InputError, PathLike, checks
from distimator.estimator import Define

from ..detector import PairBy
from .blocks import TagBlock, Tags
from .detector import TagDetector
from .dumps import DumpRecording, looks_like_dump
from .ptu import PTU_MAGIC, PtuRecording

_CHUNK_SIZE = 1 << 17


def read_tags(
    path: PathLike, chunk_size: int = _CHUNK_SIZE, *, allow_truncated: bool = False
) -> Iterator[Tags]:
    """Yield the clicks of a PicoQuant PTU file (T2 or T3) or a Swabian dump, in bounded memory.

    The format is told from the content. Inputs are channels 1, 2, ... and the sync is 0; a T3
    file records no syncs, and its times count from sync number 0. Markers are left out.
    A PTU file whose header tells of a loss gives a warning, and one overflow at its end.

    Args:
        chunk_size: How many records to read at a time. The clicks do not depend on it.
        allow_truncated: Read what there is of a file that was cut short, instead of refusing it.
    """
    chunk_size = checks.whole("chunk_size", chunk_size, 1)
    recording = _open(Path(path), allow_truncated)
    chunks: Iterator[Tags] = map(TagBlock.clicks, recording.blocks(chunk_size))
    if recording.flaws:
        warnings.warn(_flaws(path, recording), stacklevel=2)
        loss = Tags(time_ps=np.empty(0, np.int64), channel=np.empty(0, np.int32), overflows=1)
        chunks = itertools.chain(chunks, [loss])
    return (tags for tags in chunks if len(tags) or tags.overflows)


class TagFileDetector(TagDetector):
    """Replays a file that :func:`read_tags` can read, as fast as its rows are taken.

    With the sync of a T3 file as the trigger (channel 0), a row's id is its sync number.
    See :class:`TagDetector` for ``channel_map`` and ``pair_by``.

    Args:
        allow_losses: Use a PTU file whose header tells of a loss like any other. Otherwise it ends
            as a failure, and if the device dropped events, all its trials count as lost.
    """

    can_wait = True

    def __init__(
        self,
        name: str,
        path: PathLike,
        *,
        channel_map: Mapping[str, Any],
        pair_by: PairBy = "id",
        chunk_size: int = _CHUNK_SIZE,
        allow_truncated: bool = False,
        allow_losses: bool = False,
        define: Define = None,
        **kwargs: Unpack[InstrumentBaseKWArgs],
    ) -> None:
        chunk_size = checks.whole("chunk_size", chunk_size, 1)
        recording = _open(Path(path).absolute(), allow_truncated)
        super().__init__(name, channel_map=channel_map, pair_by=pair_by, define=define, **kwargs)
        self.metadata["path"] = str(path)
        if isinstance(recording, PtuRecording):
            recording.check_windows(self._wiring)
        self._blocks = recording.blocks(chunk_size, self._wiring)
        if recording.flaws:
            self.metadata["flaws"] = flaws = _flaws(path, recording)
            self.overflows.cache.set(1)
            self._cut_short = True
            if not allow_losses:
                self._failure = f"{flaws}; set `allow_losses` to use it all the same"
                self._stage.blind = recording.dropped

    def next_tags(self) -> TagBlock | None:
        return next(self._blocks, None)

    def continue_from(self, next_id: int) -> None:
        self._stage.first_wanted = next_id


def _flaws(path: PathLike, recording: PtuRecording | DumpRecording) -> str:
    return f"{path} is not a whole recording: {', and '.join(recording.flaws)}"


def _open(path: Path, allow_truncated: bool) -> PtuRecording | DumpRecording:
    with path.open("rb") as file:
        start = file.read(len(PTU_MAGIC))
    if start == PTU_MAGIC:
        return PtuRecording(path, allow_truncated=allow_truncated)
    if looks_like_dump(path):
        return DumpRecording(path, allow_truncated=allow_truncated)
    if path.suffix.lower() == ".ttbin":
        raise InputError(
            f"{path} is in the closed format of Swabian's FileWriter; convert it with the maker's "
            "FileReader, as examples/convert_ttbin.py does"
        )
    seen = f"it starts with {start!r}" if start else "it is empty"
    raise InputError(f"{path} is neither a PicoQuant PTU file nor a Swabian dump ({seen})")
