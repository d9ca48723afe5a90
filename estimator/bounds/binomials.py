"""Confidence regions of the form s_t(t) + s_u(u) + s_v(v) ≤ level, with each score s convex.

t = P(Z agrees), u = P(X agrees | Z agrees) and v = P(X agrees | Z differs). See docs/proofs.md,
"Three binomials".
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy import special

from ..data.counts import Counts
from ..model.states import Array

# Past these sizes exact binomial tails are slow, and their Zubkov-Serov bound is as good.
_EXACT_RARE, _EXACT_TRIALS = 10**4, 10**9
# These fractions rise from about 2⁻⁶² to just below 1, with 16 rungs in each doubling.
_LADDER = 2.0 ** (-np.arange(1, 62 * 16)[::-1] / 16)
_STIRLING_FROM = 1000


@dataclass(frozen=True)
class Score:
    """How badly a probability fits one binomial count.

    It is a function of the probability of the *rarer* outcome, which keeps its precision near 0.
    With ``exact`` it is the squared normal score of the two-sided binomial p-value, and otherwise
    the deviance.
    """

    successes: int
    trials: int
    exact: bool

    @property
    def mirrored(self) -> bool:
        """Whether the rarer outcome is the failure."""
        return 2 * self.successes > self.trials

    @property
    def _rare(self) -> int:
        return min(self.successes, self.trials - self.successes)

    def span(self, level: float) -> tuple[float, float]:
        """Return an interval that holds every probability with a score up to ``level``."""
        best = self._rare / max(self.trials, 1)
        ends = []
        for limit in (0.0, 1.0):
            ladder = best + (limit - best) * _LADDER
            with np.errstate(all="ignore"):
                deviances, _ = self._by_deviance(ladder)
                outside = deviances > level
            ends.append(float(ladder[outside.argmax()]) if outside.any() else limit)
        return ends[0], ends[1]

    def tangents(self, p: Array) -> tuple[Array, Array]:
        """Return the score and its derivative at probabilities strictly between 0 and 1.

        The exact score is z², where z = -Φ⁻¹(the smaller binomial tail at the count). That tail is
        a Beta distribution function of p, with a density f, so |d(z²)/dp| = 2 z f(p) / φ(z).

        Returns:
            Two arrays with the shape of ``p``.
        """
        k, n = self._rare, self.trials
        if not self.exact or n == 0 or k > _EXACT_RARE or n > _EXACT_TRIALS:
            return self._by_deviance(p)
        above = p * n >= k
        alpha, beta = np.where(above, k + 1, k), np.where(above, n - k, n - k + 1)
        tail = np.empty_like(p)
        tail[above] = special.betaincc(k + 1, n - k, p[above])
        tail[~above] = special.betainc(k, n - k + 1, p[~above])
        z = -special.ndtri(np.clip(tail, 1e-300, 0.5))
        log_density = (
            (alpha - 1) * np.log(p) + (beta - 1) * np.log1p(-p) - special.betaln(alpha, beta)
        )
        rate = 2 * z * np.exp(log_density + z * z / 2) * math.sqrt(2 * math.pi)
        return z * z, np.where(above, rate, -rate)

    def _by_deviance(self, p: Array) -> tuple[Array, Array]:
        """Return the deviance, 2k ln(k/np) + 2(n - k) ln((n - k)/(n - np)), and its derivative.

        For ``exact``, k first moves by up to one towards np. By the inequality of Zubkov and Serov,
        the deviance is then at most z².
        """
        n = self.trials
        slack = 1 if self.exact else 0
        k = np.clip(n * p, max(self._rare - slack, 0), min(self._rare + slack, n))
        excess = n * p - k
        value = special.xlog1py(k, excess / np.where(k > 0, k, 1))
        value += special.xlog1py(n - k, -excess / np.where(k < n, n - k, 1))
        return np.asarray(-2 * value, float), 2 * excess / (p * (1 - p))


@dataclass(frozen=True)
class ScoreRegion:
    """The scores of t, u and v, and the level that their sum may not exceed."""

    scores: tuple[Score, Score, Score]
    level: float


def confidence_region(counts: Counts, method: str, delta: float) -> ScoreRegion:
    """Return the region of method ``exact`` or ``anytime``.

    For ``exact``, z_t² + z_u² + z_v² is at most the 1 - δ quantile of χ²₃. For ``anytime``, the sum
    of the three deviances is at most :func:`mixture_level`. See "At a fixed size" and "Watched".
    """
    exact = method == "exact"
    z_agrees = counts.both + counts.z_only
    scores = (
        Score(z_agrees, counts.triplets, exact),
        Score(counts.both, z_agrees, exact),
        Score(counts.x_only, counts.triplets - z_agrees, exact),
    )
    level = float(special.chdtri(3, delta)) if exact else mixture_level(counts.cells, delta)
    return ScoreRegion(scores, level)


def mixture_level(cells: tuple[int, ...], delta: float) -> float:
    """Return 2 ln(best likelihood / (delta × likelihood under the Dirichlet(½, ...) mixture)).

    The mixture over the true likelihood is a martingale. So by Ville's inequality, the deviance of
    the true probabilities ever exceeds this level with a probability of at most ``delta``.
    """
    half = len(cells) / 2
    log_ratio = _stirling_rest(sum(cells), half) - sum(_stirling_rest(n, 0.5) for n in cells)
    return 2 * (log_ratio + half * math.log(math.pi) - math.lgamma(half) - math.log(delta))


def _stirling_rest(n: int, shift: float) -> float:
    """Return ln Γ(n + shift) - n ln n + n, without the cancellation that a large n would bring."""
    if n < _STIRLING_FROM:
        return math.lgamma(n + shift) - float(special.xlogy(n, n)) + n
    total = n + shift
    main = n * math.log1p(shift / n) - shift + (shift - 0.5) * math.log(total)
    return main + math.log(2 * math.pi) / 2 + 1 / (12 * total)
