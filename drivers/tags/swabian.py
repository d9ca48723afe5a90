"""A Swabian Time Tagger as a detector. Written to the maker's package; not yet run on a device."""

import importlib
import threading
from collections.abc import Mapping, Sequence
from contextlib import ExitStack
from functools import partial
from types import ModuleType
from typing import Any, Unpack

import numpy as np
from qcodes.instrument import InstrumentBaseKWArgs, InstrumentChannel
from qcodes.parameters import Parameter
from qcodes.validators import Enum, Ints, MultiType, Numbers, Validator

from distimator.core import InputError, checks
from distimator.estimator import Define

from ..detector import PairBy
from ..gauges import add_gauge
from .blocks import Kind, TagBlock
from .decoding import DISORDER_PS
from .detector import TagDetector

_LATENCY_PS = 100_000_000_000  # five times the 20 ms by which the maker says tags may be late
_CLOSE_WAIT_S = 1.0
_SETTERS = {
    "trigger_level": "setTriggerLevel",
    "delay": "setInputDelay",
    "dead_time": "setDeadtime",
}
_KEYS = {"trigger_level_v": "trigger_level", "delay_ps": "delay", "dead_time_ps": "dead_time"}


class SwabianInput(InstrumentChannel):
    """One input's settings. None leaves the tagger's own; a value is sent once it is open."""

    def __init__(self, parent: "SwabianDetector", channel: int) -> None:
        super().__init__(parent, f"ch{abs(channel)}" + ("_falling" if channel < 0 else ""))
        self._channel = channel
        self._tagger: Any = None
        self._values: dict[str, float | None] = dict.fromkeys(_SETTERS)
        self.trigger_level: Parameter = self._add(
            "trigger_level", "V", Numbers(), "The voltage at which an edge is tagged."
        )
        self.delay: Parameter = self._add("delay", "ps", Ints(), "Added to each tag's time.")
        self.dead_time: Parameter = self._add(
            "dead_time", "ps", Ints(0), "Blind time after a tag, as the tagger rounded it."
        )

    def connect(self, tagger: Any) -> None:
        self._tagger = tagger
        for name, value in self._values.items():
            if value is not None:
                # A station file's limits replace the validator only after the inputs are set.
                self.parameters[name].validate(self.parameters[name].get())
                self._set(name, value)

    def snapshot_base(
        self, update: object = False, params_to_skip_update: Sequence[str] | None = None
    ) -> dict[Any, Any]:
        """Show the dead time as applied: a Time Tagger 20 rounds it to a multiple of 6 ns.

        The getters do not touch the tagger.
        """
        return super().snapshot_base(True, params_to_skip_update)

    def _add(self, name: str, unit: str, vals: Validator[Any], docstring: str) -> Parameter:
        return self.add_parameter(
            name,
            Parameter,
            label=name.replace("_", " ").capitalize(),
            unit=unit,
            docstring=docstring,
            vals=MultiType(vals, Enum(None)),
            get_cmd=lambda: self._values[name],
            set_cmd=partial(self._set, name),
            max_val_age=0,
        )

    def _set(self, name: str, value: float | None) -> None:
        if self._tagger is not None and value is not None:
            value = value if name == "trigger_level" else round(value)
            applied = getattr(self._tagger, _SETTERS[name])(self._channel, value)
            value = applied if name == "dead_time" else value
        self._values[name] = value


