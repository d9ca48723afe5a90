"""Notices measurements that were taken in blocks, and not drawn at random."""

import math

import numpy as np

from .bit_planes import WORD, Planes

_LEAST_PAIRS = 400
_UNEVEN = 1.002  # as if their share varied by a twentieth


class BasisOrder:
    """Counts how often two measurements in one word share their basis."""

    def __init__(self) -> None:
        # For the input and the kept pair: each basis's trials, then pairs alike and pairs in all.
        self._totals = np.zeros((2, 5), np.int64)
        self._words = 0

    def add(self, planes: Planes) -> None:
        self._words += len(planes)
        direct = {c: c.turn[0] for c in planes.circuits if c.family == "direct"}
        kept = {c: c.kept_basis for c in planes.circuits if c.kept_basis is not None}
        for totals, axes in zip(self._totals, (direct, kept), strict=True):
            if axes:
                masks = [planes.of_any([c for c in axes if axes[c] == axis]) for axis in range(3)]
                counts = np.bitwise_count(masks).astype(np.int64)
                size = counts.sum(axis=0)
                totals += [*counts.sum(axis=1), (counts * (counts - 1)).sum(), size @ (size - 1)]

    def in_blocks(self) -> tuple[str, ...]:
        """Name what came in blocks: the bases of ``input`` or ``kept``, or ``direct`` trials."""
        *sizes, _, pairs = self._totals[0].tolist()
        by_chance = sum(sizes) ** 2 * (WORD - 1) / (WORD * max(self._words, 1))
        found = ["direct"] * (pairs > _UNEVEN * by_chance + 8 * math.sqrt(by_chance) + 12)
        for name, (*sizes, alike, pairs) in zip(
            ("input", "kept"), self._totals.tolist(), strict=True
        ):
            if pairs >= _LEAST_PAIRS and max(sizes) < sum(sizes):
                by_chance = sum(size * size for size in sizes) / sum(sizes) ** 2
                found += [name] * (alike / pairs > (1 + 2 * by_chance) / 3)
        return tuple(found)
