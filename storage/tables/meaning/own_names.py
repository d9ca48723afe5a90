"""Turn the headings of a lab's own columns into names that a cut or a group can use."""

import re
import unicodedata
from collections.abc import Mapping, Sequence

from distimator.core import SIDES, own_columns

_LONGEST = 40


def own_names(
    headings: Mapping[int, str], given: Mapping[int, str], side: str | None
) -> dict[int, str]:
    """Return a different name for each position. In one node's table they begin with its ``side``.

    Of two that would be the same, the user's word wins, and then a heading that needs no change.
    """

    def claim(at: int) -> tuple[bool, bool]:
        return at not in given, not own_columns.is_free_name(headings[at])

    names: dict[int, str] = {}
    for at in sorted(headings, key=claim):
        prefix, stem = _parts(given.get(at, headings[at]), at, side)
        taken = {name.lower() for name in names.values()}
        name, copies = prefix + stem[:_LONGEST], 1
        while name.lower() in taken:
            copies += 1
            ending = f"_{copies}"
            name = prefix + stem[: _LONGEST - len(ending)] + ending
        names[at] = name
    return names


def without_shared_path(label: str, bit_labels: Sequence[str]) -> str:
    """Drop the path, up to a slash or a dot, that a label has in common with all the bits."""
    for separator in reversed(list(re.finditer(r"[/.]", label))):
        path = label[: separator.end()]
        if all(each.startswith(path) for each in bit_labels):
            return label.removeprefix(path)
    return label


def _parts(heading: str, at: int, side: str | None) -> tuple[str, str]:
    """Return a name's node, as "alice_" or "", and the rest of it."""
    # This splits the accents off their letters. The micro sign is kept, since it changes a unit.
    text = unicodedata.normalize("NFKD", heading[:200]).replace("μ", "u")
    text = "".join(sign for sign in text if not unicodedata.combining(sign))
    stem = "_".join(re.findall(r"[A-Za-z0-9_]+", text))
    first, _, rest = stem.partition("_")
    if rest and first.lower() in ([side] if side else SIDES):
        side, stem = first.lower(), rest
    if not own_columns.is_free_name(stem[:_LONGEST]):
        stem = f"column_{stem or at + 1}"
    return f"{side}_" if side else "", stem
