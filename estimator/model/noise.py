"""Settings of an imperfect apparatus, each a value or an interval."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, fields
from typing import Any, NamedTuple, Self

from distimator.core import SIDES, InputError, checks

from ..data.statistics import clopper_pearson
from .noise_values import (
    ByFamily,
    Interval,
    PerPair,
    checked_keys,
    intervals_in,
    plain,
    read_gate_error,
    read_lifetimes,
    read_probability,
    read_readout,
    read_seconds,
    read_waiting,
)

_NONE = Interval(0.0, 0.0)
_PERFECT = Interval(1.0, 1.0)
_FOR_EVER = Interval(math.inf, math.inf)
_LONGEST_WAIT = 20  # lifetimes; the pair is long gone by then

# At the ceilings the bits say nothing about the state.
_READERS: dict[str, Callable[[str, Any], Any]] = {
    "cnot_depolarizing": read_probability,
    "memory_depolarizing": lambda where, given: read_waiting(where, given, read_probability),
    "memory_dephasing": lambda where, given: read_waiting(
        where, given, lambda where, each: read_probability(where, each, below=0.5)
    ),
    "readout_z": read_readout,
    "readout_x": read_readout,
    "readout_kept": read_readout,
    "gate_error": read_gate_error,
    "t1_s": read_lifetimes,
    "t2_s": read_lifetimes,
    "wait_s": lambda where, given: read_waiting(where, given, read_seconds),
}


class Memory(NamedTuple):
    """What one qubit suffers while its pair waits: relaxation first, then the other two."""

    depolarizing: Interval
    dephasing: Interval
    t1_s: Interval
    t2_s: Interval
    wait_s: Interval


@dataclass(frozen=True, kw_only=True)
class NodeNoise:
    """One node's settings. Memories are listed by pair, gates in order, readouts as (F0, F1)."""

    cnot_depolarizing: Interval = _NONE
    memory_depolarizing: PerPair = (_NONE,) * 3
    memory_dephasing: PerPair = (_NONE,) * 3
    readout_z: tuple[Interval, ...] = (_PERFECT,) * 2
    readout_x: tuple[Interval, ...] = (_PERFECT,) * 2
    readout_kept: tuple[Interval, ...] = (_PERFECT,) * 2
    gate_error: tuple[Interval, ...] = (_NONE,) * 2
    t1_s: tuple[Interval, ...] = ()
    t2_s: tuple[Interval, ...] = ()
    wait_s: PerPair = (_NONE,) * 3

    @property
    def readouts(self) -> tuple[tuple[Interval, ...], ...]:
        return self.readout_z, self.readout_x, self.readout_kept

    def memories(self, pairs: int) -> list[Memory]:
        """Return the memory of each pair in a trial of this many pairs.

        A lifetime that is not given is infinite, but T2 is at most twice T1.
        """
        depolarizing, dephasing, waits = (
            each.lists[3 - pairs] if isinstance(each, ByFamily) else each[-pairs:]
            for each in (self.memory_depolarizing, self.memory_dephasing, self.wait_s)
        )
        t1 = [*self.t1_s, *[_FOR_EVER] * 3]
        t2 = [*self.t2_s, *(Interval(2 * low, 2 * high) for low, high in t1[len(self.t2_s) :])]
        return [Memory(*each) for each in zip(depolarizing, dephasing, t1, t2, waits, strict=False)]

    def settings(self) -> dict[str, Any]:
        """Return those that differ from a perfect node's."""
        values = {each: getattr(self, each.name) for each in fields(self)}
        return {each.name: value for each, value in values.items() if value != each.default}


@dataclass(frozen=True, kw_only=True)
class Noise:
    """Gate, memory and readout errors at both nodes. ``Noise()`` is a perfect apparatus.

    Each node may be given as a mapping, as in a noise file.
    """

    alice: NodeNoise = field(default_factory=NodeNoise)
    bob: NodeNoise = field(default_factory=NodeNoise)

    def __post_init__(self) -> None:
        for side in SIDES:
            if not isinstance(node := getattr(self, side), NodeNoise):
                object.__setattr__(self, side, _read_node(side, node))

    @classmethod
    def from_dict(cls, settings: Mapping[str, Any] | None) -> Self:
        """Read settings shaped like a noise file. Any number may be ``[low, high]`` instead."""
        return cls(**checked_keys("the noise settings", settings, SIDES))

    def exact_settings(self) -> list[str]:
        """Name the settings that carry no uncertainty. A gate error's unknown kind is one."""
        return [
            f"{side}.{key}"
            for side in SIDES
            for key, value in getattr(self, side).settings().items()
            if key != "gate_error" and all(each.low == each.high for each in intervals_in(value))
        ]

    def to_dict(self) -> dict[str, Any]:
        """Return the settings that differ from a perfect apparatus, for :meth:`from_dict`."""
        nodes = {side: getattr(self, side).settings() for side in SIDES}
        return {
            side: {key: plain(key, value) for key, value in node.items()}
            for side, node in nodes.items()
            if node
        }


def readout_interval(
    *, read_0_given_0: int, prepared_0: int, read_1_given_1: int, prepared_1: int, delta: float
) -> list[list[float]]:
    """Turn a readout calibration into a ``readout_z`` or ``readout_x`` setting.

    Returns Clopper-Pearson intervals for F0 and F1 that both hold except with probability
    ``delta``. That probability adds to the estimate's own, once for each calibration used.
    """
    checks.fraction("delta", delta)
    intervals = []
    for right, trials in ((read_0_given_0, prepared_0), (read_1_given_1, prepared_1)):
        if not 0 <= right <= trials or trials < 1:
            raise InputError(f"a calibration cannot read {right} of {trials} preparations right")
        intervals.append(list(clopper_pearson(right, trials, delta / 4)))
    return intervals


def _read_node(side: str, given: object) -> NodeNoise:
    settings = checked_keys(f"{side}'s noise", given, tuple(_READERS))
    node = NodeNoise(**{key: _READERS[key](f"{side}.{key}", settings[key]) for key in settings})
    if "wait_s" in node.settings() and not (node.t1_s or node.t2_s):
        raise InputError(f"{side}.wait_s does nothing without {side}.t1_s or {side}.t2_s")
    for qubit, (t1, t2) in enumerate(zip(node.t1_s, node.t2_s, strict=False)):
        if t2.low > 2 * t1.high:
            raise InputError(
                f"{side}'s qubit {qubit} has T2 = {t2.low:g} s, but T2 is at most twice T1, "
                f"which is {t1.high:g} s"
            )
    for memory in (each for pairs in (1, 2, 3) for each in node.memories(pairs)):
        if memory.wait_s.high > _LONGEST_WAIT * min(memory.t1_s.low, memory.t2_s.low):
            raise InputError(
                f"{side}.wait_s of {memory.wait_s.high:g} s is over {_LONGEST_WAIT} times T1 or "
                "T2, which leaves nothing to measure; all three are in seconds"
            )
    return node
