"""What a command hands back."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

FAILURE = 1
WRONG_INPUT = 2


@dataclass(frozen=True, kw_only=True)
class Output:
    """Standard output gets ``text``, or any ``data`` with ``--json``."""

    text: str = ""
    data: dict[str, Any] = field(default_factory=dict)
    errors: Sequence[str] = ()
    code: int = 0

    def __add__(self, later: "Output") -> "Output":
        return Output(
            text="\n\n".join(filter(None, [self.text, later.text])),
            data=self.data | later.data,
            errors=[*self.errors, *later.errors],
            code=max(self.code, later.code),
        )
