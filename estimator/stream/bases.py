"""Notices measurement bases that were taken in blocks, and not drawn at random."""

import numpy as np

from .bit_planes import Planes

_LEAST_PAIRS = 400


class BasisOrder:
    """Counts how often two measurements in one word share their basis."""

    def __init__(self) -> None:
        # For the input and the kept pair: each basis's trials, then pairs alike and pairs in all.
        self._totals = np.zeros((2, 5), np.int64)

    def add(self, planes: Planes) -> None:
        direct = {c: c.turn[0] for c in planes.circuits if c.family == "direct"}
        kept = {c: c.kept_basis for c in planes.circuits if c.kept_basis is not None}
        for totals, axes in zip(self._totals, (direct, kept), strict=True):
            if axes:
                masks = [planes.of_any([c for c in axes if axes[c] == axis]) for axis in range(3)]
                counts = np.bitwise_count(masks).astype(np.int64)
                size = counts.sum(axis=0)
                totals += [*counts.sum(axis=1), (counts * (counts - 1)).sum(), size @ (size - 1)]

    def in_blocks(self) -> tuple[str, ...]:
        """Return which of ``input`` and ``kept`` were measured in blocks."""
        found = []
        for name, (*sizes, alike, pairs) in zip(
            ("input", "kept"), self._totals.tolist(), strict=True
        ):
            if pairs >= _LEAST_PAIRS and max(sizes) < sum(sizes):
                by_chance = sum(size * size for size in sizes) / sum(sizes) ** 2
                found += [name] * (alike / pairs > (1 + 2 * by_chance) / 3)
        return tuple(found)
