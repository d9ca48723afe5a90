"""What the text of one cell means: a bit, a string of bits, or a whole number.

Each ValueError here gives only the reason. The caller adds the place.
"""

import re
from decimal import Decimal
from enum import IntEnum

from distimator.core import BITS, InputError

from .names import ORDER_HINT
from .problems import shown

EXACT_FLOAT = 2**53
_NUMBER = re.compile(r"[+-]?(\d{1,40}\.?\d{0,40}|\.\d{1,40})(e[+-]?\d{1,3})?", re.ASCII)
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}([ ,.'’_\xa0\u202f\u2009])\d{3}(\1\d{3})*")
_TO_ASCII = str.maketrans("０１２３４５６７８９＋－−–", "0123456789+---")
# Spreadsheets write booleans in the user's language.
_TRUE = ("true", "wahr", "vrai", "verdadero", "vero", "waar", "verdadeiro")
_FALSE = ("false", "falsch", "faux", "falso", "onwaar")


class Mark(IntEnum):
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


def mark(cell: str) -> Mark:
    text = plain(cell).replace(",", ".")
    if text in _TRUE:
        return Mark.TRUE
    if text in _FALSE:
        return Mark.ZERO
    if not _NUMBER.fullmatch(text) or re.match(r"0\d", text):  # "0001" is four bits
        return Mark.NO_BIT
    one = Mark.PLUS_ONE if text.startswith("+") else Mark.BARE_ONE
    marks = {Decimal(0): Mark.ZERO, Decimal(1): one, Decimal(-1): Mark.MINUS_ONE}
    return marks.get(Decimal(text), Mark.NO_BIT)


def is_number(cell: str) -> bool:
    return bool(_NUMBER.fullmatch(plain(cell).replace(",", ".")))


def is_bit_string(cell: str) -> bool:
    return bool(re.fullmatch(r"(0b)?[01][01 _]*[01]|0x[0-9a-f]+", plain(cell)))


def outcome(cell: str, order: tuple[str, ...] | None) -> int:
    """Return 8 alice_z + 4 alice_x + 2 bob_z + bob_x for a key such as "01 10" or "0x6"."""
    if not is_bit_string(cell):
        raise InputError(f"{shown(cell)} is not a string of bits such as '0110'")
    if order is None:
        raise InputError(f"the bit order of {shown(cell)} is not evident; {ORDER_HINT}")
    text = plain(cell)
    if text.startswith("0x"):
        digits = f"{int(text, 16):0{len(order)}b}"
    else:
        digits = re.sub(r"^0b|[ _]", "", text)
    if len(digits) != len(order):
        raise InputError(
            f"{shown(cell)} has {len(digits)} bits, but --bit-order names {len(order)}"
        )
    return int("".join(digits[order.index(name)] for name in BITS), 2)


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
