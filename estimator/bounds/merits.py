"""What a state is good for."""

from functools import lru_cache

import numpy as np
from scipy import special

from ..circuits.catalogue import BASE_CIRCUITS, Circuit
from ..model.apparatus import Apparatus, Distillation
from ..model.noise import Noise
from ..model.noise_values import Interval
from ..model.states import Array, weights
from ..results.estimate import Bounded
from .polytope import Polytope

_ROUNDING = 1e-11


def hashing_yield(region: Polytope, point: Array) -> Bounded:
    """Return 1 - H(q), or 0. For these states it is also the six-state protocol's key fraction."""
    low, high = map(np.array, region.weight_bounds())
    # The entropy is concave, so it is least at a corner, and greatest with the weights levelled.
    levels = np.sort(np.hstack([low, high]))
    level = np.interp(1, np.clip(levels[:, None], low, high).sum(axis=1), levels)
    states = np.vstack(
        [weights(*point), np.clip(level, low, high), np.column_stack(weights(*region.corners.T))]
    )
    yields = 1 - special.entr(np.clip(states, 0, 1)).sum(axis=1) / np.log(2)
    ends = np.clip([yields[0], yields[1] - _ROUNDING, yields[2:].max() + _ROUNDING], 0, 1)
    return Bounded.about(*ends.tolist())


def best_circuit(point: Array, noise: Noise, kind: Interval) -> dict[str, str] | None:
    """Among the circuits that raise the fidelity, name the best, and the one that keeps most."""
    found = {}
    for circuit, distil in _distillations(noise, kind).items():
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
