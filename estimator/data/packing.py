"""The keys of a histogram's cells, and batches of trials packed in the same way.

Only this file knows the layout. A key is one whole number, with these fields from its highest bit:

    field    circuit   heralds   inverted   bob   alice
    bits       6         2          3        3      3

Keys are never stored, but their order is the order of a saved histogram.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from typing import Any, Generic, NamedTuple, Self, TypeVar

import numpy as np
from numpy.typing import ArrayLike, NDArray

from distimator.core import NODE_BITS, InputError

from ..circuits.catalogue import CIRCUITS, Circuit, measures
from ..circuits.parities import FRAMES, herald_flips, herald_of, measured_mask
from .columns import ByteColumn, Bytes, checked_circuits, checked_column
from .triplets import is_psi

HERALDS = ("phi", "psi", "mixed", "unknown")
"""Whether a trial's pairs were heralded as Φ or Ψ states, on which relaxation acts differently."""
PHI, PSI, MIXED, UNKNOWN = range(4)

# The lowest bit of each field. Alice's is bit 0.
_BOB_AT, _INVERTED_AT, _HERALDS_AT, _CIRCUIT_AT = 3, 6, 9, 11
_THREE_BITS, _TWO_BITS = 0b111, 0b11

OUTCOMES = 1 << _INVERTED_AT
"""The number of raw outcomes. A key below this has no field but ``alice`` and ``bob``."""

KEYS = 1 << (_CIRCUIT_AT + 6)
"""Every key is below this."""

# Each raw bit's value within an outcome, in the order in which Trials.of takes the columns.
_VALUE_OF_BIT = {
    **{f"alice_{bit}": 1 << place for place, bit in enumerate(NODE_BITS)},
    **{f"bob_{bit}": 1 << (_BOB_AT + place) for place, bit in enumerate(NODE_BITS)},
}

Whole = TypeVar("Whole", int, NDArray[np.int64])


class Key(NamedTuple, Generic[Whole]):
    """The fields that tell a histogram's cells apart. Each is an int, or an array for many cells.

    Attributes:
        circuit: The circuit's number.
        heralds: PHI, PSI, MIXED or UNKNOWN.
        inverted: The mask of the bits whose agreement the heralds invert.
        alice, bob: The mask of the bits that the node read as 1.
    """

    circuit: Whole
    heralds: Whole
    inverted: Whole
    alice: Whole
    bob: Whole

    @classmethod
    def of(cls, number: Whole) -> "Key[Whole]":
        """Unpack one key, or an array of them."""
        return Key(
            circuit=number >> _CIRCUIT_AT,
            heralds=(number >> _HERALDS_AT) & _TWO_BITS,
            inverted=(number >> _INVERTED_AT) & _THREE_BITS,
            alice=number & _THREE_BITS,
            bob=(number >> _BOB_AT) & _THREE_BITS,
        )

    @property
    def number(self) -> Whole:
        """The fields packed into one whole number."""
        return (
            (self.circuit << _CIRCUIT_AT)
            | (self.heralds << _HERALDS_AT)
            | (self.inverted << _INVERTED_AT)
            | (self.bob << _BOB_AT)
            | self.alice
        )


def key_of(circuit: int, heralds: int, inverted: int, alice: int, bob: int) -> int:
    """Return the number of the :class:`Key` with these fields."""
    return Key(circuit, heralds, inverted, alice, bob).number


# A run meets the same few keys at every commit, so the next two functions remember their results.
@cache
def unpacked(number: int) -> Key[int]:
    """Return :meth:`Key.of` for a single key."""
    return Key.of(number)


@cache
def without_unmeasured_bits(number: int) -> int:
    """Return the key with 0 for each raw bit that its circuit does not measure."""
    key = unpacked(number)
    measured = measured_mask(CIRCUITS[key.circuit])
    return key._replace(alice=key.alice & measured, bob=key.bob & measured).number


