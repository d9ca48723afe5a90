"""Recognise a whole outcome in one cell: "01 10", "0x6", "(0, 1, 1, 0)", 6, or 110 for 0110."""

import re
from collections.abc import Iterable

from .spelling import plain


def digits(cell: str) -> str:
    """Return a key without what only frames or separates its digits."""
    text = plain(cell)
    if re.fullmatch(r"\d+\.0*|\d(\.\d+)?e\+\d\d", text) and float(text).is_integer():
        return str(int(float(text)))  # an integer that went through a float
    text = re.sub(r"^b'|^[(\[|]|,?[)\]>⟩]$|'", "", text)
    if re.fullmatch(r"[01]( *, *[01])+|[01][01 _]*", text):
        return re.sub(r"[ ,_]", "", text)
    return text


def is_key(cell: str) -> bool:
    """Whether a cell can be an outcome, if only as an integer."""
    return bool(re.fullmatch(r"\d{1,64}|0b[01]+|0x[0-9a-f]+|[a-f]", digits(cell), re.ASCII))


def are_keys(cells: Iterable[str], width: int | None) -> bool:
    """Whether a column holds outcomes by their spelling alone, as no count or index would."""
    spellings = set(cells)
    keys = {digits(cell) for cell in spellings if is_key(cell)}
    binary = [key for key in keys if re.fullmatch(r"[01]{2,}", key)]
    if 2 * len(binary) > len(spellings) and (width is None or len(keys) > 2):
        return True
    if (
        width
        and binary
        and all(len(key) == width for key in keys)
        and len(binary) == len(spellings)
    ):
        return True
    return any(
        is_key(c) and re.match(r"0[xb]|[(\[|][01]|0[01][01 _]*$", plain(c)) for c in spellings
    )
