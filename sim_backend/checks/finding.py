"""What a check reports."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Finding:
    """One fault: a ``code`` for scripts, and a ``message`` that names it."""

    code: str
    message: str
