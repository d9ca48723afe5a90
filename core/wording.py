"""Writes a user's numbers back, and finds our own messages for the command line to reword."""

from collections.abc import Callable, Collection
from typing import Any


def number_text(value: int | float) -> str:
    """Write a number in the shortest form that reads back to it."""
    return repr(value).removesuffix(".0")


def reworded(data: Any, reword: Callable[[str], str], keys: Collection[str]) -> Any:
    """Reword the text under these keys, at any depth, and leave the user's own text alone."""

    def under(key: str, value: Any) -> Any:
        if isinstance(value, dict):
            return {name: under(name, each) for name, each in value.items()}
        if isinstance(value, list | tuple):
            return [under(key, each) for each in value]
        return reword(value) if isinstance(value, str) and key in keys else value

    return under("", data)
