"""One node's noise settings, and how they are read. docs/reference/noise.md lists them."""

import itertools
import math
from collections.abc import Callable
from dataclasses import dataclass, fields
from functools import cached_property, partial
from typing import Any, NamedTuple

from distimator.core import EVERY_BIT, MOST_PAIRS, OTHER_NAMES, InputError

from .noise_values import (
    USUAL_PAIRS,
    ColumnWait,
    Interval,
    PerPair,
    checked_keys,
    for_pairs,
    is_one_for_all,
    pairs_listed,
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
    **{f"readout_{bit}": read_readout for bit in EVERY_BIT},
    "gate_error": read_gate_error,
    "t1_s": read_lifetimes,
    "t2_s": read_lifetimes,
    "wait_s": _read_waits,
}
_OTHER_NAMES = {f"readout_{other}": f"readout_{bit}" for other, bit in OTHER_NAMES.items()}
_PER_PAIR = ("memory_depolarizing", "memory_dephasing", "wait_s")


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
    readout_m2: tuple[Interval, ...] = (_PERFECT,) * 2
    readout_m3: tuple[Interval, ...] = (_PERFECT,) * 2
    readout_m4: tuple[Interval, ...] = (_PERFECT,) * 2
    readout_kept: tuple[Interval, ...] = (_PERFECT,) * 2
    gate_error: tuple[Interval, ...] = (_NONE,) * 2
    t1_s: tuple[Interval, ...] = ()
    t2_s: tuple[Interval, ...] = ()
    wait_s: PerPair = (_NONE,) * 3

    @cached_property
    def readouts(self) -> tuple[tuple[Interval, ...], ...]:
        """(F0, F1) for the bits z, x, m2, m3, m4 and kept."""
        return tuple(getattr(self, f"readout_{bit}") for bit in EVERY_BIT)

    def error_of_gate(self, position: int) -> Interval:
        """Return a two-qubit gate's average infidelity. One that is not listed has none."""
        if is_one_for_all(self.gate_error, copies=2):
            return self.gate_error[0]
        return self.gate_error[position] if position < len(self.gate_error) else _NONE

    def too_short(self, pairs: int, gates: int) -> str | None:
        """Name a list that does not reach to so many pairs, or to so many two-qubit gates."""
        for key in _PER_PAIR:
            if (listed := pairs_listed(getattr(self, key))) < pairs:
                return f"{key} describes trials of up to {listed} pairs, and not of {pairs}"
        # A short list lets the other qubits live for ever, but one made for three pairs does not
        # mean that of a fourth.
        waits = for_pairs(self.wait_s, pairs)
        for key, qubit in itertools.product(("t1_s", "t2_s"), range(USUAL_PAIRS, pairs)):
            lifetimes = getattr(self, key)
            if lifetimes and waits[qubit] != _NONE and _lifetime(lifetimes, qubit) is None:
                return f"{key} lists {len(lifetimes)} qubits, but qubit {qubit} waits too"
        if (listed := len(self.gate_error)) < gates and not is_one_for_all(
            self.gate_error, copies=2
        ):
            return f"gate_error lists {listed} of the {gates} two-qubit gates"
        return None

    def memories(self, pairs: int) -> list[Memory]:
        """Return the memory of each pair in a trial of this many pairs.

        A lifetime that is not given is infinite, but T2 is at most twice T1.
        """
        depolarizing = for_pairs(self.memory_depolarizing, pairs)
        dephasing = for_pairs(self.memory_dephasing, pairs)
        waits = for_pairs(self.wait_s, pairs)
        memories = []
        for pair in range(pairs):
            t1 = _lifetime(self.t1_s, pair) or _FOR_EVER
            t2 = _lifetime(self.t2_s, pair) or Interval(2 * t1.low, 2 * t1.high)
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


def _lifetime(by_qubit: tuple[Interval, ...], qubit: int) -> Interval | None:
    if is_one_for_all(by_qubit, copies=USUAL_PAIRS):
        return by_qubit[0]
    return by_qubit[qubit] if qubit < len(by_qubit) else None


def read_node(side: str, given: object) -> NodeNoise:
    values = {}
    for name, value in checked_keys(f"{side}'s noise", given, (*_READERS, *_OTHER_NAMES)).items():
        key = _OTHER_NAMES.get(name, name)
        if key in values:
            raise InputError(f"{side}.{key} is given twice, once under another name")
        values[key] = _READERS[key](f"{side}.{name}", value)
    node = NodeNoise(**values)
    _check_times(side, node)
    return node


def _check_times(side: str, node: NodeNoise) -> None:
    """Refuse waits and lifetimes that do not fit one another."""
    if "wait_s" in node.settings() and not (node.t1_s or node.t2_s):
        raise InputError(f"{side}.wait_s does nothing without {side}.t1_s or {side}.t2_s")
    for qubit, memory in enumerate(node.memories(MOST_PAIRS)):
        t1, t2 = memory.t1_s, memory.t2_s
        if t2.low > 2 * t1.high:
            raise InputError(
                f"{side}'s qubit {qubit} has T2 = {t2.low:g} s, but T2 is at most twice T1, "
                f"which is {t1.high:g} s"
            )
    for pairs in range(1, pairs_listed(node.wait_s) + 1):
        for memory in node.memories(pairs):
            if memory.wait_s.high > _LONGEST_WAIT * min(memory.t1_s.low, memory.t2_s.low):
                raise InputError(
                    f"{side}.wait_s of {memory.wait_s.high:g} s is over {_LONGEST_WAIT} times T1 "
                    "or T2, which leaves nothing to measure; all three are in seconds"
                )
