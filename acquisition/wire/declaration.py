"""A lab's own circuits as a node states them, on the wire and in its spool.

They are a JSON list of ``[name, definition]`` pairs, because their order gives their numbers.
"""

import functools
import json
from typing import Any

from distimator.core import FURTHER_BITS, InputError, Layout, layouts
from distimator.estimator import BUILT_IN, Catalogue

MAX_DECLARATION_BYTES = 1 << 18


def declaration_of(catalogue: Catalogue) -> list[list[Any]]:
    return [[name, definition] for name, definition in catalogue.to_dict().items()]


def check_declarable(catalogue: Catalogue) -> None:
    _text(declaration_of(catalogue))


def declared_catalogue(pairs: object) -> Catalogue:
    """Undo :func:`declaration_of`, for what came from a peer or a file."""
    return BUILT_IN if pairs == [] else _read(_text(pairs))


def declared_row(pairs: object, catalogue: Catalogue) -> Layout:
    """Check the stated layout of rows whose node has declared these circuits."""
    layout = layouts.checked_row(layouts.from_stated(pairs))
    for bit in FURTHER_BITS:
        if bit in layout and bit not in catalogue.row_columns:
            raise InputError(f"no circuit that is declared measures the column {bit!r}")
    return layout


def _text(pairs: object) -> str:
    try:
        text = json.dumps(pairs)
    except RecursionError:
        raise InputError("the circuits' definitions are not plain text") from None
    if len(text) > MAX_DECLARATION_BYTES:
        raise InputError(
            f"the definitions of a node's circuits may take {MAX_DECLARATION_BYTES:,} bytes as "
            f"JSON, and these take {len(text):,}"
        )
    return text


@functools.lru_cache(maxsize=16)  # Every batch of rows repeats its node's declaration.
def _read(text: str) -> Catalogue:
    pairs = json.loads(text)
    if not isinstance(pairs, list) or not all(map(_is_named_definition, pairs)):
        raise InputError("the circuits must be a list of [name, definition] pairs")
    catalogue = Catalogue.of(dict(pairs))
    if len(catalogue.own) != len(pairs):  # or the later ones would have other numbers here
        raise InputError("a circuit is declared twice, or is one that is built in")
    return catalogue


def _is_named_definition(pair: object) -> bool:
    return isinstance(pair, list) and [type(each) for each in pair] == [str, dict]
