"""How often each raw outcome came, in each circuit. It is all that an estimate needs."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from functools import cached_property, lru_cache
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from distimator.core import BITS, InputError

from ..circuits.catalogue import BUILT_IN, DOUBLE_ZX, FIRST_OWN, Catalogue, Define
from ..circuits.circuit import Circuit
from ..circuits.parities import X_BIT, Z_BIT
from .cells import Cells, Ints
from .counts import MAX_TRIPLETS, Counts, direct_counts, whole_count
from .packing import UNKNOWN, Trials, circuits_in, key_of, renumbered, without_unmeasured_bits
from .saved_histogram import read_groups, write_groups

_BOTH = Z_BIT | X_BIT

# Each of the four counts is named for the checks that agree. These are the checks that differ.
_DIFFERS_IN = {"both": 0, "z_only": X_BIT, "x_only": Z_BIT, "neither": _BOTH}


@dataclass(frozen=True)
class Histogram:
    """Counts of trials by circuit, by what their heralds invert, and by raw outcome.

    Histograms of one calibration add. The target is not applied. A histogram knows the definitions
    of its own circuits, and does not add to one that gives a name another definition.

    >>> from distimator.estimator import Histogram
    >>> single = Histogram.of(circuit="single-z", alice_z=[0, 1, 1], bob_z=[0, 1, 0])
    >>> total = single + Histogram.of_direct(xx=(90, 10))
    >>> total.circuits
    {'single-z': 3, 'direct-x': 100}
    >>> total.trials, total.pairs
    (103, 106)
    """

    # Equal histograms must compare equal. So the cells are (key, count), sorted and with no count
    # of 0, and the catalogue has just those of the lab's circuits that were run, sorted by name.
    _cells: tuple[tuple[int, int], ...] = ()
    _catalogue: Catalogue = field(default=BUILT_IN, repr=False)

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
        define: Define = None,
        **further: ArrayLike | None,
    ) -> Self:
        """Count equal-length columns. A row is one trial, or ``count`` of them.

        ``circuit`` holds numbers or names, or is one name for every row. ``define`` gives the
        lab's own circuits, and ``further`` their bits ``alice_m2``, ``bob_m2`` and so on.
        """
        catalogue = Catalogue.of(define)
        alice = {"alice_z": alice_z, "alice_x": alice_x, "alice_kept": alice_kept}
        bob = {"bob_z": bob_z, "bob_x": bob_x, "bob_kept": bob_kept}
        bits = {**alice, **bob, **further}
        keys = Trials.of(bits, frame=frame, circuit=circuit, catalogue=catalogue).keys
        if count is None:
            distinct, repeats = np.unique(keys, return_counts=True)
            return cls.of_keys(distinct, repeats, catalogue)
        # As objects, the counts reach their check without being rounded to one common type.
        given = np.ravel(np.array(count, object))
        counts = [whole_count("of a row", each) for each in given]
        if len(counts) != len(keys):
            raise InputError(f"`count` has {len(counts)} rows, but the bits have {len(keys)}")
        return cls.of_keys(keys, counts, catalogue)

    @classmethod
    def of_keys(cls, keys: Iterable[int], counts: Iterable[int], define: Define = None) -> Self:
        """Add up counts by :func:`key_of`, ignoring the bits that a circuit does not measure."""
        catalogue = Catalogue.of(define)
        given = (
            keys.astype(np.int64) if isinstance(keys, np.ndarray) else np.fromiter(keys, np.int64)
        )
        totals: dict[int, int] = {}
        for key, count in zip(
            without_unmeasured_bits(given, catalogue).tolist(), counts, strict=True
        ):
            totals[key] = totals.get(key, 0) + int(count)
        if min(totals.values(), default=0) < 0:
            raise InputError("only a part of a histogram can be subtracted from it")
        if (trials := sum(totals.values())) > MAX_TRIPLETS:
            raise InputError(f"at most 10^15 trials can be counted, got {trials}")
        seen = {key: count for key, count in totals.items() if count > 0}
        if not catalogue.own:
            return cls(tuple(sorted(seen.items())))
        old_keys = np.fromiter(seen, np.int64)
        used = _catalogue_of(catalogue, frozenset(circuits_in(old_keys).tolist()))
        new_keys = renumbered(old_keys, catalogue, used).tolist()
        return cls(tuple(sorted(zip(new_keys, seen.values(), strict=True))), used)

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
            _BOTH: counts.both_flipped,
        }
        number = BUILT_IN.number(DOUBLE_ZX.name)
        keys, sizes = [], []
        for name, differs in _DIFFERS_IN.items():
            unplaced = getattr(counts, name)
            for inverted, room in unplaced_by_inversion.items():
                size = min(unplaced, room)
                if size > 0:
                    bob = differs ^ inverted
                    keys.append(key_of(number, UNKNOWN, inverted, alice=0, bob=bob))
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
            circuit = BUILT_IN.number(f"direct-{correlation[0]}")
            keys.append(key_of(circuit, UNKNOWN, inverted=0, alice=0, bob=0))
            keys.append(key_of(circuit, UNKNOWN, inverted=0, alice=0, bob=Z_BIT))
            sizes += [equal, different]
        return cls.of_keys(keys, sizes)

    def cells(self, target: str = "phi+") -> Cells:
        """Return the cells as columns, with ``target`` XORed onto every herald."""
        return Cells.of(*self._columns, self._catalogue, target)

    @cached_property
    def _columns(self) -> tuple[Ints, Ints]:
        keys, counts = np.array(self._cells, np.int64).reshape(-1, 2).T
        return keys, counts

    @cached_property
    def trials(self) -> int:
        return sum(count for _, count in self._cells)

    @property
    def pairs(self) -> int:
        """The Bell pairs that the trials took."""
        return sum(trials * circuit.pairs for circuit, trials in trials_by_circuit(self).items())

    @property
    def circuits(self) -> dict[str, int]:
        """The trials of each circuit that was run."""
        return {circuit.name: trials for circuit, trials in trials_by_circuit(self).items()}

    @cached_property
    def _trials_by_circuit(self) -> Mapping[Circuit, int]:
        keys, counts = self._columns
        numbers = circuits_in(keys)
        totals = {
            self._catalogue[n]: int(counts[numbers == n].sum()) for n in set(numbers.tolist())
        }
        return dict(sorted(totals.items()))

    @cached_property
    def ones(self) -> tuple[int, ...]:
        """How often ``alice_z``, ``alice_x``, ``bob_z`` and ``bob_x`` are known to have read 1."""
        ones = {name: count for name, count, _ in self.cells().readings()}
        return tuple(ones.get(name, 0) for name in BITS)

    @cached_property
    def counts(self) -> Counts:
        """The four counts of the ``double-zx`` trials."""
        cells = self.cells()
        trials = np.where(cells.ran(DOUBLE_ZX), cells.trials, 0)
        # Both lists are indexed by a mask of the two checks.
        differing, inverted = (
            [int(trials[masks & _BOTH == mask].sum()) for mask in range(4)]
            for masks in (cells.differs, cells.inverted)
        )
        return Counts(
            **{name: differing[mask] for name, mask in _DIFFERS_IN.items()},
            z_flipped=inverted[Z_BIT] + inverted[_BOTH],
            x_flipped=inverted[X_BIT] + inverted[_BOTH],
            both_flipped=inverted[_BOTH],
        )

    def __add__(self, other: "Histogram") -> "Histogram":
        return self._combined(other, sign=1)

    def __sub__(self, other: "Histogram") -> "Histogram":
        return self._combined(other, sign=-1)

    def _combined(self, other: "Histogram", *, sign: int) -> "Histogram":
        catalogue = self._catalogue.joined(other._catalogue)
        (our_keys, ours), (their_keys, theirs) = self._columns, other._columns
        keys = np.concatenate([our_keys, renumbered(their_keys, other._catalogue, catalogue)])
        return self.of_keys(keys, [*ours.tolist(), *(sign * theirs).tolist()], catalogue)

    def to_list(self) -> list[dict[str, Any]]:
        """Return plain data, in the form that docs/reference/circuits.md describes."""
        return write_groups(*self._columns, self._catalogue)

    @classmethod
    def from_list(cls, groups: Iterable[Mapping[str, Any]]) -> Self:
        """Read what :meth:`to_list` gave."""
        return cls.of_keys(*read_groups(groups))


def catalogue_of(histogram: Histogram) -> Catalogue:
    """Return our circuits, and those of the lab's own that were run."""
    return histogram._catalogue


def trials_by_circuit(histogram: Histogram) -> Mapping[Circuit, int]:
    """Return the trials of each circuit that was run, in the circuits' own order."""
    return histogram._trials_by_circuit


def by_base_circuit(histogram: Histogram) -> dict[Circuit, Histogram]:
    """Split the trials by their circuit, with or without a measured kept pair."""
    (keys, counts), cells = histogram._columns, histogram.cells()
    rows = {base: cells.ran(base) for base in cells.bases}
    return {
        base: Histogram.of_keys(keys[own], counts[own], cells.catalogue)
        for base, own in rows.items()
    }


@lru_cache(maxsize=256)
def _catalogue_of(catalogue: Catalogue, numbers: frozenset[int]) -> Catalogue:
    own = {catalogue[number].base for number in numbers if number >= FIRST_OWN}
    return BUILT_IN.with_circuits(sorted(own))
