"""What a state is good for."""

from collections.abc import Iterable, Sequence
from functools import lru_cache

import numpy as np
from scipy import special

from ..circuits.circuit import Circuit
from ..model.apparatus import Apparatus, Distillation
from ..model.noise import Noise, too_short_for
from ..model.noise_values import Interval
from ..model.scoring import kind_of
from ..model.states import Array, weights
from .blocks import Sample, by_calibration, with_the_waits_of
from .intervals import Bounded
from .polytope import Polytope

_ROUNDING = 1e-11


def hashing_yield(region: Polytope, point: Array) -> Bounded:
    """Return 1 - H(q), or 0. For these states it is also the six-state protocol's key fraction."""
    bounds = region.about(None)
    low, high = np.array(bounds.q_low), np.array(bounds.q_high)
    # The entropy is concave, so it is least at a corner, and greatest with the weights levelled.
    levels = np.sort(np.hstack([low, high]))
    level = np.interp(1, np.clip(levels[:, None], low, high).sum(axis=1), levels)
    at_corners = _yield(np.column_stack(weights(*region.corners.T)))
    least = _yield(np.clip(level, low, high)) - _ROUNDING
    ends = np.clip([_yield(np.array(weights(*point))), least, at_corners.max() + _ROUNDING], 0, 1)
    return Bounded.about(*ends.tolist())


def _yield(q: Array) -> Array:
    bits: Array = special.entr(np.clip(q, 0, 1)).sum(axis=-1) / np.log(2)
    return 1 - bits


def best_circuit(
    point: Array, samples: Sequence[Sample], candidates: Iterable[Circuit]
) -> dict[str, str] | None:
    """Among the candidates that raise the fidelity, name the best, and the one that keeps most.

    They run under the most used calibration. Only those count that its settings cover, and whose
    waits are known.
    """
    most_used = max(by_calibration(samples), key=lambda each: sum(s.trials for s in each))
    found = {}
    for circuit in candidates:
        stand_ins = with_the_waits_of(circuit, most_used)
        if not stand_ins or too_short_for(stand_ins[0].noise, circuit):
            continue
        settings = tuple((each.noise, kind_of(each.cells)) for each in stand_ins)
        total = sum(each.trials for each in stand_ins)
        shares = tuple(each.trials / total for each in stand_ins)
        kept, success = _distillation(circuit, settings, shares)(*point.tolist())
        if sum(kept) > point.sum() + 1e-9:
            # Rounded, so that the first of equal circuits wins on every machine.
            found[circuit.name] = round(sum(kept), 12), round(success / circuit.pairs, 12)
    if not found:
        return None
    return {
        "by_fidelity": max(found, key=lambda name: found[name]),
        "by_yield": max(found, key=lambda name: found[name][::-1]),
    }


@lru_cache(maxsize=128)
def _distillation(
    circuit: Circuit, settings: tuple[tuple[Noise, Interval], ...], shares: tuple[float, ...]
) -> Distillation:
    apparatuses = [Apparatus.of(noise, circuit, kind=kind) for noise, kind in settings]
    return Distillation(*apparatuses, shares=shares)
