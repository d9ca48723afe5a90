"""Whether both nodes give all that a trial's circuit needs, so that no zero stands in for it."""

from collections.abc import Iterator, Mapping
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from distimator.core import NO_BIT, NO_CIRCUIT, layouts
from distimator.estimator import BUILT_IN, Circuit

from ..detector import Detector
from ..fixed_columns import RUN_TO_THE_END
from ..outcomes import Outcomes
from .coincidences import Partners, either


class Gap(NamedTuple):
    """The place among some partners of a trial that cannot be made, and why."""

    place: int
    why: str


class Capacity(NamedTuple):
    """What a node's rows can hold, whatever catalogue they are taken under later."""

    bits: tuple[str, ...]
    largest_frame: int

    @classmethod
    def of(cls, detector: Detector) -> Self:
        return cls(detector.carried_bits(), int(detector.catalogue.largest_frames.max()))


def shortfall(capacities: Mapping[str, Capacity], circuit: Circuit) -> str | None:
    """Say which bit of a lab's own circuit a node is known not to carry, if there is one."""
    if circuit in BUILT_IN:
        return None
    for side, capacity in capacities.items():
        if lacking := [bit for bit in circuit.bits if bit not in capacity.bits]:
            return (
                f"the circuit {circuit.name} measures {lacking[0]}, which {side}'s rows cannot "
                "carry; give that node the same `define`, and a readout for that bit"
            )
    return None


def first_gap(
    capacities: Mapping[str, Capacity],
    partners: Partners,
    circuit: NDArray[np.uint8],
    agreed: NDArray[np.bool_],
    *,
    by_default: bool,
) -> Gap | None:
    """Find the first trial whose rows do not go with its circuit.

    No later trial may be made either. Which rows are complete can depend on the outcomes, so
    leaving out only the others would bias the estimate.

    Args:
        agreed: The trials that are not set aside for their circuit anyway.
        by_default: Whether nobody has chosen the circuit of the trials that no node names.
    """
    catalogue, nodes = partners.alice.catalogue, (partners.alice, partners.bob)
    _, heralds_differ = either(partners.alice.frame, partners.bob.frame)
    agreed = agreed & ~heralds_differ
    gaps = list(_unexplained_bits(*nodes, agreed)) if by_default else []
    for number in np.flatnonzero(np.bincount(circuit)).tolist():
        trials, their_circuit = agreed & (circuit == number), catalogue[number]
        faults = []
        if why := shortfall(capacities, their_circuit):
            faults.append((trials, why))
        for (side, capacity), rows in zip(capacities.items(), nodes, strict=True):
            faults += _faults(side, capacity, rows, their_circuit)
        for wrong, why in faults:
            if (found := wrong & trials).any():
                gaps.append(Gap(int(found.argmax()), why))
    return min(gaps, key=lambda gap: gap.place, default=None)


def _faults(
    side: str, capacity: Capacity, rows: Outcomes, circuit: Circuit
) -> Iterator[tuple[NDArray[np.bool_], str]]:
    """Yield the rows that could not be of this circuit, for each reason."""
    for bit in circuit.bits:
        why = f"{side} gave no {bit}, which the circuit {circuit.name} measures"
        yield getattr(rows, bit) == NO_BIT, f"{why}; {RUN_TO_THE_END}"
    has_frame = rows.frame != layouts.unknown_in(rows.frame.dtype)
    largest = int(rows.catalogue.largest_frames[rows.catalogue.number(circuit.name)])
    why = f"{side}'s frame has more heralds than the circuit {circuit.name} has pairs"
    yield has_frame & (rows.frame > largest), f"{why}; name the circuit that was run"
    if largest > capacity.largest_frame:
        why = f"{side}'s frame cannot hold the {circuit.pairs} heralds of {circuit.name}"
        yield has_frame, f"{why}; give that node the same `define`"


def _unexplained_bits(alice: Outcomes, bob: Outcomes, agreed: NDArray[np.bool_]) -> Iterator[Gap]:
    """Further bits show that the trials are not of ``double-zx``, which would just drop them."""
    unnamed = agreed & (alice.circuit == NO_CIRCUIT) & (bob.circuit == NO_CIRCUIT)
    for bit, column in (*alice.further.items(), *bob.further.items()):
        if (unnamed & (column == 1)).any():
            why = f"the rows have {bit}, but name no circuit; name it there, or give `circuit`"
            yield Gap(int(unnamed.argmax()), why)
