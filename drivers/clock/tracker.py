"""Follow Bob's clock during a run, from the pairs that it lets us match."""

from dataclasses import dataclass, field, fields
from typing import Self

import numpy as np

from distimator.core import Columns

from ..tags.blocks import Times
from .search import Floats

_KEPT_WEIGHT = 0.75  # at each update, so the fit remembers about four epochs
_EPOCH_PAIRS = 16
_EPOCH_PS = 2e10
_MAX_EPOCH_PAIRS = 1 << 16


@dataclass(kw_only=True)
class ClockTracker:
    """A straight line, refitted after each epoch of pairs with older ones fading out.

    Epochs are counted in pairs, so the line does not depend on how the rows were batched.

    Attributes:
        alice_ps, bob_ps: The latest fitted moment, on each clock.
        epoch: How many pairs this epoch has, and ``pending`` how many of them have come.
        sums: The weighted Σ1, Σt, Σt², Σr and Σtr, of times since that moment and residuals.
    """

    alice_ps: int
    bob_ps: int
    drift: float
    epoch: int = _EPOCH_PAIRS
    pending: int = 0
    sums: Floats = field(default_factory=lambda: np.zeros(5))

    def offset_ps(self, bob_ps: int) -> int:
        """Return how far Bob's clock is ahead of Alice's when it reads ``bob_ps``."""
        gained_ps = _wrapped(bob_ps - self.bob_ps) * self.drift / (1 + self.drift)
        return self.bob_ps - self.alice_ps + round(gained_ps)

    def to_bob(self, alice_ps: Times) -> Times:
        """Return where Alice's times fall on Bob's clock, counted from ``bob_ps``."""
        since = alice_ps - self.alice_ps
        expected: Times = since + np.rint(since * self.drift).astype(np.int64)
        return expected

    def learn(self, alice_ps: Times, bob_ps: Times) -> None:
        """Take in matched times, and refit if they complete the epoch."""
        t = (alice_ps - self.alice_ps).astype(np.float64)
        r = (bob_ps - self.bob_ps) - (alice_ps - self.alice_ps) - self.drift * t
        self.sums += [len(t), t.sum(), (t * t).sum(), r.sum(), (t * r).sum()]
        self.pending += len(t)
        if self.pending >= self.epoch:
            self._refit(_wrapped(int(alice_ps[-1]) - self.alice_ps))

    def state(self) -> Columns:
        return {f"clock_{f.name}": np.array(getattr(self, f.name), ndmin=1) for f in fields(self)}

    @classmethod
    def from_state(cls, state: Columns) -> Self:
        values = {f.name: state[f"clock_{f.name}"][0].item() for f in fields(cls)}
        return cls(**{**values, "sums": np.array(state["clock_sums"], np.float64)})

    def _refit(self, step_ps: int) -> None:
        n, t, tt, r, tr = self.sums.tolist()
        spread = tt - t * t / n
        tilt = (tr - t * r / n) / spread if spread > 0 else 0.0
        shift = (r - tilt * t) / n + (self.drift + tilt) * step_ps
        self.alice_ps = _wrapped(self.alice_ps + step_ps)
        self.bob_ps = _wrapped(self.bob_ps + step_ps + round(shift))
        self.drift += tilt
        # About the new line the residuals sum to nothing, but for the rounding of bob_ps.
        t, rounding = t - n * step_ps, shift - round(shift)
        self.sums = _KEPT_WEIGHT * np.array([n, t, spread + t * t / n, n * rounding, t * rounding])
        # Fast rows get long epochs, but gradually: a line cannot be trusted far past its data.
        wanted = self.pending * _EPOCH_PS / max(abs(step_ps), 1)
        self.epoch = int(max(_EPOCH_PAIRS, min(wanted, n / 2, _MAX_EPOCH_PAIRS)))
        self.pending = 0


def _wrapped(time_ps: int) -> int:
    """Roll over as a tagger's 64 bits do, and as NumPy's differences of its times do."""
    return (time_ps + 2**63) % 2**64 - 2**63
