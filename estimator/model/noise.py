"""Both nodes' noise settings, and a run's list of them."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import lru_cache
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from distimator.core import EVERY_BIT, SIDES, InputError, checks

from ..circuits.circuit import Circuit
from ..data.statistics import clopper_pearson
from .decay import Decay
from .node_noise import NodeNoise, read_node
from .noise_values import (
    ColumnWait,
    FromCounts,
    Interval,
    checked_keys,
    plain,
    values_in,
)

MAX_CALIBRATIONS = 200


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
                object.__setattr__(self, side, read_node(side, node))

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


@lru_cache(maxsize=256)
def too_short_for(noise: Noise, circuit: Circuit) -> str | None:
    """Say which of the settings' lists does not reach to all of a circuit's pairs or gates."""
    for calibration in noise.calibrations:
        for side in SIDES:
            gates = len(circuit.definition.two_qubit_gates(side))
            if lacking := getattr(calibration, side).too_short(circuit.pairs, gates):
                return f"the noise settings do not cover {circuit.base.name}: {side}.{lacking}"
    return None


def check_covers(noise: Noise, circuits: Iterable[Circuit]) -> None:
    """Refuse settings that leave out some pair or gate of these circuits."""
    for circuit in circuits:
        if lacking := too_short_for(noise, circuit):
            raise InputError(f"{lacking}; lengthen the list, with 0 where there is no such noise")


def one_apparatus(noise: Noise | None, *circuits: Circuit) -> Noise:
    """Return the settings for a prediction, which has no trials to tell it their ids or waits."""
    if noise is not None and noise.varies:
        raise InputError(
            "a prediction without data needs one set of settings as its `noise`, with numbers for "
            "the waits; it cannot use a list, or waits from a column"
        )
    check_covers(noise or Noise(), circuits)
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
    readouts: dict[str, Any] = {
        f"readout_{bit}": tuple(
            FromCounts.of(each.right, each.trials, tail) if isinstance(each, FromCounts) else each
            for each in readout
        )
        for bit, readout in zip(EVERY_BIT, node.readouts, strict=True)
    }
    return replace(node, **readouts)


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
