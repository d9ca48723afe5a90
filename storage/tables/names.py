"""What people call the columns, and the bit order that they may state instead."""

import re
import unicodedata
from collections.abc import Sequence

from distimator.core import BITS, InputError

from .problems import shown

CELLS = ("both", "z_only", "x_only", "neither")
FLIPS = ("z_flipped", "x_flipped", "both_flipped")
SKIP = "skip"
ORDER_HINT = (
    "state it, left to right as in the file, such as --bit-order alice_z,alice_x,bob_z,bob_x"
)

_SPELLINGS = {
    "alice_z": "zalice az za",
    "alice_x": "xalice ax xa",
    "bob_z": "zbob bz zb",
    "bob_x": "xbob bx xb",
    "z": "",
    "x": "",
    "bits": "bitstring outcome",
    "id": "tripletid trialid shotid triplet trial shot",
    "frame": "",
    "excluded": "",
    "alice_time_ps": "",
    "bob_time_ps": "",
    "time_ps": "",
    "count": "counts n shots occurrences coincidences frequency freq",
    "both": "",
    "z_only": "onlyz",
    "x_only": "onlyx",
    "neither": "",
    "z_flipped": "",
    "x_flipped": "",
    "both_flipped": "",
    "total": "triplets sum",
}
_MEANINGS = {
    spelling: name
    for name, others in _SPELLINGS.items()
    for spelling in (name.replace("_", ""), *others.split())
}


def letters(label: str) -> str:
    """Reduce a label to its lower-case letters and digits."""
    return re.sub(r"[\W_]", "", unicodedata.normalize("NFKC", label).casefold())


def meaning(label: str) -> str | None:
    """Return our name for a label such as "Alice Z" or "bob_x (bit)", if we have one."""
    if len(label) > 200:
        return None
    without_unit = re.sub(r"[(\[].*[)\]]", "", label)
    return _MEANINGS.get(letters(label)) or _MEANINGS.get(letters(without_unit))


def rejoin(words: list[str]) -> list[str]:
    """Undo the splitting of names such as "Alice Z" in a header separated by spaces."""
    words = [word for word in words if letters(word)]
    if words and words[0].endswith(":") and not meaning(words[0]):
        words = words[1:]  # "columns: id alice_z ..."
    labels = []
    while words:
        known = (n for n in (3, 2) if letters("".join(words[:n])) in _MEANINGS)
        length = next(known, 1)
        labels.append(" ".join(words[:length]))
        words = words[length:]
    return labels


def checked_order(bit_order: Sequence[str] | None) -> tuple[str, ...] | None:
    """Return a stated order in our names: each bit once, and perhaps id, frame, count or skip."""
    if bit_order is None:
        return None
    given = bit_order.split(",") if isinstance(bit_order, str) else list(bit_order)
    order = tuple(SKIP if letters(label) == SKIP else meaning(label) or "" for label in given)
    named = [name for name in order if name != SKIP]
    allowed = {*BITS, "id", "frame", "count", "alice_time_ps", "bob_time_ps"}
    if len(named) != len(set(named)) or not set(BITS) <= set(named) <= allowed:
        raise InputError(
            f"--bit-order must name each of {', '.join(BITS)} once, with {SKIP} for a position "
            f"to ignore, got {shown(','.join(given))}"
        )
    return order
