"""How many pairs a wanted precision costs, by our methods and by the alternatives."""

import math
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from distimator.core import METHODS, InputError, checks

from .bounds.paper import hoeffding_delta
from .circuits.catalogue import Catalogue, Define
from .circuits.mixes import circuit_shares, pairs_of
from .circuits.sight import sight_of
from .data.counts import MAX_TRIPLETS
from .data.histogram import Histogram
from .data.packing import PHI, key_of
from .estimating import estimate
from .forecasts import mix_lacks
from .model.noise import Noise, one_apparatus
from .model.outcomes import outcome_chances
from .model.states import checked_weights, correlations
from .results.estimate import Estimate
from .results.settings import Settings

PLAN_METHODS = (*METHODS, "tomography", "three-protocol")
_RELATIVE_STEP = 1e-4


@dataclass(frozen=True, kw_only=True)
class Plan:
    """The cost of a run: its trials, and the Bell pairs that each takes on average.

    For the paper's two alternatives, ``triplets`` is a third of the pairs.
    """

    method: str
    triplets: int
    pairs_per_trial: float = 3.0

    @property
    def pairs(self) -> int:
        return round(self.pairs_per_trial * self.triplets)


def plan(
    q: Sequence[float],
    *,
    precision: float | None = None,
    x_errors: Sequence[float] | None = None,
    method: str = "exact",
    delta: float = 0.01,
    noise: Noise | None = None,
    circuits: str | Mapping[str, float] | None = None,
    open_ended: bool = False,
    declared: bool = True,
    define: Define = None,
) -> Plan:
    """Return the size at which ``epsilon`` falls to ``precision``, at the expected frequencies.

    ``circuits`` is a mix such as ``"double-zx:9,direct:1"``. Method ``anytime`` is planned for a
    run that is given this precision, or with ``open_ended`` for one that is not. It also takes
    the run to declare its mix, unless ``declared`` is false. ``define`` gives the lab's own
    circuits.

    For ``paper``, ``tomography`` and ``three-protocol``, ``x_errors`` may give (ε₁, ε₂, ε₃)
    instead. The last two assume a perfect apparatus, and split a precision evenly.

    >>> 15_000 < plan([0.88, 0.02, 0.05, 0.05], precision=0.01).pairs < 25_000
    True
    """
    catalogue = Catalogue.of(define)
    shares = circuit_shares("double-zx" if circuits is None else circuits, catalogue)
    in_use = [catalogue.named(name) for name in shares]
    noise = one_apparatus(noise, *in_use)
    checks.one_of("method", method, PLAN_METHODS)
    Settings.of(method=method if method in METHODS else "exact", delta=delta, noise=noise)
    state = checked_weights(q)
    if (precision is None) == (x_errors is None):
        raise InputError("give either a precision or the three x errors")
    errors = [(precision or 0) / 3] * 3 if x_errors is None else list(x_errors)
    if len(errors) != 3 or not (min(errors) > 0 and sum(errors) < 1):
        raise InputError(
            "a precision, or three x errors together, must lie between 0 and 1, "
            f"got {precision if x_errors is None else x_errors}"
        )
    if shares.keys() != {"double-zx"} and method not in ("exact", "anytime"):
        raise InputError(f"method {method} cannot plan other `circuits`; use exact or anytime")
    if lacking := mix_lacks(in_use, catalogue):
        raise InputError(lacking)
    signed = all(sight_of(in_use).signed)
    if state[0] <= 0.5 and method != "tomography" and not signed:
        raise InputError(
            f"distillation data identify a state only above fidelity 1/2, got {state[0]:g}"
        )
    source = correlations(state)
    if precision is not None and method in METHODS:
        tuned = None if open_ended else precision
        options = {"method": method, "delta": delta, "noise": noise, "precision": tuned}
        of_bases = _of_base_circuits(shares, catalogue)
        if declared and len(shares) > 1:
            options["circuits"] = of_bases
        size = _by_search(source, of_bases, catalogue, precision, options)
        return Plan(method=method, triplets=size, pairs_per_trial=pairs_of(shares, catalogue))
    if method in ("exact", "anytime"):
        raise InputError(f"method {method} takes a precision, not x errors")
    if noise != Noise():
        raise InputError("only our own methods, given a precision, can plan with noise")

    if method == "tomography":
        size = _smallest(lambda n: sum(2 * math.exp(-2 * n * e * e) for e in errors) <= delta)
    elif method == "paper":
        widths = _hoeffding_widths(source, errors)
        size = _smallest(lambda n: hoeffding_delta(n, widths) <= delta)
    else:
        size = 2 * _smallest(lambda n: _three_protocol_delta(n, source, errors) <= delta)
    return Plan(method=method, triplets=size)


