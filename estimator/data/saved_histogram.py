"""A histogram as plain data, in the form that docs/circuits.md describes under "The histogram".

A mask is saved as text, with a 0 or 1 for each bit that the circuit measures.
"""

from collections.abc import Iterable, Mapping
from typing import Any

from distimator.core import InputError

from ..circuits.catalogue import CIRCUITS, circuit_number
from ..circuits.parities import measured_mask, places_in
from .counts import whole_count
from .packing import HERALDS, key_of, unpacked

_MEASURED_PLACES = [places_in(measured_mask(circuit)) for circuit in CIRCUITS]


def write_groups(cells: Iterable[tuple[int, int]]) -> list[dict[str, Any]]:
    """Gather the (key, count) of cells that differ only in their raw outcome into groups."""
    groups: dict[tuple[int, int, int], dict[str, Any]] = {}
    for number, count in cells:
        key = unpacked(number)
        places = _MEASURED_PLACES[key.circuit]
        shared = key.circuit, key.heralds, key.inverted
        if shared not in groups:
            groups[shared] = {
                "circuit": CIRCUITS[key.circuit].name,
                "heralds": HERALDS[key.heralds],
                "inverted": _text_of(key.inverted, places),
                "counts": {},
            }
        outcome = _text_of(key.alice, places) + _text_of(key.bob, places)
        groups[shared]["counts"][outcome] = count
    return list(groups.values())


def read_groups(groups: Iterable[Mapping[str, Any]]) -> tuple[list[int], list[int]]:
    """Return the keys and the counts of the cells that :func:`write_groups` saved."""
    keys, counts = [], []
    try:
        for group in groups:
            circuit = circuit_number(group["circuit"])
            heralds = HERALDS.index(group["heralds"])
            places = _MEASURED_PLACES[circuit]
            for outcome, count in group["counts"].items():
                inverted = _mask_of(group["inverted"], places)
                alice = _mask_of(outcome[: len(places)], places)
                bob = _mask_of(outcome[len(places) :], places)
                keys.append(key_of(circuit, heralds, inverted, alice, bob))
                counts.append(whole_count(outcome, count))
    except (AttributeError, KeyError, TypeError, ValueError) as error:
        raise InputError(f"this is not a saved histogram: {error}") from None
    return keys, counts


def _text_of(mask: int, places: list[int]) -> str:
    return "".join("1" if mask & (1 << place) else "0" for place in places)


def _mask_of(text: str, places: list[int]) -> int:
    mask = 0
    for digit, place in zip(text, places, strict=True):
        value = "01".index(digit)  # Unlike int(), this refuses any other digit.
        mask += value << place
    return mask
