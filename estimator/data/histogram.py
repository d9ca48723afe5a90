"""How often each raw outcome came, in each circuit. It is all that an estimate needs."""

from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from distimator.core import InputError

from ..circuits.catalogue import BASE_CIRCUITS, CIRCUITS, circuit_number
from ..circuits.parities import CHECKS, X_BIT, Z_BIT, measured_mask, target_flips
from .counts import MAX_TRIPLETS, Counts, direct_counts, whole_count
from .packing import PHI, PSI, UNKNOWN, Key, Trials, key_of, unpacked, without_unmeasured_bits
from .saved_histogram import read_groups, write_groups
from .triplets import bell_index, is_psi

Ints = NDArray[np.int64]

BASE_NUMBERS = np.array([circuit.base.number for circuit in CIRCUITS])
"""By circuit number, the same circuit without a measurement of the kept pair."""

_MEASURED = np.array([measured_mask(circuit) for circuit in CIRCUITS])
_DOUBLE_ZX = circuit_number("double-zx")

# Each of the four counts is named for the checks that agree. These are the checks that differ.
_DIFFERS_IN = {"both": 0, "z_only": X_BIT, "x_only": Z_BIT, "neither": CHECKS}


class Cells(NamedTuple):
    """A histogram as columns of the shape (cells,), with the target applied.

    Bits are masks, as in ``circuits/parities.py``.

    Attributes:
        circuit: The circuit's number.
        heralds: PHI, PSI, MIXED or UNKNOWN. Where it is UNKNOWN only the agreement is known, and
            is stored as if Alice had read 0.
        inverted: The bits in which perfect pairs would disagree.
        alice, bob: The bits that the node read as 1.
        trials: The count.
    """

    circuit: Ints
    heralds: Ints
    inverted: Ints
    alice: Ints
    bob: Ints
    trials: Ints

    @classmethod
    def of(cls, keys: Ints, trials: Ints, target: str) -> Self:
        """Unpack the keys, with ``target`` XORed onto every herald."""
        key, target_index = Key.of(keys), bell_index(target)
        inverted = key.inverted ^ np.take(target_flips(target_index), key.circuit)
        heralds = key.heralds
        if is_psi(target_index):
            heralds = np.where(key.heralds == PHI, PSI, heralds)
            heralds = np.where(key.heralds == PSI, PHI, heralds)
        return cls(key.circuit, heralds, inverted, key.alice, key.bob, trials)

    @property
    def differs(self) -> Ints:
        """The bits in which the nodes differ, with the heralds and the target undone."""
        differs: Ints = (self.alice ^ self.bob ^ self.inverted) & _MEASURED[self.circuit]
        return differs

    @property
    def base(self) -> Ints:
        """The number of each cell's circuit, without any measurement of the kept pair."""
        return BASE_NUMBERS[self.circuit]

    def agreements(self) -> Ints:
        """Count each base circuit's trials by the checks that differ: none, z, x, and both.

        Returns:
            Counts of the shape (base circuits, 4).
        """
        counts = np.zeros((len(BASE_CIRCUITS), 4), np.int64)
        np.add.at(counts, (self.base, self.differs & CHECKS), self.trials)
        return counts

    def where(self, chosen: NDArray[np.bool_]) -> "Cells":
        return Cells(*(column[chosen] for column in self))


