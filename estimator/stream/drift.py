"""Finds a change in any circuit's coincidence rates: the newest trials against all earlier ones.

Totals have the shape (circuits, 4, points). They count each circuit's trials by the checks that
differ, from the start of the stretch up to each point. A *checkpoint* at level L is such a point
that falls on a multiple of 2^L words; that distance is the level's *stride*.

The false-alarm rate is not proven. docs/benchmarks.md measures it under "Alarms", and
docs/proofs.md says what follows an alarm under "Since a change, and between runs".
"""

import math
from collections.abc import Sequence

import numpy as np
from scipy import special

from ..data.cells import Ints
from ..data.statistics import g_test
from .bit_planes import WORD

_CHECKPOINTS_KEPT = 32  # A window needs 8 at its level. The others help to place a change.

# A window is 8 strides long. Level 0 has no finer level below it, so it also takes the short ones.
_SPANS, _SPANS_AT_LEVEL_0 = (8,), (2, 4, 8)

_THRESHOLD = 15.5  # This was set by simulation.
_ONE_CIRCUIT_DEGREES = 3

# G is at most twice Pearson's statistic. The rest of this factor allows for 32-bit rounding.
_PEARSON_FACTOR = 2.1
_LEVELS_IN_32_BITS = 16

_STEADY_CHANCE = 0.005
_STEADY_SPLITS = np.array([[0.25], [0.5], [0.75], [0.9]])


