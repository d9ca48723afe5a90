"""Counts and lists as they stand in a paper, and ever shorter ways to give a list."""

from collections.abc import Sequence

from distimator.estimator import wording

from .. import words

Wordings = Sequence[str]
"""Ways to say one thing in whole sentences, the fullest first."""

IN_THE_REPORT = "listed in the report"
_MOST_LISTED = 6
_LONGEST_NAME = 60  # characters


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}" if number == 1 else f"{number:,} {noun}s"


def quoted(text: str) -> str:
    """Return a user's text, or "" if it is too long. Half of a cut would read as another cut."""
    shown = words.printable(text)
    return f"“{shown}”" if len(shown) <= _LONGEST_NAME else ""


def summaries(items: Sequence[str], noun: str) -> list[str]:
    """List ever fewer of the items, and count the rest. An empty item is only ever counted."""
    named = [each for each in items if each][:_MOST_LISTED]
    lists = []
    for size in range(len(named), 0, -1):
        rest = len(items) - size
        more = [f"{counted(rest, f'more {noun}')} {IN_THE_REPORT}"] if rest else []
        lists.append(wording.listed([*named[:size], *more]))
    return [*lists, f"{counted(len(items), noun)} {IN_THE_REPORT}"]


def sentences(*parts: str) -> str:
    return " ".join(filter(None, parts))
