"""What each parity of a circuit's bits measures, found by pushing it back through the gates.

A set of bits is a mask: 1 for ``z``, 2 for ``x`` and 4 for ``kept``.
"""

from dataclasses import dataclass
from functools import cache, cached_property

from .catalogue import BASES, CIRCUITS, Circuit

KEPT = 4
_Y = BASES.index("y")
_BASIS_OF = {(False, True): 0, (True, False): 1, (True, True): _Y}  # by (has X, has Z)
_TURNS_SIGN = (0b1100, 0b1010, 0b0110)  # bit h: whether Bell state h turns the sign of a, b, c


@dataclass(frozen=True)
class Parity:
    """The product of some bits' agreement signs. Its mean is one correlation from each pair.

    Attributes:
        factors: (pair, axis), where the axis indexes (a, b, c).
        gates: The CNOTs, by position, whose errors weaken it.
    """

    factors: tuple[tuple[int, int], ...]
    gates: tuple[int, ...]

    @cached_property
    def powers(self) -> tuple[int, ...]:
        """The exponents of a, b and c in its mean."""
        return tuple(sum(axis == each for _, each in self.factors) for axis in range(3))


def check_masks(circuit: Circuit) -> range:
    """Return the parities of the bits ``z`` and ``x`` that a circuit measures."""
    return range(1, 1 << len(circuit.checks))


def measured_mask(circuit: Circuit) -> int:
    return check_masks(circuit)[-1] | KEPT * (circuit.kept_basis is not None)


@cache
def parity(circuit: Circuit, mask: int, kept_axis: int | None = None) -> Parity:
    """Return the parity of the checks in ``mask``, and of the kept pair in ``kept_axis``."""
    measured = [
        (pair, BASES.index(basis))
        for bit, (pair, basis) in enumerate(circuit.checks)
        if mask >> bit & 1
    ]
    if kept_axis is not None:
        measured.append((0, circuit.turn.index(kept_axis)))
    has_x, has_z = [False] * circuit.pairs, [False] * circuit.pairs
    for pair, basis in measured:
        has_x[pair], has_z[pair] = basis != 0, basis != 1
    gates = []
    for position, (control, target) in reversed(list(enumerate(circuit.cnots))):
        if any(has_x[pair] or has_z[pair] for pair in (control, target)):
            gates.append(position)
        has_x[target] ^= has_x[control]
        has_z[control] ^= has_z[target]
    factors = tuple(
        (pair, circuit.turn[_BASIS_OF[pauli]])
        for pair, pauli in enumerate(zip(has_x, has_z, strict=True))
        if any(pauli)
    )
    return Parity(factors, tuple(gates))


def herald_flips(circuit: Circuit, frame: int) -> int:
    """Return the mask of the bits whose agreement these heralds invert."""
    parities = {1 << bit: parity(circuit, 1 << bit) for bit in range(len(circuit.checks))}
    if circuit.kept_basis is not None:
        parities[KEPT] = parity(circuit, 0, circuit.kept_basis)
    return sum(
        mask * (sum(_TURNS_SIGN[axis] >> (frame >> 2 * pair & 3) for pair, axis in p.factors) & 1)
        for mask, p in parities.items()
    )


@cache
def target_flips(target: int) -> tuple[int, ...]:
    """Return, by circuit, the bits in which perfect pairs of the target state disagree.

    Where both nodes measure Y, even Φ+ disagrees.
    """
    return tuple(
        herald_flips(circuit, target * 0b10101)
        ^ (circuit.family == "direct" and circuit.turn[0] == _Y)
        ^ KEPT * (circuit.kept_basis == _Y)
        for circuit in CIRCUITS
    )