@dataclass(frozen=True)
class Histogram:
    """Counts of trials by circuit, by what their heralds invert, and by raw outcome.

    Histograms of one calibration add. The target is not applied.

    >>> from distimator.estimator import Histogram
    >>> single = Histogram.of(circuit="single-z", alice_z=[0, 1, 1], bob_z=[0, 1, 0])
    >>> total = single + Histogram.of_direct(xx=(90, 10))
    >>> total.circuits
    {'single-z': 3, 'direct-x': 100}
    >>> total.trials, total.pairs
    (103, 106)
    """

    # These are (key, count), sorted and with no count of 0, so that equal histograms compare equal.
    _cells: tuple[tuple[int, int], ...] = ()

    @classmethod
    def of(
        cls,
        *,
        alice_z: ArrayLike,
        bob_z: ArrayLike,
        alice_x: ArrayLike | None = None,
        bob_x: ArrayLike | None = None,
        frame: ArrayLike | None = None,
        circuit: ArrayLike | None = None,
        alice_kept: ArrayLike | None = None,
        bob_kept: ArrayLike | None = None,
        count: ArrayLike | None = None,
    ) -> Self:
        """Count equal-length columns. A row is one trial, or ``count`` of them.

        ``circuit`` holds numbers or names, or is one name for every row.
        """
        keys = Trials.of(
            alice=(alice_z, alice_x, alice_kept),
            bob=(bob_z, bob_x, bob_kept),
            frame=frame,
            circuit=circuit,
        ).keys()
        if count is None:
            distinct, repeats = np.unique(keys, return_counts=True)
            return cls.of_keys(distinct, repeats)
        # As objects, the counts reach their check without being rounded to one common type.
        given = np.ravel(np.array(count, object))
        counts = [whole_count("of a row", each) for each in given]
        if len(counts) != len(keys):
            raise InputError(f"`count` has {len(counts)} rows, but the bits have {len(keys)}")
        return cls.of_keys(keys, counts)

    @classmethod
    def of_keys(cls, keys: Iterable[int], counts: Iterable[int]) -> Self:
        """Add up counts by :func:`key_of`, ignoring the bits that a circuit does not measure."""
        totals = Counter[int]()
        for key, count in zip(keys, counts, strict=True):
            totals[without_unmeasured_bits(int(key))] += int(count)
        if min(totals.values(), default=0) < 0:
            raise InputError("only a part of a histogram can be subtracted from it")
        if totals.total() > MAX_TRIPLETS:
            raise InputError(f"at most 10^15 trials can be counted, got {totals.total()}")
        cells = [(key, count) for key, count in totals.items() if count > 0]
        return cls(tuple(sorted(cells)))

    @classmethod
    def of_counts(cls, counts: Counts) -> Self:
        """Take the four counts of ``double-zx``, which hold no raw outcomes.

        They give only the margins of the table of agreements against inversions. Only the margins
        are used, so any table with them will do. This fills one by the north-west corner rule.
        """
        unplaced_by_inversion = {
            0: counts.triplets - counts.z_flipped - counts.x_flipped + counts.both_flipped,
            Z_BIT: counts.z_flipped - counts.both_flipped,
            X_BIT: counts.x_flipped - counts.both_flipped,
            CHECKS: counts.both_flipped,
        }
        keys, sizes = [], []
        for name, differs in _DIFFERS_IN.items():
            unplaced = getattr(counts, name)
            for inverted, room in unplaced_by_inversion.items():
                size = min(unplaced, room)
                if size > 0:
                    bob = differs ^ inverted
                    keys.append(key_of(_DOUBLE_ZX, UNKNOWN, inverted, alice=0, bob=bob))
                    sizes.append(size)
                    unplaced -= size
                    unplaced_by_inversion[inverted] -= size
        return cls.of_keys(keys, sizes)

    @classmethod
    def of_direct(
        cls,
        *,
        xx: tuple[int, int] | None = None,
        yy: tuple[int, int] | None = None,
        zz: tuple[int, int] | None = None,
    ) -> Self:
        """Take counts of (equal, different) outcomes, from pairs heralded as the target."""
        keys: list[int] = []
        sizes: list[int] = []
        for correlation, (equal, different) in direct_counts(zz=zz, xx=xx, yy=yy).items():
            circuit = circuit_number(f"direct-{correlation[0]}")
            keys.append(key_of(circuit, UNKNOWN, inverted=0, alice=0, bob=0))
            keys.append(key_of(circuit, UNKNOWN, inverted=0, alice=0, bob=Z_BIT))
            sizes += [equal, different]
        return cls.of_keys(keys, sizes)

    def cells(self, target: str = "phi+") -> Cells:
        """Return the cells as columns, with ``target`` XORed onto every herald."""
        keys, trials = np.array(self._cells, np.int64).reshape(-1, 2).T
        return Cells.of(keys, trials, target)

    @cached_property
    def trials(self) -> int:
        return sum(count for _, count in self._cells)

    @property
    def pairs(self) -> int:
        """The Bell pairs that the trials took."""
        return sum(count * CIRCUITS[unpacked(key).circuit].pairs for key, count in self._cells)

    @property
    def circuits(self) -> dict[str, int]:
        """The trials of each circuit that was run."""
        totals: dict[str, int] = {}
        for key, count in self._cells:
            name = CIRCUITS[unpacked(key).circuit].name
            totals[name] = totals.get(name, 0) + count
        return totals

    def by_base_circuit(self) -> "dict[int, Histogram]":
        """Split the trials by the number of their circuit, with or without a measured kept pair."""
        cells: dict[int, list[tuple[int, int]]] = {}
        for key, count in self._cells:
            cells.setdefault(CIRCUITS[unpacked(key).circuit].base.number, []).append((key, count))
        return {number: Histogram(tuple(each)) for number, each in cells.items()}

    @property
    def ones(self) -> tuple[int, ...]:
        """How often ``alice_z``, ``alice_x``, ``bob_z`` and ``bob_x`` are known to have read 1."""
        alice_z = alice_x = bob_z = bob_x = 0
        for number, count in self._cells:
            key = unpacked(number)
            if key.heralds != UNKNOWN:
                alice_z += count if key.alice & Z_BIT else 0
                alice_x += count if key.alice & X_BIT else 0
                bob_z += count if key.bob & Z_BIT else 0
                bob_x += count if key.bob & X_BIT else 0
        return alice_z, alice_x, bob_z, bob_x

    @cached_property
    def counts(self) -> Counts:
        """The four counts of the ``double-zx`` trials."""
        # Both lists are indexed by a mask of the checks.
        differing, inverted = [0] * 4, [0] * 4
        for number, count in self._cells:
            key = unpacked(number)
            if CIRCUITS[key.circuit].base.number == _DOUBLE_ZX:
                differing[(key.alice ^ key.bob ^ key.inverted) & CHECKS] += count
                inverted[key.inverted & CHECKS] += count
        return Counts(
            **{name: differing[mask] for name, mask in _DIFFERS_IN.items()},
            z_flipped=inverted[Z_BIT] + inverted[CHECKS],
            x_flipped=inverted[X_BIT] + inverted[CHECKS],
            both_flipped=inverted[CHECKS],
        )

    def __add__(self, other: "Histogram") -> "Histogram":
        return self._combined(other, sign=1)

    def __sub__(self, other: "Histogram") -> "Histogram":
        return self._combined(other, sign=-1)

    def _combined(self, other: "Histogram", *, sign: int) -> "Histogram":
        keys = [key for key, _ in self._cells + other._cells]
        ours = [count for _, count in self._cells]
        theirs = [sign * count for _, count in other._cells]
        return self.of_keys(keys, ours + theirs)

    def to_list(self) -> list[dict[str, Any]]:
        """Return plain data, in the form that docs/circuits.md describes."""
        return write_groups(self._cells)

    @classmethod
    def from_list(cls, groups: Iterable[Mapping[str, Any]]) -> Self:
        """Read what :meth:`to_list` gave."""
        keys, counts = read_groups(groups)
        return cls.of_keys(keys, counts)
