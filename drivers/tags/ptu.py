"""Read PicoQuant PTU files, T2 and T3, a chunk at a time.

``ptufile`` reads the header. The records are decoded here, because its decoder restarts the wrap
count at every call and gives the sync and the first input the same number.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from distimator.core import InputError

from .blocks import SYNC_CHANNEL, TagBlock, Times
from .wiring import Wiring

PTU_MAGIC = b"PQTTTR\0\0"

_RECORD_BYTES = 4
_SYNCS_IN_A_BLOCK = 1 << 18
_DROPPED = 0x80 | 0x2000  # the warning flag as ptufile has it, and as the maker's libraries do
_GOOD_STOPS = (0, 1, -1)  # the time was over, by hand, not known


@dataclass(frozen=True, kw_only=True)
class _RecordFormat:
    """From the low bits up, a record holds its count of ticks, a T3 delay, then its channel."""

    tick_bits: int
    delay_bits: int
    wrap_ticks: int
    counts_wraps: bool = False
    picoharp: bool = False


_T2 = _RecordFormat(tick_bits=25, delay_bits=0, wrap_ticks=2**25, counts_wraps=True)
_T3 = _RecordFormat(tick_bits=10, delay_bits=15, wrap_ticks=2**10, counts_wraps=True)
_FORMATS = {
    0x00010203: _RecordFormat(tick_bits=28, delay_bits=0, wrap_ticks=210698240, picoharp=True),
    0x00010303: _RecordFormat(tick_bits=16, delay_bits=12, wrap_ticks=2**16, picoharp=True),
    0x00010204: _RecordFormat(tick_bits=25, delay_bits=0, wrap_ticks=33552000),  # HydraHarp V1
    0x00010304: _RecordFormat(tick_bits=10, delay_bits=15, wrap_ticks=2**10),
    # HydraHarp V2, TimeHarp 260 N and P, then MultiHarp and PicoHarp 330
    **dict.fromkeys((0x01010204, 0x00010205, 0x00010206, 0x00010207), _T2),
    **dict.fromkeys((0x01010304, 0x00010305, 0x00010306, 0x00010307), _T3),
}


class PtuRecording:
    """A PTU file whose header has been checked.

    Attributes:
        dropped: Whether the device dropped events, at moments that the file does not give.
        flaws: In words, what shows that the recording is not whole.
    """

    def __init__(self, path: Path, *, allow_truncated: bool) -> None:
        try:
            import ptufile
        except ImportError as error:
            raise ImportError(
                f"reading {path} needs ptufile; run: pip install 'distimator[picoquant]'"
            ) from error
        try:
            with ptufile.PtuFile(path) as file:
                header, self._start = file.tags, file.record_offset
                stop = file.stop_reason
            record_type = header["TTResultFormat_TTTRRecType"]
            self._tick_ps = header["MeasDesc_GlobalResolution"] * 1e12
        # ptufile itself trips with UnboundLocalError over a header cut before its first entry.
        except (KeyError, UnboundLocalError, ValueError) as error:
            raise InputError(f"the PTU header of {path} is cut short or damaged") from error
        if record_type not in _FORMATS:
            raise InputError(
                f"{path} has the unknown record type {record_type:#010x}; "
                "PicoHarp, HydraHarp, TimeHarp 260 and MultiHarp files can be read"
            )
        self._path = path
        self._format = _FORMATS[record_type]
        mode = 3 if self._format.delay_bits else 2
        if header.get("Measurement_Mode", mode) != mode:
            raise InputError(
                f"the PTU header of {path} contradicts itself: its mode is "
                f"T{header['Measurement_Mode']}, and its record type {record_type:#010x} is "
                f"T{mode}; correct the program that wrote it"
            )
        self._delay_ps = header.get("MeasDesc_Resolution", 0) * 1e12
        if not self._tick_ps > 0 or (self._format.delay_bits and not self._delay_ps > 0):
            raise InputError(f"the PTU header of {path} is damaged: it has no time resolution")
        present, spare = divmod(path.stat().st_size - self._start, _RECORD_BYTES)
        # The count stays 0 in the header if the recording program did not finish.
        promised = max(header.get("TTResult_NumberOfRecords", 0), 0) or present + bool(spare)
        if present < promised and not allow_truncated:
            raise InputError(
                f"{path} is truncated: it holds {present} of {promised} records; "
                "copy it again, or set `allow_truncated` to read those"
            )
        self._records = present
        self.dropped = bool(header.get("TTResult_MDescWarningFlags", 0) & _DROPPED)
        self.flaws = ["the device dropped events"] * self.dropped
        if header.get("TTResult_StopReason", 0) not in _GOOD_STOPS:
            why = getattr(stop, "name", "unknown").replace("_", " ").lower()
            self.flaws.append(f"the recording was stopped by a fault ({why})")
        if present > promised:
            self.flaws.append(f"its header counts {promised} records, but {present} follow")

    def check_windows(self, wiring: Wiring, triggers_ps: Times | None = None) -> None:
        """Refuse a window in which no T3 record can lie, for triggers so long after their syncs."""
        range_ps = 2**self._format.delay_bits * self._delay_ps
        if not self._format.delay_bits or range_ps + self._delay_ps >= self._tick_ps:
            return
        if wiring.trigger == SYNC_CHANNEL:
            triggers_ps = np.zeros(1, np.int64)
        for readout in wiring.readouts:
            opens_ps = 0.0
            if triggers_ps is not None:
                opens_ps = ((triggers_ps + readout.delay_ps) % self._tick_ps).max(initial=0)
            if opens_ps + readout.window_ps > range_ps + 0.5:
                raise InputError(
                    f"the window from {readout.delay_ps} to {readout.end_ps} ps reaches beyond the "
                    f"{range_ps:.0f} ps after a sync that the T3 records of {self._path} can hold; "
                    "move it, or record with a coarser resolution or in T2 mode"
                )

    def blocks(self, chunk_size: int, wiring: Wiring | None = None) -> Iterator[TagBlock]:
        """Yield the clicks. T3 records no syncs; if they are the triggers, they are put back."""
        wrapped = next_sync = 0
        with_syncs = wiring is not None and wiring.trigger == SYNC_CHANNEL
        with self._path.open("rb") as file:
            file.seek(self._start)
            for start in range(0, self._records, chunk_size):
                count = min(chunk_size, self._records - start)
                words = np.frombuffer(file.read(count * _RECORD_BYTES), "<u4")
                if len(words) < count:
                    raise InputError(f"{self._path} was truncated while it was being read")
                ticks, delays, channel, wrapped = _decode(words, self._format, wrapped)
                time_ps = _scale(ticks, self._tick_ps)
                if self._format.delay_bits:
                    delay_ps = _scale(delays, self._delay_ps)
                    time_ps += delay_ps
                    if wiring:
                        self.check_windows(wiring, delay_ps[channel == wiring.trigger])
                clicks = TagBlock(time_ps=time_ps, channel=channel)
                if with_syncs and self._format.delay_bits and len(ticks):
                    yield from self._add_syncs(clicks, ticks, next_sync)
                    next_sync = max(next_sync, int(ticks[-1]) + 1)
                else:
                    yield clicks

    def _add_syncs(self, clicks: TagBlock, sync: Times, first: int) -> Iterator[TagBlock]:
        end, done = int(sync[-1]) + 1, 0
        for start in range(first, max(end, first + 1), _SYNCS_IN_A_BLOCK):
            stop = min(start + _SYNCS_IN_A_BLOCK, end)
            reached = int(np.searchsorted(sync, stop))
            sync_ps = _scale(np.arange(start, stop), self._tick_ps)
            time_ps = np.concatenate([sync_ps, clicks.time_ps[done:reached]])
            channel = np.concatenate(
                [np.full(len(sync_ps), SYNC_CHANNEL, np.int32), clicks.channel[done:reached]]
            )
            order = np.argsort(time_ps, kind="stable")
            until_ps = int(_scale(np.array([stop - 1]), self._tick_ps)[0])
            yield TagBlock(time_ps=time_ps[order], channel=channel[order], until_ps=until_ps)
            done = reached


def _decode(
    words: NDArray[np.uint32], form: _RecordFormat, wrapped: int
) -> tuple[Times, Times, NDArray[np.int32], int]:
    """Return the clicks' ticks, delays and channels, and the ticks wrapped so far."""
    ticks = (words & (2**form.tick_bits - 1)).astype(np.int64)
    delays = (words >> form.tick_bits) & (2**form.delay_bits - 1)
    code = (words >> (form.tick_bits + form.delay_bits)).astype(np.int32)
    if form.picoharp:
        click, channel = code != 15, code
        wrap = ~click & ((delays if form.delay_bits else ticks & 15) == 0)
    else:
        # Bit 6 marks a special record: 64 is the sync, 65 to 79 are markers, 127 is a wrap.
        click = code < (64 if form.delay_bits else 65)
        channel = np.where(code == 64, SYNC_CHANNEL, code + 1)
        wrap = code == 127
    wraps = np.cumsum(wrap * np.maximum(ticks, 1) if form.counts_wraps else wrap, dtype=np.int64)
    ticks += wraps * form.wrap_ticks + wrapped
    wrapped += int(wraps[-1]) * form.wrap_ticks
    return ticks[click], delays[click].astype(np.int64), channel[click], wrapped


def _scale(ticks: Times, tick_ps: float) -> Times:
    """Multiply the whole picoseconds as integers, which floats would round after 2.5 hours."""
    whole = round(tick_ps)
    fraction = tick_ps - whole
    if abs(fraction) <= 1e-14 * tick_ps:  # the header holds seconds, so 1 ps is not quite 1
        return ticks * whole
    scaled: Times = ticks * whole + np.rint(ticks * fraction).astype(np.int64)
    return scaled
