"""The raw time tags that one node's tagger would record from a simulated source."""

import itertools
import math
import time
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, fields
from pathlib import Path
from typing import Any, Unpack

import numpy as np
from numpy.typing import NDArray
from qcodes.instrument import InstrumentBaseKWArgs

from distimator.core import BELL_STATES, FURTHER_BITS, InputError, PathLike, checks
from distimator.drivers import TagBlock, TagDetector, Tags
from distimator.estimator import DOUBLE_ZX, Define

from .sampling import TAG_STREAM
from .settings import recorded, with_catalogue
from .source import Source

_TRIGGER, _HERALD_PHI_PLUS, _FIRST_MARKER = 1, 6, 12
_USUAL_ZEROS = {"z": 2, "x": 4, "kept": 10}  # The further bits' inputs follow the markers.
_WINDOW_PS = 10_000
_MARKER_DELAY_PS, _FIRST_HERALD_PS = 0, -150_000
_DELAYS_PS = {"z": 20_000, "x": 40_000, "kept": 60_000, "m2": 80_000, "m3": 100_000, "m4": 120_000}
_DEFAULT_RATE = 100_000.0
_BLOCK_S, _MAX_BLOCK_TRIPLETS = 0.1, 8192
_DUMP_RECORD = np.dtype([("kind", "<u4"), ("channel", "<i4"), ("time_ps", "<i8")])


@dataclass(frozen=True, kw_only=True)
class _Hardware:
    jitter_ps: float = 0.0
    efficiency: float = 1.0
    dark_rate: float = 0.0
    dead_time_ps: int = 0
    clock_offset_ps: int = 0
    clock_drift: float = 0.0


_LIMITS = {
    "jitter_ps": (0, 5_000),
    "efficiency": (0, 1),
    "dark_rate": (0, 1e6),
    "dead_time_ps": (0, 10**9),
    "clock_offset_ps": (-(2**63), 2**63 - 1),
    "clock_drift": (-1e-3, 1e-3),
}


