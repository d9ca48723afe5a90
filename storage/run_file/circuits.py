"""A run's circuits, as in /circuits: what each number stands for, and the lab's definitions."""

import functools
import json
from typing import Any

from distimator.core import InputError
from distimator.estimator import Catalogue


def circuits_document(catalogue: Catalogue) -> dict[str, dict[str, Any]]:
    """Return each circuit's entry by its number. One of the lab's own has its ``definition``."""
    definitions = catalogue.to_dict()
    document: dict[str, dict[str, Any]] = {}
    for number, circuit in catalogue.numbered.items():
        document[str(number)] = {"name": circuit.name}
        if circuit.name in definitions:
            document[str(number)]["definition"] = definitions[circuit.name]
    return document


@functools.lru_cache(maxsize=16)  # A live view opens its file again at every commit.
def catalogue_in(text: str) -> Catalogue:
    """Undo :func:`circuits_document`, given as JSON."""
    document = json.loads(text)
    try:
        own = {int(number): each for number, each in document.items() if "definition" in each}
        names = {number: own[number]["name"] for number in sorted(own)}
        definitions = {name: own[number]["definition"] for number, name in names.items()}
    except (AttributeError, KeyError, TypeError, ValueError):
        raise InputError("/circuits must give each circuit's name under its number") from None
    catalogue = Catalogue.of(definitions or None)
    for number, name in names.items():
        if catalogue.number(name) != number:
            raise InputError(f"/circuits has {name} under {number}, and not in its place")
    return catalogue
