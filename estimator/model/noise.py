"""Settings of an imperfect apparatus, each a value or an interval. docs/noise.md lists them."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from functools import partial
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from distimator.core import SIDES, InputError, checks

from ..data.statistics import clopper_pearson
from .decay import Decay
from .noise_values import (
    ColumnWait,
    FromCounts,
    Interval,
    PerPair,
    checked_keys,
    for_pairs,
    plain,
    read_gate_error,
    read_lifetimes,
    read_probability,
    read_readout,
    read_wait,
    read_waiting,
    values_in,
)

_NONE = Interval(0.0, 0.0)
_PERFECT = Interval(1.0, 1.0)
_FOR_EVER = Interval(math.inf, math.inf)
_LONGEST_WAIT = 20  # After this many lifetimes, nothing is left of a pair.
MAX_CALIBRATIONS = 200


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


@dataclass(frozen=True, kw_only=True)
class Noise:
    """Gate, memory and readout errors at both nodes. ``Noise()`` is a perfect apparatus.

    Each node may be given as a mapping, as in a noise file. Here Bob's F0 is an interval:

    >>> from distimator.estimator import Noise
    >>> noise = Noise(alice={"cnot_depolarizing": 0.01}, bob={"readout_z": [[0.97, 0.98], 0.995]})
    >>> noise.bob.readout_z
    (Interval(low=0.97, high=0.98), Interval(low=0.995, high=0.995))
    >>> Noise.from_dict(noise.to_dict()) == noise
    True

    A run that was calibrated again has a list of settings. ``alice`` and ``bob`` are those of the
    first, and ``later`` has each other one, after the id from which it applies. ``decay`` is
    for our own use: it tells what their own waits did to some trials.

    >>> night = Noise.from_dict([{}, {"from_id": 6000, "bob": {"readout_z": [0.95, 0.99]}}])
    >>> night.calibration_of([5999, 6000]).tolist(), night.calibrations[0] == Noise()
    ([0, 1], True)
    """

    alice: NodeNoise = field(default_factory=NodeNoise)
    bob: NodeNoise = field(default_factory=NodeNoise)
    later: "tuple[tuple[int, Noise], ...]" = field(default=(), repr=False)
    decay: Decay | None = field(default=None, repr=False)

    def __post_init__(self) -> None:
        for side in SIDES:
            node = getattr(self, side)
            if not isinstance(node, NodeNoise):
                object.__setattr__(self, side, _read_node(side, node))

    @classmethod
    def from_dict(cls, settings: Mapping[str, Any] | Sequence[Mapping[str, Any]] | None) -> Self:
        """Read settings shaped like a noise file. Any number may be ``[low, high]`` instead."""
        if not isinstance(settings, list | tuple):
            return cls(**checked_keys("the noise settings", settings, SIDES))
        (_, first), *later = _read_calibrations(settings)
        return cls(alice=first.alice, bob=first.bob, later=tuple(later))

    @property
    def calibrations(self) -> "tuple[Noise, ...]":
        """The settings of each stretch of the run, in order."""
        if not self.later:
            return (self,)
        return replace(self, later=()), *(noise for _, noise in self.later)

    def calibration_of(self, ids: ArrayLike) -> NDArray[np.intp]:
        """Return the place in ``calibrations`` of the one that applies to each trial."""
        from_ids = np.array([from_id for from_id, _ in self.later], np.uint64)
        return np.searchsorted(from_ids, np.asarray(ids, np.uint64), side="right")

    def below(self, from_id: int) -> "Noise":
        """Return these settings without the later ones that begin at this id or after it."""
        return replace(self, later=tuple(each for each in self.later if each[0] < from_id))

    def calibrated_again(self, from_id: int, calibration: "Noise") -> "Noise":
        """Return these settings with one more in the list, or in place of one from the same id."""
        entries = dict([(0, self.calibrations[0]), *self.later, (from_id, calibration)])
        if len(entries) > MAX_CALIBRATIONS:
            raise InputError(f"a run may have at most {MAX_CALIBRATIONS:,} calibrations")
        (_, first), *later = sorted(entries.items())
        return replace(first, later=tuple(later))

    @property
    def wait_columns(self) -> tuple[tuple[str, str], ...]:
        """Each column from which some wait comes, with the node whose settings name it."""
        named = (
            (column, side)
            for calibration in self.calibrations
            for side in SIDES
            for wait in values_in(getattr(calibration, side).wait_s)
            if isinstance(wait, ColumnWait)
            for column in wait.columns
        )
        return tuple(dict.fromkeys(named))

    @property
    def varies(self) -> bool:
        """Whether the trials differ in their settings, so that each one's row is needed."""
        return bool(self.later or self.wait_columns)

    def has_memory(self, pairs: int) -> bool:
        """Whether this calibration declares memory noise for a trial of this many pairs."""
        memories = [*self.alice.memories(pairs), *self.bob.memories(pairs)]
        return any(
            each.from_column or each.wait_s.high or each.depolarizing.high or each.dephasing.high
            for each in memories
        )

    @property
    def counted_readouts(self) -> int:
        """How many of this calibration's F0 and F1 are given as counts."""
        readouts = (*self.alice.readouts, *self.bob.readouts)
        return sum(isinstance(each, FromCounts) for readout in readouts for each in readout)

    def with_tail(self, tail: float) -> "Noise":
        """Let each end of a readout that is given as counts be wrong with this chance."""
        if not self.counted_readouts:
            return self
        return replace(self, alice=_with_tail(self.alice, tail), bob=_with_tail(self.bob, tail))

    def exact_settings(self) -> list[str]:
        """Name the settings that carry no uncertainty.

        A gate error is never among them, because the kind of error is unknown.
        """
        names = []
        for side in SIDES:
            for key, value in getattr(self, side).settings().items():
                ranges = [each for each in values_in(value) if isinstance(each, Interval)]
                is_exact = all(each.low == each.high for each in ranges)
                if is_exact and key != "gate_error":
                    names.append(f"{side}.{key}")
        return names

    def to_dict(self) -> Any:
        """Return the settings that differ from a perfect apparatus, for :meth:`from_dict`.

        That is a dict, or a list of them if there are several calibrations.
        """
        if self.later:
            entries = (0, self.calibrations[0]), *self.later
            return [{"from_id": from_id, **noise.to_dict()} for from_id, noise in entries]
        saved = {}
        for side in SIDES:
            if settings := getattr(self, side).settings():
                saved[side] = {key: plain(key, value) for key, value in settings.items()}
        return saved


