"""What reading any of the formats gives: counts, or a stream of triplets."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

from distimator.core import SIDES
from distimator.estimator import Counts, Losses, Triplets

Reader = Callable[[dict[str, Losses]], Iterator[Triplets]]
"""Yields a table's triplets, and records in its argument the rows that it left out."""


@dataclass(frozen=True, kw_only=True, eq=False)
class Table:
    """Data that was recorded elsewhere. It holds no file open between readings.

    Attributes:
        counts: Set for a table of counts or a count dictionary, which has no batches.
        outcome_counts: How often each raw outcome came, if the counts say so. The index is
            8 alice_z + 4 alice_x + 2 bob_z + bob_x.
        losses: The rows that were left out, by side. Complete once ``batches`` is exhausted.
        settings: The method, noise and target of a saved result, to use unless others are given.
    """

    counts: Counts | None = None
    outcome_counts: tuple[int, ...] | None = None
    losses: dict[str, Losses] = field(default_factory=lambda: dict.fromkeys(SIDES, Losses()))
    settings: dict[str, Any] = field(default_factory=dict)
    _reader: Reader | None = field(default=None, repr=False)

    def batches(self) -> Iterator[Triplets]:
        """Read the triplets from the start, in bounded memory; a bad row raises ValueError.

        One table comes in file order, and a joined pair in order of id. Ids default to the row
        number, from 0. Frames and times default to 0.
        """
        self.losses.update(dict.fromkeys(SIDES, Losses()))
        if self._reader is not None:
            yield from self._reader(self.losses)


def outcome_table(outcome_counts: Sequence[int]) -> Table:
    """Return the table for the counts of the 16 raw outcomes, all heralded as Φ+."""
    cells = [0, 0, 0, 0]
    for outcome, count in enumerate(outcome_counts):
        cells[(outcome >> 2) ^ (outcome & 3)] += count  # 2 if Z disagrees, plus 1 if X does
    both, z_only, x_only, neither = cells
    counts = Counts(both=both, z_only=z_only, x_only=x_only, neither=neither)
    return Table(counts=counts, outcome_counts=tuple(outcome_counts))