@dataclass(frozen=True, eq=False)
class Trials:
    """A batch of trials, checked once. Each trial's key is held in three bytes.

    Attributes:
        circuit: The field ``circuit``. Like the other two, it has the shape (trials,).
        heralds: The fields ``heralds`` and ``inverted``.
        outcome: The fields ``bob`` and ``alice``.
    """

    circuit: Bytes
    heralds: Bytes
    outcome: Bytes

    @classmethod
    def none(cls) -> Self:
        empty = np.empty(0, np.uint8)
        return cls(circuit=empty, heralds=empty, outcome=empty)

    @classmethod
    def of(
        cls,
        *,
        alice: Sequence[ArrayLike | None],
        bob: Sequence[ArrayLike | None],
        frame: ArrayLike | None,
        circuit: ArrayLike | None,
    ) -> Self:
        """Check and pack columns. Each node's are (z, x, kept), with None for one left out."""
        bits = {}
        for name, given in zip(_VALUE_OF_BIT, (*alice, *bob), strict=True):
            if given is not None:
                bits[name] = checked_column(name, given, limit=1)
        size = len(bits["alice_z"].values)
        zeros = ByteColumn(np.zeros(size, np.uint8), highest=0)
        frames = zeros if frame is None else checked_column("frame", frame, limit=FRAMES - 1)
        circuits = zeros if circuit is None else checked_circuits(circuit, size)

        lengths = [len(column.values) for column in (*bits.values(), frames, circuits)]
        if len(set(lengths)) > 1:
            raise InputError(f"the columns differ in length: {lengths}")
        for name in set(_VALUE_OF_BIT) - set(bits):
            _check_not_needed(name, circuits)

        # Many columns hold nothing but 0, and skipping those saves a pass over each.
        outcome = np.zeros(size, np.uint8)
        for name, column in bits.items():
            if column.highest:
                outcome += column.values * np.uint8(_VALUE_OF_BIT[name])
        heralds = _herald_bytes(circuits, frames) if frames.highest else zeros.values
        # The caller may reuse its array while these trials wait, so they need a copy.
        numbers = circuits.values.copy() if circuits.highest else zeros.values
        return cls(circuit=numbers, heralds=heralds, outcome=outcome)

    def __len__(self) -> int:
        return len(self.outcome)

    def __getitem__(self, rows: slice) -> "Trials":
        return Trials(self.circuit[rows], self.heralds[rows], self.outcome[rows])

    @staticmethod
    def joined(batches: "Sequence[Trials]") -> "Trials":
        """Join batches into new arrays. A single batch is returned as it is."""
        if len(batches) <= 1:
            return batches[0]
        return Trials(
            circuit=np.concatenate([batch.circuit for batch in batches]),
            heralds=np.concatenate([batch.heralds for batch in batches]),
            outcome=np.concatenate([batch.outcome for batch in batches]),
        )

    def read_one(self, name: str) -> Bytes:
        """Return a column that is not 0 where a raw bit, such as ``alice_z``, read 1."""
        return self.outcome & np.uint8(_VALUE_OF_BIT[name])

    def inverted(self, mask: int) -> Bytes:
        """Return a column that is not 0 where the heralds invert a bit of the mask."""
        return self.heralds & np.uint8(mask)

    def keys(self) -> NDArray[np.unsignedinteger[Any]]:
        """Return each trial's key in a narrow type: one byte if all are below OUTCOMES."""
        # NumPy multiplies small integers faster than it shifts them.
        keys: NDArray[np.unsignedinteger[Any]] = self.outcome
        if self.heralds.any():
            keys = self.heralds * np.uint16(1 << _INVERTED_AT) + keys
        if highest := int(self.circuit.max(initial=0)):
            wide_enough = np.min_scalar_type(highest << _CIRCUIT_AT).type
            keys = self.circuit * wide_enough(1 << _CIRCUIT_AT) + keys
        return keys


def _check_not_needed(name: str, circuits: ByteColumn) -> None:
    """Refuse to go without a column that one of the circuits measures."""
    _side, bit = name.split("_")
    # If every trial ran circuit 0, the first one speaks for all.
    numbers = circuits.values if circuits.highest else circuits.values[:1]
    needed = measures(numbers, bit)
    if needed.any():
        lacking = CIRCUITS[numbers[needed.argmax()]]
        raise InputError(f"the circuit {lacking.name} needs the column {name}")


def _herald_bytes(circuits: ByteColumn, frames: ByteColumn) -> Bytes:
    """Return :attr:`Trials.heralds`."""
    if not circuits.highest:
        return _herald_table().take(frames.values)
    return _herald_table().take(circuits.values * np.uint16(FRAMES) + frames.values)


@cache
def _herald_table() -> Bytes:
    """Return the byte of heralds for every case, at the index FRAMES × circuit + frame."""
    table = []
    for circuit in CIRCUITS:
        for frame in range(FRAMES):
            kind, inverted = _kind_of_heralds(circuit, frame), herald_flips(circuit, frame)
            table.append((kind << (_HERALDS_AT - _INVERTED_AT)) | inverted)
    return np.array(table, np.uint8)


def _kind_of_heralds(circuit: Circuit, frame: int) -> int:
    psi = [is_psi(herald_of(frame, pair)) for pair in range(circuit.pairs)]
    if all(psi):
        return PSI
    return MIXED if any(psi) else PHI
