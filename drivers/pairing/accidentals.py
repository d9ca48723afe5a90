"""How many pairs in time are expected by chance, and whether the latest are any more than that."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np

from distimator.core import Columns

_JUDGED_PAIRS = 128
_SIGMAS = 3
_DOUBT = 0.1  # of the pairs; the expected number is not exact where rows crowd
# The names in a run file's checkpoint.
_PAIRS_KEY = "pairs"
_EXPECTED_KEY = "accidentals"


@dataclass
class Accidentals:
    """Counts a run's ``pairs``, and the accidental ones that are ``expected`` among them."""

    pairs: int = 0
    expected: float = 0.0
    _recent_pairs: int = 0
    _recent_expected: float = 0.0

    @property
    def share(self) -> float:
        return min(self.expected / max(self.pairs, 1), 1.0)

    def state(self) -> Columns:
        return {_PAIRS_KEY: np.array([self.pairs]), _EXPECTED_KEY: np.array([self.expected])}

    @classmethod
    def from_state(cls, state: Columns) -> Self:
        return cls(state[_PAIRS_KEY][0].item(), state[_EXPECTED_KEY][0].item())

    def add(self, pairs: int, alone: tuple[int, int], window_ps: int, span_ps: int) -> None:
        """Two rows without partners meet by chance at the rate 2 · window · R_A · R_B."""
        expected = 2 * window_ps * alone[0] * alone[1] / max(span_ps, 2 * window_ps)
        self.pairs += pairs
        self.expected += expected
        self._recent_pairs += pairs
        self._recent_expected += expected

    def only_chance(self) -> bool:
        """Judge the recent pairs, once there are enough, and then forget them.

        In dense background pairs keep coming although the source is off, or the clock is lost.
        """
        pairs, expected = self._recent_pairs, self._recent_expected
        if pairs < _JUDGED_PAIRS:
            return False
        self.forget_recent()
        return pairs - expected < _SIGMAS * math.sqrt(expected) + _DOUBT * pairs

    def forget_recent(self) -> None:
        self._recent_pairs, self._recent_expected = 0, 0.0
