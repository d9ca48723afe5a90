"""Finds changes that are faster than a window: nearby trials then tend to fail together."""

import numpy as np

from ..circuits.catalogue import CIRCUITS
from ..model.states import Array
from .bit_planes import WORD, Planes, Words

_LAGS = range(1, 6)  # for short periods, which cancel within a block
_CLIP = 3.0  # standard errors from one frame, so that a lone step or dropout is no alarm
_HARMLESS = 0.002  # a correlation this weak moves the fidelity by about 0.0003
_STRONG = 0.75  # standard errors in each frame
_LEVEL, _GROWTH = 12.0, 1.3  # set by simulation; docs/benchmarks.md has the false-alarm rate
_UNIT = 1 << 16  # sums of whole numbers do not depend on batching


class UnsteadyDetector:
    """Tests each frame for clustered failures, and adds up the evidence by CUSUM.

    Direct trials are left out: they are linear in the state, so such changes do not bias them.

    Attributes:
        noticed_at: The number of trials at the alarm, or None.
    """

    def __init__(self, frame: int) -> None:
        self.noticed_at: int | None = None
        self._frame_words, self._frames, self._held = frame // WORD, 0, 0
        self._pending: dict[int, Words] = {}
        self._blocks = [size for power in range(3, 21, 2) if 4 * (size := 1 << power) <= frame]
        pairs = np.array(
            [*[frame] * len(_LAGS), *(frame * (size - 1) / 2 for size in self._blocks)]
        )
        weak = np.clip(_HARMLESS * np.sqrt(pairs), 0.05, 2 * _STRONG)
        self._references = np.array([weak, np.maximum(weak, _STRONG)])
        self._sums = np.zeros(self._references.shape, np.int64)

    def add(self, planes: Planes) -> None:
        if self.noticed_at is not None:
            return
        failed = planes.differs[0] | planes.differs[1]
        new = {n: np.array([m, m & failed]) for n, m in planes.bases().items() if CIRCUITS[n].cnots}
        frames, held = divmod(self._held + len(planes), self._frame_words)
        whole = frames * self._frame_words
        evidence = np.zeros((2, self._references.shape[1], frames))
        for number in sorted(new.keys() | self._pending.keys()):
            earlier = self._pending.get(number, np.zeros((2, self._held), np.uint64))
            words = np.hstack([earlier, new.get(number, np.zeros((2, len(planes)), np.uint64))])
            self._pending[number] = words[:, whole:].copy()
            if frames:
                evidence += self._clustering(*words[:, :whole].reshape(2, frames, -1))
        self._held = held
        if frames:
            self._accumulate(np.clip(evidence[0] / np.sqrt(evidence[1] + 1e-12), -_CLIP, _CLIP))

    def _clustering(self, used: Words, failed: Words) -> Array:
        """Return each statistic's excess and variance, were a frame's failures placed at random."""
        if (used == used[0]).all():
            used = used[:1]  # as in a run of one circuit
        size, failures = _ones(used), _ones(failed)
        rate = failures / np.maximum(size, 1)
        spread, others = rate * (1 - rate), np.maximum(size - 1, 1)
        found = []
        for lag in _LAGS:
            next_used, next_failed = used >> lag, failed >> lag
            pairs, both = _ones(used & next_used), _ones(failed & next_failed)
            either = _ones(failed & next_used) + _ones(used & next_failed)
            products = both - rate * either + rate * rate * pairs
            found.append((products + pairs * spread / others, pairs * spread**2))
        for block in self._blocks:
            n, k = (_block_counts(each, block) for each in (used, failed))
            nn, nk, kk = (
                np.einsum("fb,fb->f", *pair).astype(float) for pair in ((n, n), (n, k), (k, k))
            )
            squares = kk - 2 * rate * nk + rate * rate * nn
            chance = spread * (size * size - nn) / others
            found.append((squares - chance, 2 * spread**2 * (nn - size) * (1 - 1 / n.shape[1])))
        return np.array(found).swapaxes(0, 1)

    def _accumulate(self, scores: Array) -> None:
        references = self._references[..., None]
        walk = self._sums[..., None] + np.rint((scores - references) * _UNIT).astype(
            np.int64
        ).cumsum(2)
        sums = walk - np.minimum(np.minimum.accumulate(walk, axis=2), 0)
        frames = self._frames + np.arange(1, scores.shape[1] + 1)
        over = (2 * references * sums > (_LEVEL + _GROWTH * np.log(frames)) * _UNIT).any(
            axis=(0, 1)
        )
        if over.any():
            self.noticed_at = int(frames[over.argmax()]) * self._frame_words * WORD
        self._sums, self._frames = sums[..., -1].copy(), int(frames[-1])


def _ones(words: np.ndarray) -> Array:
    ones: Array = np.einsum("fw->f", np.bitwise_count(words).astype(np.float32)).astype(float)
    return ones


def _block_counts(words: Words, block: int) -> Array:
    """Count the ones in each block of a frame, as floats that hold their squares exactly."""
    exact = np.float32 if block * words.shape[1] * WORD <= 1 << 24 else float
    if block < WORD:
        return np.asarray(np.bitwise_count(words.view(f"<u{block // 8}")), exact)
    counts = np.bitwise_count(words).astype(float).reshape(len(words), -1, block // WORD)
    totals: Array = np.einsum("fbw->fb", counts)
    return totals
