"""Settings of an imperfect apparatus, each a value or an interval."""

from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from typing import Any, NamedTuple, Self

from scipy import special

from distimator.core import SIDES, InputError


class Interval(NamedTuple):
    low: float
    high: float

    @property
    def middle(self) -> float:
        return (self.low + self.high) / 2


_NONE = Interval(0.0, 0.0)
_PERFECT = Interval(1.0, 1.0)
_LENGTHS = {"memory_depolarizing": 3, "memory_dephasing": 3, "readout_z": 2, "readout_x": 2}
# At these values the bits say nothing about the state.
_CEILINGS = {"cnot_depolarizing": 1.0, "memory_depolarizing": 1.0, "memory_dephasing": 0.5}


@dataclass(frozen=True, kw_only=True)
class NodeNoise:
    """One node's settings. Memories are listed by pair, and readouts as (F0, F1)."""

    cnot_depolarizing: Interval = _NONE
    memory_depolarizing: tuple[Interval, ...] = (_NONE,) * 3
    memory_dephasing: tuple[Interval, ...] = (_NONE,) * 3
    readout_z: tuple[Interval, ...] = (_PERFECT,) * 2
    readout_x: tuple[Interval, ...] = (_PERFECT,) * 2


@dataclass(frozen=True, kw_only=True)
class Noise:
    """Gate, memory and readout errors at both nodes. ``Noise()`` is a perfect apparatus."""

    alice: NodeNoise = field(default_factory=NodeNoise)
    bob: NodeNoise = field(default_factory=NodeNoise)

    @classmethod
    def from_dict(cls, settings: Mapping[str, Any] | None) -> Self:
        """Read settings shaped like a noise file. Any number may be ``[low, high]`` instead."""
        sides = _checked_keys("the noise settings", settings, SIDES)
        return cls(**{side: _read_node(side, node) for side, node in sides.items()})

    def to_dict(self) -> dict[str, Any]:
        """Return the settings that differ from a perfect apparatus, for :meth:`from_dict`."""
        nodes = {side: _write_node(getattr(self, side)) for side in SIDES}
        return {side: node for side, node in nodes.items() if node}


def readout_interval(
    *, read_0_given_0: int, prepared_0: int, read_1_given_1: int, prepared_1: int, delta: float
) -> list[list[float]]:
    """Turn a readout calibration into a ``readout_z`` or ``readout_x`` setting.

    Returns Clopper-Pearson intervals for F0 and F1 that both hold except with probability
    ``delta``. That probability adds to the estimate's own, once for each calibration used.
    """
    if not 0 < delta < 1:
        raise InputError(f"delta must lie between 0 and 1, got {delta}")
    intervals = []
    for right, trials in ((read_0_given_0, prepared_0), (read_1_given_1, prepared_1)):
        if not 0 <= right <= trials or trials < 1:
            raise InputError(f"a calibration cannot read {right} of {trials} preparations right")
        wrong = trials - right
        low = special.betaincinv(right, wrong + 1, delta / 4) if right else 0.0
        high = 1 - special.betaincinv(wrong, right + 1, delta / 4) if wrong else 1.0
        intervals.append([float(low), float(high)])
    return intervals


def _checked_keys(what: str, settings: object, allowed: tuple[str, ...]) -> Mapping[str, Any]:
    if settings is None:
        return {}
    if not isinstance(settings, Mapping):
        raise InputError(f"{what} must be a mapping with keys from {', '.join(allowed)}")
    for key in settings:
        if key not in allowed:
            raise InputError(f"unknown key {key!r} in {what}; use {', '.join(allowed)}")
    return settings


def _read_node(side: str, settings: object) -> NodeNoise:
    keys = tuple(each.name for each in fields(NodeNoise))
    values: dict[str, Any] = {}
    for key, given in _checked_keys(f"{side}'s noise", settings, keys).items():
        where = f"{side}.{key}"
        intervals: tuple[Interval, ...]
        if key not in _LENGTHS:
            intervals = (_read_interval(where, given),)
        elif isinstance(given, list | tuple) and len(given) == _LENGTHS[key]:
            intervals = tuple(_read_interval(where, each) for each in given)
        else:
            raise InputError(f"{where} must be a list of {_LENGTHS[key]} values, got {given!r}")
        if key in _CEILINGS and max(each.high for each in intervals) >= _CEILINGS[key]:
            raise InputError(f"{where} must be below {_CEILINGS[key]}, got {given!r}")
        if key not in _CEILINGS and sum(each.low for each in intervals) <= 1:
            raise InputError(f"{where} needs F0 + F1 above 1 to say anything, got {given!r}")
        values[key] = intervals if key in _LENGTHS else intervals[0]
    return NodeNoise(**values)


def _read_interval(where: str, given: Any) -> Interval:
    ends = given if isinstance(given, list | tuple) else (given, given)
    try:
        low, high = map(float, ends)  # YAML reads 1e-3 as text
    except (TypeError, ValueError):
        low = high = -1.0
    if not 0 <= low <= high <= 1 or isinstance(given, bool):
        raise InputError(f"{where} must be a probability or [low, high], got {given!r}")
    return Interval(low, high)


def _write_node(node: NodeNoise) -> dict[str, Any]:
    def plain(value: Any) -> Any:
        if isinstance(value, Interval):
            return value.low if value.low == value.high else list(value)
        return [plain(each) for each in value]

    values = {each: getattr(node, each.name) for each in fields(node)}
    return {each.name: plain(value) for each, value in values.items() if value != each.default}
