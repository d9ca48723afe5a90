"""What the text of one cell means: a bit, a yes or no, or a whole number.

Each InputError here gives only the reason. The caller adds the place.
"""

import re
from collections.abc import Sequence
from decimal import Decimal
from enum import IntEnum
from functools import lru_cache
from itertools import pairwise

from distimator.core import InputError

from ..names import is_not_count
from ..problems import MAX_COUNT, shown

NOT_A_COUNT = (
    "is not a count: probabilities, rates and rounded figures do not say how many trials there "
    "were; save the raw counts"
)
EXACT_FLOAT = 2**53
_NUMBER = re.compile(r"[+-]?(\d{1,40}\.?\d{0,40}|\.\d{1,40})(e[+-]?\d{1,3})?", re.ASCII)
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}([ ,.'’_\xa0\u202f\u2009])\d{3}(\1\d{3})*")
_TO_ASCII = str.maketrans("０１２３４５６７８９＋－−–", "0123456789+---")
# Spreadsheets write booleans in the user's language.
_TRUE = ("true", "wahr", "vrai", "verdadero", "vero", "waar", "verdadeiro")
_FALSE = ("false", "falsch", "faux", "falso", "onwaar")


class BitCell(IntEnum):
    """What a cell says about its bit, and about the convention of its file."""

    ZERO = 0
    TRUE = 1
    PLUS_ONE = 2
    MINUS_ONE = 3
    BARE_ONE = 4  # bit 1 beside 0, but bit 0 beside -1
    NO_BIT = 5


def plain(cell: str) -> str:
    """Drop padding and a spreadsheet's text marker, and make digits and signs ASCII."""
    return cell.strip().strip("\u200b'").translate(_TO_ASCII).lower()


@lru_cache(maxsize=256)
def mark(cell: str) -> BitCell:
    text = plain(cell).replace(",", ".")
    if text in (*_TRUE, "0x1"):
        return BitCell.TRUE
    if text in (*_FALSE, "0x0"):
        return BitCell.ZERO
    if not _NUMBER.fullmatch(text) or re.match(r"0\d", text):  # "0001" is four bits
        return BitCell.NO_BIT
    one = BitCell.PLUS_ONE if text.startswith("+") else BitCell.BARE_ONE
    marks = {Decimal(0): BitCell.ZERO, Decimal(1): one, Decimal(-1): BitCell.MINUS_ONE}
    return marks.get(Decimal(text), BitCell.NO_BIT)


def is_number(cell: str) -> bool:
    return bool(_NUMBER.fullmatch(plain(cell).replace(",", ".")))


def is_bit(cell: str) -> bool:
    return mark(cell) != BitCell.NO_BIT


def counts_up(cells: Sequence[str]) -> bool:
    """Whether a column is an index."""
    if len(cells) < 3 or not all(re.fullmatch(r"[0-9]{1,20}(\.0*)?", cell) for cell in cells[:30]):
        return False
    return all(float(later) == float(earlier) + 1 for earlier, later in pairwise(cells[:30]))


def flag(cell: str) -> int:
    """Read a yes or no. An empty cell is no."""
    if plain(cell) in ("", "no", "yes"):
        return plain(cell) == "yes"
    if mark(cell) not in (BitCell.ZERO, BitCell.TRUE, BitCell.BARE_ONE):
        raise InputError(f"{shown(cell)} is not 0, 1, True or False")
    return mark(cell) != BitCell.ZERO


def count(cell: str, *, comma_groups: bool = False) -> int:
    if re.fullmatch(r"-?0[.,]\d*[1-9]\d*|-?[\d.]+e-\d+", plain(cell)) or is_not_count(cell):
        raise InputError(f"{shown(cell)} {NOT_A_COUNT}")
    return whole(cell, 0, MAX_COUNT, comma_groups=comma_groups)


def whole(cell: str, low: int, high: int, *, comma_groups: bool = False) -> int:
    """Read a whole number exactly. With ``comma_groups``, "7,108" is known to be 7108."""
    text = plain(cell)
    if grouped := _GROUPED.fullmatch(text):
        between, several = grouped[1], grouped[2]
        if several or between not in ",." or (between == "," and comma_groups):
            text = text.replace(between, "")
        else:
            raise InputError(
                f"{shown(cell)} may be a fraction or have a thousands mark; write digits only"
            )
    text = text.replace(",", ".")
    if not text:
        raise InputError("the cell is empty; fill it or delete the row")
    number = Decimal(text) if _NUMBER.fullmatch(text) else None
    if number is None or not low <= number <= high or number != int(number):
        raise InputError(f"{shown(cell)} is not a whole number from {low} to {high}")
    if abs(number) >= EXACT_FLOAT and not text.lstrip("+-").isdigit():
        raise InputError(f"{shown(cell)} has been rounded as a float; save it as digits, or text")
    return int(number)
