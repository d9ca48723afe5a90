"""What each parity of a circuit's bits measures, found by pushing it back through the gates.

A set of bits is a *mask*: 1 for ``z``, 2 for ``x`` and 4 for ``kept``. An *axis* indexes the
correlations (a, b, c) = (⟨ZZ⟩, ⟨XX⟩, -⟨YY⟩). See docs/proofs.md, "The model".
"""

from dataclasses import dataclass
from functools import cache, cached_property

from .catalogue import BASES, CIRCUITS, Circuit

Z_BIT, X_BIT, KEPT = 1, 2, 4
CHECKS = Z_BIT | X_BIT
"""The bits that decide whether a distillation keeps its pair."""

FRAMES = 4**3
"""A frame is h0 + 4 h1 + 16 h2, where hk indexes the Bell state that pair k was heralded in."""

_Z, _X, _Y = BASES.index("z"), BASES.index("x"), BASES.index("y")

# Up to a phase, a Pauli operator is known by whether it has an X part and a Z part.
_PAULI_OF_PARTS = {(False, True): _Z, (True, False): _X, (True, True): _Y}

# The signs of (a, b, c) in each Bell state. These are the last three columns of the proof's S.
_SIGNS = (
    (+1, +1, +1),  # Φ+
    (+1, -1, -1),  # Φ-
    (-1, +1, -1),  # Ψ+
    (-1, -1, +1),  # Ψ-
)


@dataclass(frozen=True)
class Parity:
    """The product of some bits' agreement signs. Its mean is one correlation from each pair.

    Attributes:
        factors: (pair, axis) for each correlation in that product.
        gates: The CNOTs, by position, whose errors weaken it.
    """

    factors: tuple[tuple[int, int], ...]
    gates: tuple[int, ...]

    @cached_property
    def powers(self) -> tuple[int, ...]:
        """The exponents (i, j, k) of its mean aⁱbʲcᵏ."""
        axes = [axis for _, axis in self.factors]
        return axes.count(_Z), axes.count(_X), axes.count(_Y)


def places_in(mask: int) -> list[int]:
    """Return the bits of a mask by their places: 0 for ``z``, 1 for ``x`` and 2 for ``kept``."""
    return [place for place in range(3) if mask & (1 << place)]


def check_masks(circuit: Circuit) -> range:
    """Return the parities of a circuit's checks: ``z`` alone, or ``z``, ``x`` and their product."""
    return range(1, 2 ** len(circuit.checks))


def measured_mask(circuit: Circuit) -> int:
    """Return all the bits that a circuit measures."""
    every_check = check_masks(circuit)[-1]
    if circuit.kept_basis is None:
        return every_check
    return every_check | KEPT


@cache
def parity(circuit: Circuit, mask: int, kept_axis: int | None = None) -> Parity:
    """Find which correlations a parity measures, in the Heisenberg picture.

    The measured Pauli operator is pushed back through each CNOT, by

        X_control → X_control X_target        Z_target → Z_control Z_target

    and then through the turn. That leaves ZZ, XX, -YY or nothing on each pair. The pairs are
    independent, so the parity's mean is a monomial aⁱbʲcᵏ. See docs/proofs.md, "The model".

    Args:
        circuit: What both nodes do.
        mask: The checks whose agreement signs are multiplied.
        kept_axis: A correlation of the kept pair, in the input's basis, to multiply them by.
    """
    measured = [check for place, check in enumerate(circuit.checks) if mask & (1 << place)]
    if kept_axis is not None:
        basis_after_turn = BASES[circuit.turn.index(kept_axis)]
        measured.append((0, basis_after_turn))

    has_x = [False] * circuit.pairs
    has_z = [False] * circuit.pairs
    for pair, basis in measured:
        has_x[pair] = basis in ("x", "y")
        has_z[pair] = basis in ("z", "y")

    gates = []
    for position in reversed(range(len(circuit.cnots))):
        control, target = circuit.cnots[position]
        # An error after a gate weakens only an operator that acts on one of the gate's qubits.
        if has_x[control] or has_z[control] or has_x[target] or has_z[target]:
            gates.append(position)
        has_x[target] ^= has_x[control]
        has_z[control] ^= has_z[target]

    factors = []
    for pair in range(circuit.pairs):
        if has_x[pair] or has_z[pair]:
            pauli = _PAULI_OF_PARTS[has_x[pair], has_z[pair]]
            factors.append((pair, circuit.turn[pauli]))
    return Parity(tuple(factors), tuple(gates))


def herald_of(frame: int, pair: int) -> int:
    """Return the position in q of the Bell state that one pair was heralded in."""
    return (frame >> (2 * pair)) & 0b11  # Each pair has two bits of the frame.


def herald_flips(circuit: Circuit, frame: int) -> int:
    """Return the mask of the bits whose agreement these heralds invert.

    A herald is a Pauli operator, so it gives each correlation of its pair a known sign. A bit is
    inverted if the signs of its factors multiply to -1. See docs/proofs.md, "The model".
    """
    parities = {Z_BIT: parity(circuit, Z_BIT)}
    if len(circuit.checks) == 2:
        parities[X_BIT] = parity(circuit, X_BIT)
    if circuit.kept_basis is not None:
        parities[KEPT] = parity(circuit, 0, circuit.kept_basis)

    flips = 0
    for bit, of_bit in parities.items():
        sign = 1
        for pair, axis in of_bit.factors:
            sign *= _SIGNS[herald_of(frame, pair)][axis]
        if sign < 0:
            flips |= bit
    return flips


@cache
def target_flips(target: int) -> tuple[int, ...]:
    """Return, by circuit number, the bits in which perfect pairs of the target state disagree."""
    frame = target + 4 * target + 16 * target
    return tuple(herald_flips(circuit, frame) ^ _bits_read_in_y(circuit) for circuit in CIRCUITS)


def _bits_read_in_y(circuit: Circuit) -> int:
    """Return the bits for which both nodes measure Y. Even Φ+ disagrees there, as ⟨YY⟩ = -c."""
    mask = 0
    if circuit.family == "direct" and circuit.turn[0] == _Y:
        mask |= Z_BIT
    if circuit.kept_basis == _Y:
        mask |= KEPT
    return mask
