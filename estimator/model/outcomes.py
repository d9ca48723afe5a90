"""How often a Bell-diagonal source heralded as Φ+ gives each raw outcome of a circuit's checks."""

from collections.abc import Sequence

import numpy as np

from ..circuits.catalogue import Circuit
from ..circuits.parities import check_masks, parity, target_flips
from ..data.packing import PHI, key_of
from .apparatus import Apparatus, Monomials, product
from .noise import NodeNoise, Noise


def outcome_chances(circuit: Circuit, state: Sequence[float], noise: Noise) -> dict[int, float]:
    """Return the probabilities by histogram key, with every setting at its centre."""
    apparatus, monomials = Apparatus.of(noise, circuit), Monomials(state)
    parities = [parity(circuit, mask) for mask in check_masks(circuit)]
    means = [
        1,
        *(apparatus.gain(p) * monomials.value(product(p, apparatus.pulls)) for p in parities),
    ]
    masks = np.arange(len(means))
    differs = (-1.0) ** np.bitwise_count(masks & masks[:, None]) @ means / len(masks)
    # Each node's own bits are fair coins until they are read.
    true = differs[masks ^ masks[:, None] ^ target_flips(0)[circuit.number]] / len(masks)
    alice, bob = (_confusion(node, len(circuit.checks)) for node in (noise.alice, noise.bob))
    read = np.maximum(alice.T @ true @ bob, 0)
    return {
        key_of(circuit.number, PHI, 0, *bits): float(each) for bits, each in np.ndenumerate(read)
    }


def _confusion(node: NodeNoise, bits: int) -> np.ndarray:
    """Return the chance that a node reads each mask, with a row for each true one."""
    matrix: np.ndarray = np.ones((1, 1))
    for f0, f1 in node.readouts[:bits]:
        matrix = np.kron([[f0.middle, 1 - f0.middle], [1 - f1.middle, f1.middle]], matrix)
    return matrix
