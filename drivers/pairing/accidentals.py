"""How many pairs in time are expected by chance, and whether the latest are any more than that."""

import math
from dataclasses import dataclass

_JUDGED_PAIRS = 128
_SIGMAS = 3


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

    def add(self, pairs: int, alone: tuple[int, int], window_ps: int, span_ps: int) -> None:
        """Two rows without partners meet by chance at the rate 2 · window · R_A · R_B."""
        expected = 2 * window_ps * alone[0] * alone[1] / max(span_ps, 1)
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
        return pairs - expected < _SIGMAS * math.sqrt(expected) + pairs / 10

    def forget_recent(self) -> None:
        self._recent_pairs, self._recent_expected = 0, 0.0
