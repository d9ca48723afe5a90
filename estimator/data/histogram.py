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
from ..circuits.parities import measured_mask, target_flips
from .counts import MAX_TRIPLETS, Counts, direct_counts, whole_count
from .packing import HERALDS, UNKNOWN, Trials, key_of
from .triplets import bell_index

_MEASURED = [measured_mask(circuit) for circuit in CIRCUITS]
BASE_NUMBERS = np.array([circuit.base.number for circuit in CIRCUITS])
_DIFFERS = (0, 2, 1, 3)  # the bits that differ in (both, z_only, x_only, neither)
Ints = NDArray[np.int64]


class Cells(NamedTuple):
    """A histogram as columns. Bits are masks, as in ``model/parities.py``.

    ``inverted`` holds the bits in which perfect pairs would disagree. Where ``heralds`` is UNKNOWN
    only the agreement is known, and is stored as if Alice had read 0.
    """

    circuit: Ints
    heralds: Ints
    inverted: Ints
    alice: Ints
    bob: Ints
    trials: Ints

    @classmethod
    def of(cls, keys: Ints, trials: Ints, target: str) -> Self:
        circuit, heralds, index = keys >> 11, keys >> 9 & 3, bell_index(target)
        inverted = keys >> 6 & 7 ^ np.take(target_flips(index), circuit)
        heralds = np.where(heralds < 2, heralds ^ index >> 1, heralds)
        return cls(circuit, heralds, inverted, keys & 7, keys >> 3 & 7, trials)

    @property
    def differs(self) -> Ints:
        """The bits in which the nodes differ, with the heralds and the target undone."""
        differs: Ints = (self.alice ^ self.bob ^ self.inverted) & np.take(_MEASURED, self.circuit)
        return differs

    @property
    def base(self) -> Ints:
        return BASE_NUMBERS[self.circuit]

    def agreements(self) -> Ints:
        """Count each base circuit's trials by the checks that differ: none, z, x, and both."""
        counts = np.zeros((len(BASE_CIRCUITS), 4), np.int64)
        np.add.at(counts, (self.base, self.differs & 3), self.trials)
        return counts

    def where(self, chosen: NDArray[np.bool_]) -> "Cells":
        return Cells(*(column[chosen] for column in self))


