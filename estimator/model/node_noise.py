"""One node's noise settings, and how they are read. docs/noise.md lists them."""

import math
from collections.abc import Callable
from dataclasses import dataclass, fields
from functools import partial
from typing import Any, NamedTuple

from distimator.core import InputError

from .noise_values import (
    ColumnWait,
    Interval,
    PerPair,
    checked_keys,
    for_pairs,
    read_gate_error,
    read_lifetimes,
    read_probability,
    read_readout,
    read_wait,
    read_waiting,
)

_NONE = Interval(0.0, 0.0)
_PERFECT = Interval(1.0, 1.0)
_FOR_EVER = Interval(math.inf, math.inf)
_LONGEST_WAIT = 20  # After this many lifetimes, nothing is left of a pair.


def _read_depolarizing(where: str, given: Any) -> PerPair:
    return read_waiting(where, given, read_probability)


def _read_dephasing(where: str, given: Any) -> PerPair:
    # A phase that flips half of the time says nothing about the state.
    return read_waiting(where, given, partial(read_probability, below=0.5))


def _read_waits(where: str, given: Any) -> PerPair:
    return read_waiting(where, given, read_wait)


_READERS: dict[str, Callable[[str, Any], Any]] = {
    "cnot_depolarizing": read_probability,
    "memory_depolarizing": _read_depolarizing,
    "memory_dephasing": _read_dephasing,
    "readout_z": read_readout,
    "readout_x": read_readout,
    "readout_kept": read_readout,
    "gate_error": read_gate_error,
    "t1_s": read_lifetimes,
    "t2_s": read_lifetimes,
    "wait_s": _read_waits,
}


class Memory(NamedTuple):
    """What one qubit suffers while its pair waits: relaxation first, then the other two.

    If each trial brings its own wait, ``from_column`` says how, and ``wait_s`` is 0.
    """

    depolarizing: Interval
    dephasing: Interval
    t1_s: Interval
    t2_s: Interval
    wait_s: Interval
    from_column: ColumnWait | None = None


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
        """(F0, F1) for the bits z, x and kept."""
        return self.readout_z, self.readout_x, self.readout_kept

    def memories(self, pairs: int) -> list[Memory]:
        """Return the memory of each pair in a trial of this many pairs.

        A lifetime that is not given is infinite, but T2 is at most twice T1.
        """
        depolarizing = for_pairs(self.memory_depolarizing, pairs)
        dephasing = for_pairs(self.memory_dephasing, pairs)
        waits = for_pairs(self.wait_s, pairs)
        memories = []
        for pair in range(pairs):
            t1 = self.t1_s[pair] if pair < len(self.t1_s) else _FOR_EVER
            t2 = self.t2_s[pair] if pair < len(self.t2_s) else Interval(2 * t1.low, 2 * t1.high)
            memory = Memory(depolarizing[pair], dephasing[pair], t1, t2, _NONE)
            if isinstance(waits[pair], ColumnWait):
                memories.append(memory._replace(from_column=waits[pair]))
            else:
                memories.append(memory._replace(wait_s=waits[pair]))
        return memories

    def settings(self) -> dict[str, Any]:
        """Return the settings that differ from a perfect node's."""
        return {
            setting.name: getattr(self, setting.name)
            for setting in fields(self)
            if getattr(self, setting.name) != setting.default
        }


def read_node(side: str, given: object) -> NodeNoise:
    settings = checked_keys(f"{side}'s noise", given, tuple(_READERS))
    values = {key: _READERS[key](f"{side}.{key}", value) for key, value in settings.items()}
    node = NodeNoise(**values)
    _check_times(side, node)
    return node


def _check_times(side: str, node: NodeNoise) -> None:
    """Refuse waits and lifetimes that do not fit one another."""
    if "wait_s" in node.settings() and not (node.t1_s or node.t2_s):
        raise InputError(f"{side}.wait_s does nothing without {side}.t1_s or {side}.t2_s")
    for qubit, (t1, t2) in enumerate(zip(node.t1_s, node.t2_s, strict=False)):
        if t2.low > 2 * t1.high:
            raise InputError(
                f"{side}'s qubit {qubit} has T2 = {t2.low:g} s, but T2 is at most twice T1, "
                f"which is {t1.high:g} s"
            )
    for pairs in (1, 2, 3):
        for memory in node.memories(pairs):
            if memory.wait_s.high > _LONGEST_WAIT * min(memory.t1_s.low, memory.t2_s.low):
                raise InputError(
                    f"{side}.wait_s of {memory.wait_s.high:g} s is over {_LONGEST_WAIT} times T1 "
                    "or T2, which leaves nothing to measure; all three are in seconds"
                )
