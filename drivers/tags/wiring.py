"""Which tagger input carries what, and when to look at it. Read from plain data."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import combinations
from typing import Any, Self

from distimator.core import (
    BELL_STATES,
    EVERY_BIT,
    FURTHER_BITS,
    NO_CIRCUIT,
    OTHER_NAMES,
    InputError,
    checks,
)
from distimator.estimator import BUILT_IN, Catalogue, Circuit

_LONGEST_PS = 10**15
_LARGEST_CHANNEL = 2**31 - 1
_TIMING = ("delay_ps", "window_ps")


@dataclass(frozen=True, kw_only=True)
class ClickWindow:
    """The clicks from ``delay_ps`` after the trigger, for ``window_ps``, give one value.

    Attributes:
        values: The value that each channel stands for. Exactly one channel must click.
        threshold: If set, there is one channel, and fewer clicks than this give the other bit.
        pulses: If set, there is one channel, and k clicks give entry k of this.
    """

    values: Mapping[int, int]
    delay_ps: int
    window_ps: int
    threshold: int | None = None
    pulses: tuple[int, ...] = ()

    @property
    def end_ps(self) -> int:
        return self.delay_ps + self.window_ps

    @property
    def counts_clicks(self) -> bool:
        """Whether a lost click changes the value, and not just leaves the trial without one."""
        return bool(self.threshold or self.pulses)


@dataclass(frozen=True, kw_only=True)
class Wiring:
    """One trigger for each trial, and the readouts of its bits, heralds and circuit.

    Attributes:
        bits: By name: ``z``, and any of ``x``, the further bits and ``kept``.
        circuit: A marker that tells each trial's circuit, or the number of the only one.
        herald_times: The own column for each herald's arrival time, or none at all.
        catalogue: The circuits that its numbers stand for.
    """

    trigger: int
    bits: Mapping[str, ClickWindow]
    heralds: tuple[ClickWindow, ...]
    circuit: ClickWindow | int
    herald_times: tuple[str, ...] = ()
    catalogue: Catalogue = BUILT_IN

    @classmethod
    def from_dict(cls, settings: Mapping[str, Any], catalogue: Catalogue = BUILT_IN) -> Self:
        """Check and read the ``channel_map`` of a station file."""
        settings = _with_usual_names(settings)
        optional = ("x", "kept", "heralds", "herald_times", "circuit", *FURTHER_BITS)
        _check_keys("channel_map", settings, ("trigger", "z"), optional)
        heralds = settings.get("heralds") or ()
        most = max(circuit.pairs for circuit in catalogue)
        if not isinstance(heralds, Sequence) or len(heralds) > most:
            raise InputError(
                f"channel_map.heralds must list {_pairs(most)}, got {heralds!r}; a circuit of "
                "more pairs must be in `define`"
            )
        bits = [bit for bit in EVERY_BIT if bit in settings]
        if unused := [bit for bit in bits if bit not in catalogue.row_columns]:
            raise InputError(
                f"channel_map has {unused[0]}, which no circuit measures; give your own in `define`"
            )
        self = cls(
            trigger=_channel("channel_map.trigger", settings["trigger"]),
            bits={bit: _bit(f"channel_map.{bit}", settings[bit]) for bit in bits},
            heralds=tuple(_herald(f"channel_map.heralds[{k}]", h) for k, h in enumerate(heralds)),
            circuit=_circuit("channel_map.circuit", settings.get("circuit"), catalogue),
            herald_times=_herald_times(settings.get("herald_times", False), len(heralds)),
            catalogue=catalogue,
        )
        self._check_that_no_click_is_read_twice()
        self._check_that_every_circuit_can_be_read()
        return self

    @property
    def readouts(self) -> tuple[ClickWindow, ...]:
        marker = [self.circuit] if isinstance(self.circuit, ClickWindow) else []
        return (*self.bits.values(), *self.heralds, *marker)

    @property
    def detectors(self) -> list[int]:
        """Every channel but the trigger."""
        return sorted({channel for readout in self.readouts for channel in readout.values})

    @property
    def spacing_ps(self) -> int:
        """Triggers closer than this could claim the same click."""
        return max(
            late.end_ps - early.delay_ps
            for early in self.readouts
            for late in self.readouts
            if early.values.keys() & late.values.keys()
        )

    def _check_that_no_click_is_read_twice(self) -> None:
        if self.trigger in self.detectors:
            raise InputError(f"channel {self.trigger} is the trigger, so it cannot be a detector")
        for one, other in combinations(self.readouts, 2):
            shared = one.values.keys() & other.values.keys()
            if shared and one.delay_ps < other.end_ps and other.delay_ps < one.end_ps:
                raise InputError(
                    f"channel {min(shared)} is read in two windows that overlap, from "
                    f"{one.delay_ps} and {other.delay_ps} ps; change delay_ps or window_ps"
                )

    def _check_that_every_circuit_can_be_read(self) -> None:
        marker = self.circuit
        numbers = [marker] if isinstance(marker, int) else marker.pulses or marker.values.values()
        for number in numbers:
            circuit = self._largest_readable() if number == NO_CIRCUIT else self.catalogue[number]
            which = circuit.name
            if number == NO_CIRCUIT:
                which = f"trials that name no circuit, and so may be of {circuit.name}"
            if missing := [bit for bit in circuit.bits if bit not in self.bits]:
                raise InputError(f"channel_map has no {missing[0]}, which {which} measures")
            if 0 < len(self.heralds) < circuit.pairs:
                raise InputError(
                    f"channel_map.heralds must list {_pairs(circuit.pairs)} for {which}"
                )

    def _largest_readable(self) -> Circuit:
        readable = [each for each in self.catalogue.bases if {*each.bits} <= self.bits.keys()]
        return max(readable, key=lambda circuit: circuit.pairs)


def _pairs(count: int) -> str:
    return f"pairs {', '.join(map(str, range(count - 1)))} and {count - 1}"


def _with_usual_names(settings: Any) -> Any:
    if not isinstance(settings, Mapping):
        return settings
    for other, usual in OTHER_NAMES.items():
        if other in settings and usual in settings:
            raise InputError(f"channel_map has both {usual} and {other}, which are the same bit")
    return {OTHER_NAMES.get(key, key): value for key, value in settings.items()}


def _herald_times(wanted: Any, heralds: int) -> tuple[str, ...]:
    if wanted not in (True, False):
        raise InputError(f"channel_map.herald_times must be true or false, got {wanted!r}")
    if wanted and not heralds:
        raise InputError("channel_map.herald_times needs channel_map.heralds")
    return tuple(f"herald_{pair}_ps" for pair in range(heralds)) if wanted else ()


def _circuit(where: str, settings: Any, catalogue: Catalogue) -> ClickWindow | int:
    if not isinstance(settings, Mapping):
        return NO_CIRCUIT if settings is None else catalogue.number(settings)
    if settings.keys() & {"channel", "pulses"}:
        _check_keys(where, settings, ("channel", "pulses", "window_ps"), ("delay_ps",))
        names = settings["pulses"]
        if not isinstance(names, list | tuple) or not names:
            raise InputError(f"{where}.pulses must list circuits, got {names!r}")
        return ClickWindow(
            values={_channel(f"{where}.channel", settings["channel"]): 0},
            pulses=tuple(map(catalogue.number, names)),
            **_timing(where, settings),
        )
    numbers = {name: catalogue.number(name) for name in settings if name not in _TIMING}
    if not numbers or "window_ps" not in settings:
        raise InputError(f"{where} needs window_ps, and a channel for each circuit by its name")
    return _one_of(where, settings, numbers)


def _bit(where: str, settings: Any) -> ClickWindow:
    if isinstance(settings, Mapping) and settings.keys() & {"channel", "threshold"}:
        _check_keys(where, settings, ("channel", "threshold", "window_ps"), ("bright", "delay_ps"))
        channel = _channel(f"{where}.channel", settings["channel"])
        return ClickWindow(
            values={channel: _whole(f"{where}.bright", settings.get("bright", 0), 0, 1)},
            threshold=_whole(f"{where}.threshold", settings["threshold"], 1, 10**9),
            **_timing(where, settings),
        )
    _check_keys(where, settings, ("zero", "one", "window_ps"), ("delay_ps",))
    return _one_of(where, settings, {"zero": 0, "one": 1})


def _herald(where: str, settings: Any) -> ClickWindow:
    _check_keys(where, settings, ("window_ps",), (*BELL_STATES, "delay_ps"))
    if settings.keys() <= {*_TIMING}:
        raise InputError(f"{where} needs a channel for at least one of {', '.join(BELL_STATES)}")
    return _one_of(where, settings, {name: k for k, name in enumerate(BELL_STATES)})


def _one_of(where: str, settings: Mapping[str, Any], names: Mapping[str, int]) -> ClickWindow:
    values: dict[int, int] = {}
    for name, value in names.items():
        if name in settings:
            channel = _channel(f"{where}.{name}", settings[name])
            if channel in values:
                raise InputError(f"{where} uses channel {channel} twice; give each outcome its own")
            values[channel] = value
    return ClickWindow(values=values, **_timing(where, settings))


def _timing(where: str, settings: Mapping[str, Any]) -> dict[str, Any]:
    delay_ps = settings.get("delay_ps", 0)
    return {
        "delay_ps": _whole(f"{where}.delay_ps", delay_ps, -_LONGEST_PS, _LONGEST_PS),
        "window_ps": _whole(f"{where}.window_ps", settings["window_ps"], 1, _LONGEST_PS),
    }


def _check_keys(where: str, settings: Any, needed: Sequence[str], optional: Sequence[str]) -> None:
    if not isinstance(settings, Mapping) or not {*needed} <= {*settings} <= {*needed, *optional}:
        seen = list(settings) if isinstance(settings, Mapping) else settings
        raise InputError(
            f"{where} needs {', '.join(needed)} and may have {', '.join(optional)}; got {seen!r}"
        )


def _channel(where: str, value: Any) -> int:
    return _whole(where, value, -_LARGEST_CHANNEL, _LARGEST_CHANNEL)


def _whole(where: str, value: Any, low: int, high: int) -> int:
    """YAML reads "on" and "yes" as True, which is no channel and no time."""
    return checks.whole(where, str(value) if isinstance(value, bool) else value, low, high)
