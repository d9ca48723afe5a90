"""Counts and health checks over a stream of batches, in constant memory."""

from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike, NDArray

from distimator.core import BITS, InputError

from ..counts import Counts, counts_from, relative_to
from ..result import Alarm
from ..triplets import bell_index
from .bit_planes import WORD, Words, count, pack
from .checks import STUCK_EXCEPTIONS, check_counts, stuck_alarm
from .drift import DriftDetector
from .tally import Tally

_SLICE_WORDS = 1 << 14


class OnlineEstimator:
    """Takes raw bits as they come. Its :meth:`tally` is the same however the stream is cut."""

    def __init__(self, *, target: str = "phi+") -> None:
        bell_index(target)
        self._target = target
        self._partial = [np.empty(0, np.uint8)] * 5  # triplets that do not yet fill a word
        self._ones = np.zeros(4, np.int64)
        self._settled = Counts()  # before the present steady stretch
        self._drift = DriftDetector()
        self._before_change: Counts | None = None
        self._alarms: dict[str, Alarm] = {}
        self._stuck: dict[str, tuple[int, int]] = {}

    def update(
        self,
        *,
        alice_z: ArrayLike,
        alice_x: ArrayLike,
        bob_z: ArrayLike,
        bob_x: ArrayLike,
        frame: ArrayLike | None = None,
    ) -> None:
        """Add a batch of triplets, given as equal-length columns of raw bits."""
        given = (alice_z, alice_x, bob_z, bob_x)
        columns = [_checked(name, column, 1) for name, column in zip(BITS, given, strict=True)]
        size = len(columns[0])
        columns.append(np.zeros(size, np.uint8) if frame is None else _checked("frame", frame, 63))
        if any(len(column) != size for column in columns):
            raise InputError(f"the columns differ in length: {[len(each) for each in columns]}")

        head = min(-len(self._partial[0]) % WORD, size)
        tail = size - (size - head) % WORD
        partial = [
            np.concatenate([p, c[:head]]) for p, c in zip(self._partial, columns, strict=True)
        ]
        if 0 < len(partial[0]) < WORD:
            self._partial = partial
            return
        self._partial = [column[tail:].copy() for column in columns]
        words = np.hstack([pack(partial), pack([column[head:tail] for column in columns])])
        if words.size:
            self._check_balance(words)
            self._check_rates(count(words))

    def tally(self) -> Tally:
        """Return everything known so far; its ``estimate`` gives the state."""
        rest = count(pack(self._partial)).sum(axis=1, dtype=int)
        rest[0] -= -len(self._partial[0]) % WORD
        alarms = [*self._alarms.values(), *([stuck_alarm(self._stuck)] if self._stuck else [])]
        return Tally(
            counts=self._whole_words() + counts_from(rest),
            target=self._target,
            ones=tuple(int(n + p.sum()) for n, p in zip(self._ones, self._partial, strict=False)),
            alarms=tuple(sorted(alarms, key=lambda alarm: (alarm.triplet, alarm.code))),
            before_change=self._before_change,
        )

    def _whole_words(self) -> Counts:
        return self._settled + counts_from(self._drift.totals)

    def _check_balance(self, words: Words) -> None:
        ones = np.bitwise_count(words[:4])
        self._ones += ones.sum(axis=1, dtype=np.int64)
        stuck = (ones <= STUCK_EXCEPTIONS) | (ones >= WORD - STUCK_EXCEPTIONS)
        for bit in np.flatnonzero(stuck.any(axis=1)):
            word = int(stuck[bit].argmax())
            start = self._whole_words().triplets + word * WORD
            self._stuck.setdefault(BITS[bit], (int(ones[bit, word] > WORD // 2), start))

    def _check_rates(self, counts: NDArray[np.uint8]) -> None:
        while counts.size:
            # Short slices after a restart, or a restless source would be scanned again and again.
            begun = self._drift.words
            size = min(max(begun, 256), _SLICE_WORDS)
            totals = self._drift.totals[:, None] + counts[:, :size].cumsum(axis=1, dtype=np.int64)
            before_change = self._drift.advance(totals)
            for power in range(begun.bit_length(), self._drift.words.bit_length()):
                self._check_stretch(counts_from(totals[:, (1 << power) - begun - 1]))
            counts = counts[:, self._drift.words - begun :]
            if before_change is not None:
                self._before_change = self._settled + counts_from(before_change)
                self._settled, self._drift = self._whole_words(), DriftDetector()
                self._alarms["drift"] = Alarm(
                    code="drift",
                    message="The coincidence rates changed near triplet "
                    f"{self._before_change.triplets:,}, so the whole-run bound no longer holds. "
                    "Use the estimate since the change, and check the source and its locks.",
                    triplet=self._settled.triplets,
                )

    def _check_stretch(self, counts: Counts) -> None:
        for alarm in check_counts(relative_to(counts, self._target).cells, self._target):
            triplet = self._settled.triplets + counts.triplets
            self._alarms.setdefault(alarm.code, replace(alarm, triplet=triplet))


def _checked(name: str, values: ArrayLike, highest: int) -> NDArray[np.uint8]:
    column = np.asarray(values)
    if column.ndim != 1 or (column.size and column.dtype.kind not in "biu"):
        raise InputError(
            f"{name} must be one column of integers, got {column.dtype} {column.shape}"
        )
    if column.size and (column.max() > highest or (column.dtype.kind == "i" and column.min() < 0)):
        wrong = column[(column < 0) | (column > highest)][0]
        raise InputError(f"{name} must lie between 0 and {highest}, got {wrong}")
    return column.astype(np.uint8, copy=False)