def one_apparatus(noise: Noise | None) -> Noise:
    """Return the settings for a prediction, which has no trials to tell it their ids or waits."""
    if noise is not None and noise.varies:
        raise InputError(
            "a prediction without data needs one set of settings as its `noise`, with numbers for "
            "the waits; it cannot use a list, or waits from a column"
        )
    return noise or Noise()


def readout_interval(
    *, read_0_given_0: int, prepared_0: int, read_1_given_1: int, prepared_1: int, delta: float
) -> list[list[float]]:
    """Turn a readout calibration into a ``readout_z`` or ``readout_x`` setting.

    Returns Clopper-Pearson intervals for F0 and F1 that both hold except with probability
    ``delta``. That probability adds to the estimate's own, once for each calibration used.

    >>> from distimator.estimator import readout_interval
    >>> f0, f1 = readout_interval(
    ...     read_0_given_0=950, prepared_0=1000, read_1_given_1=995, prepared_1=1000, delta=0.01
    ... )
    >>> [round(end, 3) for end in f0], [round(end, 3) for end in f1]
    ([0.928, 0.967], [0.985, 0.999])
    """
    checks.fraction("delta", delta)
    tail = delta / 4  # Each of the two intervals can miss on either side.
    intervals = []
    for right, trials in ((read_0_given_0, prepared_0), (read_1_given_1, prepared_1)):
        if not 0 <= right <= trials or trials < 1:
            raise InputError(f"a calibration cannot read {right} of {trials} preparations right")
        intervals.append(list(clopper_pearson(right, trials, tail)))
    return intervals


def _with_tail(node: NodeNoise, tail: float) -> NodeNoise:
    z, x, kept = (
        tuple(
            FromCounts.of(each.right, each.trials, tail) if isinstance(each, FromCounts) else each
            for each in readout
        )
        for readout in node.readouts
    )
    return replace(node, readout_z=z, readout_x=x, readout_kept=kept)


def _read_calibrations(entries: Sequence[Any]) -> list[tuple[int, Noise]]:
    """Read a list of settings. The first needs no ``from_id``, and serves any earlier trial."""
    if not 1 <= len(entries) <= MAX_CALIBRATIONS:
        raise InputError(
            f"a list of noise settings has 1 to {MAX_CALIBRATIONS:,} entries, got {len(entries):,}"
        )
    calibrations: list[tuple[int, Noise]] = []
    for number, entry in enumerate(entries, 1):
        what = f"entry {number} of the noise settings"
        nodes = dict(checked_keys(what, entry, ("from_id", *SIDES)))
        if calibrations and "from_id" not in nodes:
            raise InputError(f"{what} needs from_id, the id of the first trial that it is for")
        from_id = checks.whole(f"from_id in {what}", nodes.pop("from_id", 0), 0, 2**64 - 1)
        if calibrations and from_id <= calibrations[-1][0]:
            raise InputError(
                f"from_id must rise from entry to entry, but {what} has {from_id} after "
                f"{calibrations[-1][0]}"
            )
        try:
            calibrations.append((from_id, Noise(**nodes)))
        except InputError as error:
            raise InputError(f"in {what}, {error}") from None
    return calibrations


def _read_node(side: str, given: object) -> NodeNoise:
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
