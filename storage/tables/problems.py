"""The limits on input, and the wording of every refusal."""

from collections.abc import Iterable

from distimator.core import InputError

MAX_FILE_BYTES = 2**33
MAX_UNPACKED_BYTES = 2**29  # a full sheet of trials takes about 2**28
MAX_JSON_CHARS = 2**27
MAX_PYTHON_CHARS = 2**21
MAX_LINE_CHARS = 2**16
MAX_COLUMNS = 256
MAX_KEY_BITS = 64
MAX_ARRAYS = 10_000
MAX_TITLE_LINES = 1000
MAX_TITLE_CHARS = 2**18
MAX_COUNT = 10**15

NOT_A_COUNT = (
    "is not a count: probabilities, rates and rounded figures do not say how many trials there "
    "were; save the raw counts"
)

OWN_CIRCUIT = "for a circuit of your own, give `define` and `circuit`"
RUN_TO_END = (
    "every trial must run to its end, since what is missing after a failed check depends on the "
    "state"
)

UNREADABLE = "<unreadable text>"
"""Stands for a text that only its own program can decode, such as a MATLAB string object."""

Ignored = dict[str, bool]
"""What was left out, in words, and whether it could change the answer."""


class TableError(InputError):
    """An error that says which source it is about."""


def shown(text: object, limit: int = 42) -> str:
    """Quote a user's text, short and on one line."""
    quoted = repr(str(text)[:200])
    return quoted if len(quoted) <= limit else f"{quoted[: limit - 4]}...{quoted[0]}"


def needing(option: str) -> str:
    """Return how an entry of ``Ignored`` ends if giving this option settles it."""
    return f", which may call for `{option}`"


def listed(names: Iterable[str]) -> str:
    quoted = [shown(name, 100) for name in names]
    return ", ".join(quoted[:8]) + (f" and {len(quoted) - 8} more" if len(quoted) > 8 else "")


def refusal(
    file: str,
    reason: str,
    *,
    line: int | None = None,
    column: str | None = None,
    unit: str = "line",
) -> TableError:
    """Return the error for bad input at a place in a file."""
    place = file
    if line is not None:
        place += f", {unit} {line}"
    if column is not None:
        place += f", column {column}"
    return TableError(f"{place}: {reason}")
