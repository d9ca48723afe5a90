"""Puts a library's messages in the command line's words."""

import argparse
import re
import sys
from collections.abc import Callable, Mapping
from typing import Any

from distimator.core import reworded

# Arguments whose flag is not simply their name, or their name without its unit.
_OPTION_OF = {"notes": "note", "segments": "segment", "faults": "fault", "state": "source_state"}
_OF_ANALYZE = {"by": "--by"}  # Advice on what to analyze next may come from any command.
_PROSE_KEYS = ("message", "error", "errors", "failure", "headline", "advice")
_ARGUMENT = re.compile(r"`(\w+)(?:=([^`]+))?`")


def flags_of(parser: argparse.ArgumentParser) -> dict[str, str]:
    """Return a command's flags, by each name that a library may use for them."""
    flags = {
        name: flag
        for action in parser._actions
        for flag in action.option_strings[:1]
        for name in (action.dest, flag.lstrip("-").replace("-", "_"))
    }
    timed = {f"{name}_s": flag for name, flag in flags.items()}
    renamed = {name: flags[as_] for name, as_ in _OPTION_OF.items() if as_ in flags}
    return _OF_ANALYZE | timed | renamed | flags


def rewording(flags: Mapping[str, str]) -> Callable[[str], str]:
    """Return what turns `bit_order` into --bit-order, `resume=True` into --resume, and so on.

    A library takes it as ``reword``. ``flags`` are ``options.flags``, or come from ``flags_of``.
    """

    def flag(found: re.Match[str]) -> str:
        name, value = found.groups()
        if name not in flags:
            return found[0]
        values = [] if value in (None, "True") else [value.strip("'\"")]
        return " ".join([flags[name], *values])

    return lambda text: _ARGUMENT.sub(flag, text)


def with_flags(text: str, options: argparse.Namespace) -> str:
    return rewording(options.flags)(text)


def data_with_flags(data: Any, options: argparse.Namespace) -> Any:
    return reworded(data, rewording(options.flags), _PROSE_KEYS)


def complain(kind: str, message: object, options: argparse.Namespace) -> None:
    """Print an ``error`` or a ``warning`` on standard error."""
    line = one_line(with_flags(str(message), options))
    print(f"distimator: {kind}: {line}", file=sys.stderr, flush=True)


def one_line(message: str) -> str:
    """Join the lines, and spell out control characters so that they cannot drive a terminal."""
    return "".join(c if c.isprintable() else repr(c)[1:-1] for c in " ".join(message.split()))
