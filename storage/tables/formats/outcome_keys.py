"""A whole outcome in one cell: "01 10", "0x6", "(0, 1, 1, 0)", 6, or 110 for 0110."""

import re
from collections.abc import Callable, Iterable
from functools import partial

from distimator.core import InputError

from ..problems import shown
from .spelling import is_number, plain

_BARE = re.compile(r"[0-9a-f]{1,64}")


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


def key_reader(blocks: Iterable[Iterable[str]], width: int) -> Callable[[str], int]:
    """Choose one reading for a whole column, from the spellings in as many blocks as it takes."""
    keys: set[str] = set()
    for cells in blocks:
        keys |= {key for key in map(digits, cells) if _BARE.fullmatch(key)}
        if any(re.fullmatch(r"0[01]+", key) for key in keys):
            return partial(_outcome, width=width, base=2, short=False)
        if any(key.strip("01") for key in keys):
            base = 10 if all(map(is_number, keys)) else 16
            return partial(_outcome, width=width, base=base, short=True)
        if any(int(key) >= 2**width for key in keys):
            break
    else:
        return partial(_outcome, width=width, base=0, short=False)
    # A spreadsheet drops leading zeros, but then some key has a leading one.
    return partial(_outcome, width=width, base=2, short=width in map(len, keys))


def _outcome(cell: str, *, width: int, base: int, short: bool) -> int:
    """Return a key as a number, whose highest bit is the leftmost. Base 0 is an unknown one."""
    key = digits(cell)
    is_spelled_out = key != plain(cell) and "." not in cell
    if re.fullmatch(r"0b[01]+|0x[0-9a-f]+", key):
        value = int(key, 0)
    elif (base == 2 or is_spelled_out) and re.fullmatch(r"[01]+", key):
        if len(key) > width or (len(key) < width and (is_spelled_out or not short)):
            raise InputError(f"{shown(cell)} has {len(key)} bits, but the order names {width}")
        value = int(key, 2)
    elif base == 0 and key.isdigit():
        raise InputError(f"{shown(cell)} may be bits or an integer; write all {width} of its bits")
    elif base > 2 and _BARE.fullmatch(key) and (base == 16 or key.isdigit()):
        value = int(key, base)
    else:
        raise InputError(f"{shown(cell)} is not a string of bits such as '0110'")
    if value >> width:
        raise InputError(
            f"{shown(cell)} has {value.bit_length()} bits, but the order names {width}"
        )
    return value