class DriftDetector:
    """Watches one steady stretch, with G-tests of windows of 128, 256, ... trials.

    After every stride, the window that ends there is tested against all the earlier trials, if they
    are at least as many. The statistic is G = 2 Σ O ln(O / E), as in :func:`g_test`. After k
    strides and n trials, a run of one circuit raises the alarm when

        G > 15.5 + 2 ln k + 4 ln ln n

    With more circuits, G must have as small a χ² p-value as that limit has at 3 degrees of freedom.

    The tests fall at fixed positions in the stream, so batching cannot change the verdict. Memory
    grows with the logarithm of the length.

    Attributes:
        words: The length of the stretch so far, in words of ``unit`` trials.
    """

    def __init__(self, circuits: int, unit: int = WORD) -> None:
        self.words, self._unit = 0, unit
        # Entry L holds the totals at the latest checkpoints of level L.
        self._checkpoints = [np.zeros((circuits, 4, 1), np.int64)]

    @property
    def totals(self) -> Ints:
        """The counts of the whole stretch, of the shape (circuits, 4)."""
        return self._checkpoints[0][..., -1].astype(np.int64)

    def insert(self, rows: Sequence[int]) -> None:
        """Make room for new circuits before these rows."""
        self._checkpoints = [np.insert(points, rows, 0, axis=0) for points in self._checkpoints]

    def advance(self, totals: Ints) -> int | None:
        """Take the totals after each of the next words, and stop at the first alarm.

        Args:
            totals: Counts of the shape (circuits, 4, words).

        Returns:
            None without an alarm. Otherwise, how many trials came before the change. It is placed
            at the checkpoint that splits the stretch with the largest G, which is the most likely.
        """
        series = self._extended(totals)
        end = self.words + totals.shape[2]
        alarms: list[int] = []
        for level, points in enumerate(series):
            alarms += _alarms_at_level(points, level, self.words, end, self._unit)
        if alarms:
            end = min(alarms)
            series = self._extended(totals[..., : end - self.words])
        self.words = end
        narrow = np.int32 if end * self._unit < 2**31 else np.int64  # which halves the memory
        self._checkpoints = [points[..., -_CHECKPOINTS_KEPT:].astype(narrow) for points in series]
        if not alarms:
            return None
        before, _ = self.around_the_change()
        return int(before.sum())

    def around_the_change(self) -> tuple[Ints, Ints]:
        """Return the counts before and after the checkpoint that splits the stretch best."""
        before, g, _ = self._splits()
        best = before[..., g.argmax()]
        return best, self.totals - best

    def passes_as_steady(self) -> bool:
        """Whether the stretch passes a test that is far stricter than the alarm's.

        It is split at the checkpoints nearest to 25%, 50%, 75% and 90% of its length. None of the
        four G-tests may have a p-value below 0.005 / 4.
        """
        before, g, degrees = self._splits()
        if len(g) == 0:
            return False
        nearest = np.abs(before.sum(axis=(0, 1)) - _STEADY_SPLITS * self.totals.sum()).argmin(
            axis=1
        )
        p_values = special.chdtrc(np.maximum(degrees[nearest], 1), g[nearest])
        return bool(p_values.min() >= _STEADY_CHANCE / len(nearest))

    def _splits(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Test the trials before each checkpoint against those after it.

        Returns:
            For each checkpoint inside the stretch: the counts before it, G, and its degrees of
            freedom.
        """
        before = np.concatenate(self._checkpoints, axis=2)
        trials_before = before.sum(axis=(0, 1))
        inside = (trials_before > 0) & (trials_before < self.totals.sum())
        before = before[..., inside]
        after = self.totals[..., None] - before
        g, degrees = g_test(np.array([before, after]))
        return before, g, degrees

    def _extended(self, totals: Ints) -> list[Ints]:
        """Return each level's checkpoints, followed by those among the new totals."""
        series = []
        levels = (self.words + totals.shape[2]).bit_length()
        for level in range(levels):
            if level < len(self._checkpoints):
                kept = self._checkpoints[level]
            else:
                kept = np.zeros_like(totals[..., :1])  # A new level begins where the stretch did.
            # Entry i of the totals comes after self.words + i + 1 words.
            stride = 2**level
            first = -(self.words + 1) % stride
            new = totals[..., first::stride]
            series.append(np.concatenate([kept, new], axis=2) if new.size else kept)
        return series


def _alarms_at_level(points: Ints, level: int, begun: int, end: int, unit: int) -> list[int]:
    """Test the windows that end at one level's new checkpoints.

    Args:
        points: The totals at the level's checkpoints, with the newest last.
        level: The stride is 2^level words.
        begun, end: The length of the stretch in words, before and after the new totals.
        unit: The trials in a word.

    Returns:
        The position in words of the first alarm, for each length of window that has one.
    """
    stride = 2**level
    last_step = end // stride
    new = last_step - begun // stride
    if new < 1:
        return []
    screen = _PearsonScreen(points, level, new)
    alarms = []
    for span in _SPANS_AT_LEVEL_0 if level == 0 else _SPANS:
        # The first test comes at step 2 × span, when as many trials precede the window as fill it.
        tests = min(new, last_step - 2 * span + 1)
        if tests < 1:
            continue
        steps = np.arange(last_step - tests + 1.0, last_step + 1)
        lowest_limit = _threshold(steps[0], unit * stride)
        suspects = np.flatnonzero(_PEARSON_FACTOR * screen.statistics(span, tests) > lowest_limit)
        if suspects.size == 0:
            continue
        window_ends = points.shape[2] - tests + suspects
        earlier = points[..., window_ends - span]
        window = points[..., window_ends] - earlier
        failed = _failed_tests(earlier, window, _threshold(steps[suspects], unit * stride))
        if failed.size:
            first_step = steps[suspects[failed[0]]]
            alarms.append(int(first_step) * stride)
    return alarms


class _PearsonScreen:
    """Pearson's χ² for the newest windows. It needs no logarithm, so it rules most out cheaply.

    Let a circuit have n trials, m of them in the window. Let an outcome have come N times, O of
    them in the window. The statistic is the sum over circuits and outcomes of

        (O - m N/n)² / (N s (1 - s))        where s = m/n
    """

    def __init__(self, points: Ints, level: int, new: int) -> None:
        # At short strides the differences of totals are exact in 32 bits, which halves the work.
        self._points = points.astype(np.int32) if level < _LEVELS_IN_32_BITS else points
        totals = points[..., -new:].astype(np.float32)
        self._trials = np.maximum(totals.sum(axis=1, keepdims=True), 1)
        self._rates = totals / self._trials
        self._inverse_totals = 1 / np.maximum(totals, 1)

    def statistics(self, span: int, tests: int) -> np.ndarray:
        """Return χ² for each of the last ``tests`` windows of ``span`` strides."""
        ends = self._points[..., -tests:]
        starts = self._points[..., -tests - span : -span]
        terms = (ends - starts).astype(np.float32)
        in_window = terms.sum(axis=1, keepdims=True)
        share = in_window[:, 0] / self._trials[:, 0, -tests:]
        # The counts O become (O - m N/n)² / N in place, because these arrays are large.
        terms -= in_window * self._rates[..., -tests:]
        terms *= terms
        terms *= self._inverse_totals[..., -tests:]
        by_circuit = terms.sum(axis=1) / np.maximum(share * (1 - share), 1e-30)
        statistics: np.ndarray = by_circuit.sum(axis=0)
        return statistics


def _failed_tests(earlier: Ints, window: Ints, limits: np.ndarray) -> np.ndarray:
    """Return the indices of the windows that differ from the trials before them."""
    g, degrees = g_test(np.array([earlier, window]))
    over = np.flatnonzero(g > limits)
    # More circuits make G larger by chance, so it is the p-values that are compared.
    p_values = special.chdtrc(np.maximum(degrees[over], _ONE_CIRCUIT_DEGREES), g[over])
    failed: np.ndarray = over[p_values <= special.chdtrc(_ONE_CIRCUIT_DEGREES, limits[over])]
    return failed


def _threshold(steps: np.ndarray, trials_in_a_step: int) -> np.ndarray:
    """Return the limit on G. It rises with the tests made, so that long runs stay quiet too."""
    log_steps = np.log(steps)
    log_trials = log_steps + math.log(trials_in_a_step)
    limits: np.ndarray = _THRESHOLD + 2 * log_steps + 4 * np.log(log_trials)
    return limits