@dataclass(frozen=True)
class Histogram:
    """Counts of trials by circuit, by what their heralds invert, and by raw outcome.

    Histograms of one calibration add. The target is not applied.
    """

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
            return cls.of_keys(*np.unique(keys, return_counts=True))
        counts = [whole_count("of a row", each) for each in np.ravel(np.array(count, object))]
        if len(counts) != len(keys):
            raise InputError(f"`count` has {len(counts)} rows, but the bits have {len(keys)}")
        return cls.of_keys(keys, counts)

    @classmethod
    def of_keys(cls, keys: Iterable[int], counts: Iterable[int]) -> Self:
        """Add up counts by :func:`key_of`, ignoring the bits that a circuit does not measure."""
        totals = Counter[int]()
        for key, count in zip(map(int, keys), counts, strict=True):
            totals[key & ~63 | key & _MEASURED[key >> 11] * 0b1001] += int(count)
        if min(totals.values(), default=0) < 0:
            raise InputError("only a part of a histogram can be subtracted from it")
        if totals.total() > MAX_TRIPLETS:
            raise InputError(f"at most 10^15 trials can be counted, got {totals.total()}")
        return cls(tuple(sorted((+totals).items())))

    @classmethod
    def of_counts(cls, counts: Counts) -> Self:
        """Take the four counts of ``double-zx``, which hold no raw outcomes."""
        z, x, both = counts.z_flipped, counts.x_flipped, counts.both_flipped
        flips = [counts.triplets - z - x + both, z - both, x - both, both]
        keys, sizes = [], []
        # Only the margins are known, and only they are used, so any table with them will do.
        for differs, left in zip(_DIFFERS, counts.cells, strict=True):
            for flip in range(4):
                sizes.append(min(left, flips[flip]))
                keys.append(key_of(0, UNKNOWN, flip, 0, differs ^ flip))
                left, flips[flip] = left - sizes[-1], flips[flip] - sizes[-1]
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
        for basis, counts in direct_counts(zz=zz, xx=xx, yy=yy).items():
            keys += [key_of(circuit_number(f"direct-{basis[0]}"), UNKNOWN, 0, 0, b) for b in (0, 1)]
            sizes += counts
        return cls.of_keys(keys, sizes)

    def cells(self, target: str = "phi+") -> Cells:
        keys, trials = np.array(self._cells, np.int64).reshape(-1, 2).T
        return Cells.of(keys, trials, target)

    @cached_property
    def trials(self) -> int:
        return sum(count for _, count in self._cells)

    @property
    def pairs(self) -> int:
        return sum(count * CIRCUITS[key >> 11].pairs for key, count in self._cells)

    @property
    def circuits(self) -> dict[str, int]:
        """The trials of each circuit that was run."""
        totals = Counter[str]()
        for key, count in self._cells:
            totals[CIRCUITS[key >> 11].name] += count
        return dict(totals)

    @property
    def ones(self) -> tuple[int, ...]:
        """How often ``alice_z``, ``alice_x``, ``bob_z`` and ``bob_x`` are known to have read 1."""
        raw = [(key, count) for key, count in self._cells if key >> 9 & 3 != UNKNOWN]
        return tuple(sum(count for key, count in raw if key >> bit & 1) for bit in (0, 1, 3, 4))

    @cached_property
    def counts(self) -> Counts:
        """The four counts of the ``double-zx`` trials."""
        cells, flips = [0] * 4, [0] * 4
        for key, count in self._cells:
            if not BASE_NUMBERS[key >> 11]:
                cells[(key ^ key >> 3 ^ key >> 6) & 3] += count
                flips[key >> 6 & 3] += count
        return Counts(
            both=cells[0],
            z_only=cells[2],
            x_only=cells[1],
            neither=cells[3],
            z_flipped=flips[1] + flips[3],
            x_flipped=flips[2] + flips[3],
            both_flipped=flips[3],
        )

    def __add__(self, other: "Histogram") -> "Histogram":
        return self._with(other, 1)

    def __sub__(self, other: "Histogram") -> "Histogram":
        return self._with(other, -1)

    def _with(self, other: "Histogram", sign: int) -> "Histogram":
        cells = [*self._cells, *((key, sign * count) for key, count in other._cells)]
        return self.of_keys([key for key, _ in cells], [count for _, count in cells])

    def to_list(self) -> list[dict[str, Any]]:
        """Return plain data, in the form that docs/circuits.md describes."""
        groups: dict[int, dict[str, Any]] = {}
        for key, count in self._cells:
            circuit = CIRCUITS[key >> 11]
            places = _places(circuit.number)
            inverted, alice, bob = (
                "".join(str(key >> s + p & 1) for p in places) for s in (6, 0, 3)
            )
            group = {
                "circuit": circuit.name,
                "heralds": HERALDS[key >> 9 & 3],
                "inverted": inverted,
            }
            groups.setdefault(key >> 6, {**group, "counts": {}})["counts"][alice + bob] = count
        return list(groups.values())

    @classmethod
    def from_list(cls, groups: Iterable[Mapping[str, Any]]) -> Self:
        """Read what :meth:`to_list` gave."""
        keys, counts = [], []
        try:
            for group in groups:
                number, heralds = circuit_number(group["circuit"]), HERALDS.index(group["heralds"])
                places = _places(number)
                for bits, count in group["counts"].items():
                    masks = [
                        sum(
                            "01".index(bit) << place
                            for bit, place in zip(part, places, strict=True)
                        )
                        for part in (group["inverted"], bits[: len(places)], bits[len(places) :])
                    ]
                    keys.append(key_of(number, heralds, *masks))
                    counts.append(whole_count(bits, count))
        except (AttributeError, KeyError, TypeError, ValueError) as error:
            raise InputError(f"this is not a saved histogram: {error}") from None
        return cls.of_keys(keys, counts)


def _places(circuit: int) -> list[int]:
    return [place for place in range(3) if _MEASURED[circuit] >> place & 1]