def _by_search(
    source: Sequence[float],
    shares: Mapping[str, float],
    catalogue: Catalogue,
    precision: float,
    options: dict[str, Any],
) -> int:
    noise = options["noise"]
    keys, chances = _expected_cells(source, shares, catalogue, noise)
    edges = np.cumsum(chances)

    def expected(trials: int) -> Estimate:
        counts = np.diff(np.minimum(np.round(trials * edges), trials), prepend=0)
        return estimate(Histogram.of_keys(keys, counts, catalogue), **options)

    best = expected(MAX_TRIPLETS)
    if best.epsilon > precision:
        raise InputError(
            f"precision {precision:g} is out of reach: even 10^15 trials leave {best.epsilon:.3g}"
            + (
                ", so narrow the noise intervals"
                if best.epsilon > 1e-5 and noise != Noise()
                else ""
            )
        )
    if options["method"] == "paper":  # its bound is 1 for a long way, which gives no lead
        return _smallest(lambda n: expected(n).epsilon <= precision, step=_RELATIVE_STEP)
    # The bound falls about as the root of the size, so that is how each guess is made.
    low, high, size = 0, MAX_TRIPLETS, int(min(precision**-2, MAX_TRIPLETS / 2))
    while high - low > max(1, _RELATIVE_STEP * high):
        ratio = expected(size).epsilon / precision
        low, high = (low, size) if ratio <= 1 else (size, high)
        size = round(size * ratio**2 * (1 + _RELATIVE_STEP / 2) ** (1 if ratio > 1 else -1))
        if not low < size < high:
            size = max(math.isqrt(max(low, 1) * high), low + 1)
    return high


def _of_base_circuits(shares: Mapping[str, float], catalogue: Catalogue) -> dict[str, float]:
    """The kept pair's bits do not enter the state, so a plan leaves them out."""
    of_bases = defaultdict[str, float](float)
    for name, share in shares.items():
        of_bases[catalogue.named(name).base.name] += share
    return of_bases


def _expected_cells(
    source: Sequence[float], shares: Mapping[str, float], catalogue: Catalogue, noise: Noise
) -> tuple[list[int], list[float]]:
    """Return each raw outcome's key and its chance.

    Outcomes with the same agreements stand together, so that rounding moves no total by over 1.
    """
    keys, chances = [], []
    for name, share in shares.items():
        by_outcome = outcome_chances(catalogue.named(name), source, noise)
        for differs, alice in np.ndindex(by_outcome.shape):
            keys.append(key_of(catalogue.number(name), PHI, 0, alice, bob=alice ^ differs))
            chances.append(share * float(by_outcome[alice, alice ^ differs]))
    return keys, chances


def _smallest(enough: Callable[[int], bool], *, step: float = 0.0) -> int:
    low, high = 0, MAX_TRIPLETS
    if not enough(high):
        raise InputError("this precision is out of reach: it needs more than 10^15 trials")
    while high - low > max(1, step * high):
        middle = max(math.isqrt(max(low, 1) * high), low + 1)
        low, high = (low, middle) if enough(middle) else (middle, high)
    return high


def _hoeffding_widths(source: Sequence[float], errors: Sequence[float]) -> tuple[float, ...]:
    """Turn ε₁ and ε₂ into widths, and give what they leave of ε₃ to the joint one."""
    (a, b, c), (da, db, dc) = source, (2 * error for error in errors)
    if a <= da or b <= db or c <= dc:
        raise InputError("these x errors are out of reach: an interval would extend to x = 1/2")
    width_z, width_x = (a**3 - (a - da) ** 3) / 2, (b**2 - (b - db) ** 2) / 2

    def joint(sign: int) -> float:
        """The shift of p_XZ that moves c by sign × dc, when p_Z and p_X err the same way."""
        z = min(a**3 - 2 * sign * width_z, 1)
        x = min(b**2 - 2 * sign * width_x, 1)
        return sign * (math.cbrt(z) * (c + sign * dc) ** 2 + z + x - a * c * c - a**3 - b * b) / 4

    width_xz = min(joint(1), joint(-1))
    if width_xz <= 0:
        raise InputError("these x errors are out of reach: ε₁ and ε₂ alone use up ε₃, so raise ε₃")
    return width_z, width_x, width_xz


def _three_protocol_delta(n: int, source: Sequence[float], errors: Sequence[float]) -> float:
    """The failure probability after n runs of each protocol of arXiv:2406.13937."""
    success = 1.0
    for correlation, error in zip(source, errors, strict=True):
        if correlation <= error:
            raise InputError("these x errors are out of reach: an interval would extend to x = 1/2")
        widths = error * correlation + error**2, error * correlation - error**2
        success *= max(1 - sum(math.exp(-2 * n * w * w) for w in widths), 0)
    return 1 - success