class SwabianDetector(TagDetector):
    """Streams the channels of ``channel_map`` from a Time Tagger, from the first read on.

    Each channel is a submodule, such as ``ch1``, with ``trigger_level``, ``delay`` and
    ``dead_time``. ``overflows`` counts losses in the device and ``buffer_overruns`` those in this
    computer. See :class:`TagDetector` for ``channel_map`` and ``pair_by``.

    Args:
        serial: Which tagger to open; the first one found if empty.
        tagger: A tagger that is already open, to use instead. It is left open.
        inputs: For each channel, any of ``trigger_level_v``, ``delay_ps`` and ``dead_time_ps``.
        buffer_size: How many tags can wait between two reads.
    """

    def __init__(
        self,
        name: str,
        *,
        channel_map: Mapping[str, Any],
        serial: str = "",
        tagger: Any = None,
        inputs: Mapping[int, Mapping[str, float]] | None = None,
        buffer_size: int = 10_000_000,
        pair_by: PairBy = "id",
        define: Define = None,
        **kwargs: Unpack[InstrumentBaseKWArgs],
    ) -> None:
        if serial and tagger is not None:
            raise InputError(f"give either an open tagger or the serial {serial!r}, not both")
        buffer_size = checks.whole("buffer_size", buffer_size, 1)
        self._sdk = _import_sdk()
        self._serial, self._tagger, self._borrowed = serial, tagger, tagger is not None
        self._buffer_size = buffer_size
        self._stream: Any = None
        self._set_up = False
        self._in_use = threading.RLock()
        super().__init__(name, channel_map=channel_map, pair_by=pair_by, define=define, **kwargs)
        self.buffer_overruns: Parameter = add_gauge(
            self, "buffer_overruns", "Buffer overruns", "Times that tags were read too late."
        )
        self._inputs = {
            c: SwabianInput(self, c) for c in (self._wiring.trigger, *self._wiring.detectors)
        }
        for module in self._inputs.values():
            self.add_submodule(module.short_name, module)
        for channel, settings in (inputs or {}).items():
            self._configure(int(channel), settings)

    def open_hardware(self) -> None:
        with self._in_use:
            if self._set_up:
                return
            if self._tagger is None:
                self._tagger = self._create_tagger()
            for module in self._inputs.values():
                module.connect(self._tagger)
            self._tagger.sync()
            self.IDN.get()
            self._set_up = True

    def next_tags(self) -> TagBlock:
        with self._in_use:
            if self._stream is None:
                self.open_hardware()
                channels = list(self._inputs)
                self._stream = self._sdk.TimeTagStream(self._tagger, self._buffer_size, channels)
            data = self._stream.getData()
        time_ps = np.asarray(data.getTimestamps(), np.int64)
        channel = np.asarray(data.getChannels(), np.int32)
        kind = np.asarray(data.getEventTypes(), np.uint8)
        missed = np.asarray(data.getMissedEvents(), np.uint16)
        if data.size >= self._buffer_size:
            # A full buffer drops the later tags, sets no flag and does not count them.
            self.buffer_overruns.cache.set(self.buffer_overruns.cache.get() + 1)
            self.log.warning("The buffer of %d tags filled up; raise buffer_size", data.size)
            last_ps = int(time_ps[-1])
            gap = np.array([Kind.BLIND, Kind.ERROR, Kind.OVERFLOW_END], np.uint8)
            time_ps = np.append(time_ps, [last_ps, last_ps, max(last_ps, data.tGetData)])
            kind, channel = np.append(kind, gap), np.pad(channel, (0, len(gap)))
            missed = np.pad(missed, (0, len(gap)))
        # The stream's own time closes the last trial's windows when no further tag comes.
        until_ps = int(data.tGetData) - _LATENCY_PS
        if data.size:
            until_ps = max(until_ps, int(time_ps[data.size - 1]) - DISORDER_PS)
        if not kind.any():
            return TagBlock(time_ps=time_ps, channel=channel, until_ps=until_ps)
        return TagBlock(
            time_ps=time_ps, channel=channel, kind=kind, missed=missed, until_ps=until_ps
        )

    def continue_from(self, next_id: int) -> None:
        # Triggers went uncounted while the node was down. Paired by id, the rows must therefore
        # start again from 0, which the channel notices; paired by time, ids only need be unique.
        if self._pair_by == "time":
            self.number_from(next_id)

    def get_idn(self) -> dict[str, str | None]:
        known = hasattr(self._tagger, "getSerial")  # a closed or virtual tagger cannot say
        return {
            "vendor": "Swabian Instruments",
            "model": self._tagger.getModel() if known else "Time Tagger",
            "serial": self._tagger.getSerial() if known else self._serial or None,
            "firmware": None,
        }

    def close(self) -> None:
        with ExitStack() as steps:  # each runs, in reverse, even if an unplugged tagger raises
            # Freeing a tagger under a call that hangs in the maker's library could crash it.
            idle = hasattr(self, "_in_use") and self._in_use.acquire(timeout=_CLOSE_WAIT_S)
            if idle:
                steps.callback(self._in_use.release)
            steps.callback(super().close)
            if idle and self._tagger is not None and not self._borrowed:
                steps.callback(self._sdk.freeTimeTagger, self._tagger)
            if idle and self._stream is not None:
                steps.callback(self._stream.stop)

    def _configure(self, channel: int, settings: Mapping[str, float]) -> None:
        if channel not in self._inputs or not settings.keys() <= _KEYS.keys():
            raise InputError(
                f"inputs can set {', '.join(_KEYS)} on the channels {list(self._inputs)} of "
                f"channel_map; got {list(settings)} on channel {channel}"
            )
        for key, value in settings.items():
            self._inputs[channel].parameters[_KEYS[key]].set(value)

    def _create_tagger(self) -> Any:
        try:
            return self._sdk.createTimeTagger(self._serial)
        except RuntimeError as error:
            raise RuntimeError(
                f"cannot open the Time Tagger {self._serial or '(any serial)'}: {error}; "
                "check its cable, and that no other program has it open"
            ) from error


def _import_sdk() -> ModuleType:
    try:
        return importlib.import_module("Swabian.TimeTagger")
    except ImportError as error:
        raise ImportError(
            "SwabianDetector needs the maker's package; run: pip install 'distimator[swabian]'"
        ) from error
