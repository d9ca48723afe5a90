"""A user's text and the Bell states' names, made fit to show."""

import re

# Control codes, line separators, what reverses the text's direction, and undecodable bytes.
_CONTROL = re.compile("[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff]")
_SYMBOLS = {"phi+": "Φ+", "phi-": "Φ−", "psi+": "Ψ+", "psi-": "Ψ−"}


def printable(text: object, *, lines: bool = False) -> str:
    """Spell out control characters, so that a note or file name cannot drive a terminal.

    With ``lines``, tabs and line ends stay, for a page that has room for them.
    """
    plain = re.sub("\r\n?|[\u2028\u2029]", "\n", str(text)) if lines else str(text)
    kept = "\t\n" if lines else ""
    return _CONTROL.sub(lambda c: c[0] if c[0] in kept else ascii(c[0])[1:-1], plain)


def symbol(name: str) -> str:
    """Write a Bell state's name in Greek, and leave any other text as it is."""
    return _SYMBOLS.get(name, name)


def shortened(text: str, letters: int) -> str:
    """Make a name printable, and leave out its middle, since names often differ at the end."""
    text, half = printable(text), letters // 2
    return text if len(text) <= letters else f"{text[: letters - half - 1]}…{text[-half:]}"
