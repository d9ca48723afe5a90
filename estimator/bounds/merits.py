"""What a state is good for."""

from functools import lru_cache

import numpy as np
from scipy import special

from ..circuits.catalogue import BASE_CIRCUITS, Circuit
from ..model.apparatus import Apparatus, Distillation
from ..model.noise import Noise
from ..model.noise_values import Interval
from ..model.states import Array, weights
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


def best_circuit(point: Array, noise: Noise, kind: Interval, pairs: int) -> dict[str, str] | None:
    """Among the circuits that raise the fidelity, name the best, and the one that keeps most.

    Only those count that take at most this many ``pairs``, since each pair needs its own qubits.
    """
    found = {}
    for circuit, distil in _distillations(noise, kind).items():
        if circuit.pairs > pairs:
            continue
        kept, success = distil(*point.tolist())
        if sum(kept) > point.sum() + 1e-9:
            # Rounded, so that the first of equal circuits wins on every machine.
            found[circuit.name] = round(sum(kept), 12), round(success / circuit.pairs, 12)
    if not found:
        return None
    return {
        "by_fidelity": max(found, key=lambda name: found[name]),
        "by_yield": max(found, key=lambda name: found[name][::-1]),
    }


@lru_cache(maxsize=16)
def _distillations(noise: Noise, kind: Interval) -> dict[Circuit, Distillation]:
    circuits = [circuit for circuit in BASE_CIRCUITS if circuit.cnots]
    return {each: Distillation(Apparatus.of(noise, each, kind=kind)) for each in circuits}