class TagSource:
    """One node's tags. They do not depend on how many trials are asked for at a time.

    Each trial has a slot of 1/``rate``, and its trigger comes at a random moment in it, the same
    at both nodes. Each outcome has a detector of its own; Alice also sees any heralds.
    If the source has ``circuits``, each has a marker input, which is never missed.

    Args:
        side: ``alice`` or ``bob``.
        source: A :class:`Source` or its arguments. Give both nodes the same, and the same rate.
        rate: Trials a second, from 1 to a million.
        hardware: Any of ``jitter_ps`` (the standard deviation of every tag), ``efficiency`` and
            ``dark_rate`` (counts a second) of each detector, its ``dead_time_ps`` (which every
            photon starts anew), and the node's ``clock_offset_ps`` and ``clock_drift``.
    """

    def __init__(
        self,
        side: str,
        source: Source | Mapping[str, Any] | None = None,
        *,
        rate: float = _DEFAULT_RATE,
        hardware: Mapping[str, float] | None = None,
    ) -> None:
        checks.number("rate", rate, 1, 1e6)
        self._side, self._side_index = side, checks.side_index(side)
        self._source = source if isinstance(source, Source) else Source(**(source or {}))
        if any(self._source.own_columns.values()):
            raise InputError(
                "time tags cannot carry the columns of `draws`; leave those out, or use a "
                "SimulatedDetector"
            )
        self._hardware = _checked(hardware or {})
        self._markers = {
            name: _FIRST_MARKER + k for k, name in enumerate(self._source.circuits or ())
        }
        # Every node is wired for the paper's circuit, and for whatever more its mix needs.
        wired_for = [DOUBLE_ZX, *map(self._source.catalogue.named, self._markers)]
        after_markers = itertools.count(_FIRST_MARKER + len(self._markers), 2)
        zeros = _USUAL_ZEROS | dict(zip(FURTHER_BITS, after_markers, strict=False))
        self._zeros = {
            bit: zero for bit, zero in zeros.items() if any(bit in each.bits for each in wired_for)
        }
        self._detectors = [zero + value for zero in self._zeros.values() for value in (0, 1)]
        self._herald_delays_ps: Sequence[int] = ()
        if self._source.heralded and side == "alice":
            pairs = max(circuit.pairs for circuit in wired_for)
            self._herald_delays_ps = range(_FIRST_HERALD_PS, 0, -_FIRST_HERALD_PS // pairs)
            self._detectors += range(_HERALD_PHI_PLUS, _HERALD_PHI_PLUS + len(BELL_STATES))
        self._detectors.sort()
        self._period_ps = round(1e12 / rate)
        self._block_triplets = min(math.ceil(rate * _BLOCK_S), _MAX_BLOCK_TRIPLETS)
        self._blocks: dict[int, tuple[NDArray[np.int64], NDArray[np.int32]]] = {}

    @property
    def channel_map(self) -> dict[str, Any]:
        """The map with which a tag detector reads these tags."""
        window = {"window_ps": _WINDOW_PS}
        channel_map: dict[str, Any] = {"trigger": _TRIGGER}
        for bit, zero in self._zeros.items():
            channel_map[bit] = {"zero": zero, "one": zero + 1, "delay_ps": _DELAYS_PS[bit]} | window
        if self._markers:
            channel_map["circuit"] = {**self._markers, "delay_ps": _MARKER_DELAY_PS, **window}
        if self._herald_delays_ps:
            states = {state: _HERALD_PHI_PLUS + k for k, state in enumerate(BELL_STATES)}
            channel_map["heralds"] = [
                {**states, "delay_ps": delay_ps, **window} for delay_ps in self._herald_delays_ps
            ]
        return channel_map

    def tags(self, start: int, count: int) -> Tags:
        """Return the tags in the slots of ``count`` trials from id ``start``."""
        first_ps, stop_ps = start * self._period_ps, (start + count) * self._period_ps
        # The block before is needed too, since its last photons can still blind a detector.
        first = max(start // self._block_triplets - 1, 0)
        numbers = range(first, (start + count) // self._block_triplets + 1)
        self._blocks = {n: self._blocks.get(n) or self._photons(n) for n in numbers}
        time_ps, channel = map(np.concatenate, zip(*self._blocks.values(), strict=True))
        begin, end = np.searchsorted(time_ps, [first_ps - self._hardware.dead_time_ps, stop_ps])
        time_ps, channel = time_ps[begin:end], channel[begin:end]
        kept = time_ps >= first_ps
        for detector in self._detectors:
            own = np.flatnonzero(channel == detector)
            kept[own[1:][np.diff(time_ps[own]) < self._hardware.dead_time_ps]] = False
        return Tags(time_ps=self._on_own_clock(time_ps[kept]), channel=channel[kept])

    def slot_start_ps(self, triplet: int) -> int:
        """Return the time, on this node's clock, before which no tag of this trial comes."""
        return int(self._on_own_clock(np.array([triplet * self._period_ps]))[0])

    def write_dump(self, path: PathLike, triplets: int) -> None:
        """Write the tags of the first ``triplets`` as a new Swabian dump file."""
        with Path(path).open("xb") as file:
            for start in range(0, triplets, self._block_triplets):
                tags = self.tags(start, min(self._block_triplets, triplets - start))
                records = np.zeros(len(tags), _DUMP_RECORD)
                records["channel"], records["time_ps"] = tags.channel, tags.time_ps
                file.write(records.tobytes())

    def _on_own_clock(self, time_ps: NDArray[np.int64]) -> NDArray[np.int64]:
        drifted: NDArray[np.int64] = np.rint(time_ps * self._hardware.clock_drift).astype(np.int64)
        return time_ps + drifted + self._hardware.clock_offset_ps

    def _photons(self, block: int) -> tuple[NDArray[np.int64], NDArray[np.int32]]:
        """Return a block's tags in true time, before dead time removes any."""
        count, period_ps, hardware = self._block_triplets, self._period_ps, self._hardware
        start, key = block * count, [self._source.seed, TAG_STREAM, block]
        shared = np.random.default_rng(key)
        own = np.random.default_rng([*key, 1 + self._side_index])
        triggers = np.arange(start, start + count) * period_ps
        triggers += shared.integers(period_ps // 4, 3 * period_ps // 4, count)
        bits = self._source.sample(self._side, start, count)
        times, channels = [triggers], [np.full(count, _TRIGGER)]
        catalogue = self._source.catalogue
        circuits = bits.get("circuit", np.full(count, catalogue.number(DOUBLE_ZX.name)))
        for name, marker in self._markers.items():
            rows = circuits == catalogue.number(name)
            times.append(triggers[rows] + _MARKER_DELAY_PS + _WINDOW_PS // 2)
            channels.append(np.full(rows.sum(), marker))
        readouts = [
            (_DELAYS_PS[bit], zero + bits[bit], catalogue.measures(circuits, bit))
            for bit, zero in self._zeros.items()
        ]
        pairs = catalogue.pairs_by_number[circuits]
        readouts += [
            (delay_ps, _HERALD_PHI_PLUS + (bits["frame"] >> 2 * pair & 3), pairs > pair)
            for pair, delay_ps in enumerate(self._herald_delays_ps)
        ]
        for delay_ps, detector, used in readouts:
            seen = used & (own.random(count) < hardware.efficiency)
            times.append(triggers[seen] + delay_ps + _WINDOW_PS // 2)
            channels.append(detector[seen])
        times = [t + np.rint(own.normal(0, hardware.jitter_ps, len(t))).astype(int) for t in times]
        dark = own.poisson(hardware.dark_rate * len(self._detectors) * count * period_ps / 1e12)
        times.append(own.integers(start * period_ps, (start + count) * period_ps, dark))
        channels.append(own.choice(self._detectors, dark))
        time_ps = np.concatenate(times)
        order = np.argsort(time_ps, kind="stable")
        return time_ps[order], np.concatenate(channels).astype(np.int32)[order]


class SimulatedTagDetector(TagDetector):
    """A simulated node whose rows go through the same tag decoding as a real tagger's.

    ``side`` is the name by default. ``rate`` 0 is as fast as rows are read, on a simulated clock
    of 100,000 trials a second. ``define`` has the lab's own circuits, if ``source`` does not.
    See :class:`TagSource` for the other arguments.
    """

    simulated = True
    can_wait = True

    def __init__(
        self,
        name: str,
        side: str | None = None,
        *,
        source: Mapping[str, Any] | None = None,
        rate: float = 0.0,
        hardware: Mapping[str, float] | None = None,
        define: Define = None,
        **kwargs: Unpack[InstrumentBaseKWArgs],
    ) -> None:
        source = with_catalogue(source, define)
        self._tags = TagSource(side or name, source, rate=rate or _DEFAULT_RATE, hardware=hardware)
        super().__init__(
            name, channel_map=self._tags.channel_map, define=source["define"], **kwargs
        )
        simulation = {
            "source": recorded(source),
            "rate": rate,
            "hardware": asdict(_checked(hardware or {})),
        }
        self.metadata.update(side=side or name, simulation=simulation)
        self._rate = rate
        self._next = 0
        self._started: tuple[float, int] | None = None  # when the first read came, and its id

    def next_tags(self) -> TagBlock:
        count = _MAX_BLOCK_TRIPLETS
        if self._rate:
            since, first = self._started = self._started or (time.monotonic(), self._next)
            due = first + 1 + int((time.monotonic() - since) * self._rate)
            count = min(8 * count, due - self._next)
        tags = self._tags.tags(self._next, count)
        self._next += count
        until_ps = self._tags.slot_start_ps(self._next)
        return TagBlock(time_ps=tags.time_ps, channel=tags.channel, until_ps=until_ps)

    def continue_from(self, next_id: int) -> None:
        self._next, self._started = next_id, None
        self.number_from(next_id)


def _checked(settings: Mapping[str, Any]) -> _Hardware:
    types: dict[str, Any] = {field.name: field.type for field in fields(_Hardware)}
    for name, value in settings.items():
        if name not in _LIMITS:
            raise InputError(f"hardware can set {', '.join(_LIMITS)}; got {name!r}")
        checks.number(name, value, *_LIMITS[name])
    return _Hardware(**{name: types[name](value) for name, value in settings.items()})
