"""A histogram as plain data, as under "The histogram" in docs/reference/circuits.md.

A mask is saved as text, with a 0 or 1 for each bit that the circuit measures.
"""

from collections.abc import Iterable, Mapping
from functools import lru_cache
from typing import Any

import numpy as np

from distimator.core import InputError

from ..circuits.catalogue import BUILT_IN, Catalogue
from ..circuits.parities import measured_mask, places_in
from .cells import Ints
from .counts import whole_count
from .packing import HERALDS, UNKNOWN, Key


def write_groups(keys: Ints, counts: Ints, catalogue: Catalogue) -> list[dict[str, Any]]:
    """Gather the cells that differ only in their raw outcome into groups.

    The first group of each of the lab's own circuits holds its definition.
    """
    groups: dict[tuple[int, int, int], dict[str, Any]] = {}
    undefined = set(catalogue.own)
    key = Key.of(keys)
    rows = zip(*(each.tolist() for each in (*key[:3], key.bob, key.alice, counts)), strict=True)
    for number, heralds, inverted, bob, alice, count in sorted(rows):
        if (shared := (number, heralds, inverted)) not in groups:
            circuit = catalogue[number]
            measured = measured_mask(circuit)
            groups[shared] = {
                "circuit": circuit.name,
                "heralds": HERALDS[heralds],
                "inverted": _text_of(inverted, measured),
                "counts": {},
            }
            if circuit.base in undefined:
                undefined.remove(circuit.base)
                groups[shared]["definition"] = circuit.definition.to_dict()
        groups[shared]["counts"][_text_of(alice, measured) + _text_of(bob, measured)] = count
    return list(groups.values())


def read_groups(groups: Iterable[Mapping[str, Any]]) -> tuple[Ints, list[int], Catalogue]:
    """Return the keys, counts and circuits of the cells that :func:`write_groups` saved."""
    fields, counts = [], []
    try:
        groups = list(groups)
        catalogue = _defined_in(groups)
        for group in groups:
            number = catalogue.number(group["circuit"])
            heralds, circuit = HERALDS.index(group["heralds"]), catalogue[number]
            if heralds == UNKNOWN and circuit.has_raw_rule:
                raise InputError(f"{circuit.name} needs raw outcomes, and not only agreements")
            measured, bits = measured_mask(circuit), len(circuit.bits)
            for outcome, count in group["counts"].items():
                texts = group["inverted"], outcome[:bits], outcome[bits:]
                fields.append((number, heralds, *(_mask_of(each, measured) for each in texts)))
                counts.append(whole_count(outcome, count))
    except (AttributeError, KeyError, TypeError, ValueError) as error:
        raise InputError(f"this is not a saved histogram: {error}") from None
    return Key(*np.array(fields, np.int64).reshape(-1, 5).T).number, counts, catalogue


def _defined_in(groups: Iterable[Mapping[str, Any]]) -> Catalogue:
    catalogue = BUILT_IN
    for group in groups:
        if "definition" in group:
            name, _, _ = group["circuit"].partition("+")
            catalogue = catalogue.joined(Catalogue.of({name: group["definition"]}))
    return catalogue


@lru_cache(maxsize=1024)
def _text_of(mask: int, measured: int) -> str:
    return "".join("1" if mask & (1 << place) else "0" for place in places_in(measured))


@lru_cache(maxsize=1024)
def _mask_of(text: str, measured: int) -> int:
    mask = 0
    for digit, place in zip(text, places_in(measured), strict=True):
        value = "01".index(digit)  # Unlike int(), this refuses any other digit.
        mask += value << place
    return mask
