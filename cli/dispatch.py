"""Picks the command, prints its output, and turns errors into a line and an exit code."""

import argparse
import contextlib
import importlib
import io
import json
import os
import sys
import traceback
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import NoReturn

from distimator.core import InputError

from .flag_names import complain, data_with_flags, flags_of, one_line, with_flags
from .output import FAILURE, WRONG_INPUT, Output

COMMANDS = {
    "run": "record a run, and estimate the state as it goes",
    "node": "serve one node's detector to a recorder",
    "analyze": "estimate from run files or imported tables",
    "compare": "say whether one run or segment is better than another",
    "plan": "say how long a run must be",
    "monitor": "show a running or finished run in the browser",
    "report": "write an HTML report and figures for a paper",
    "export": "write a run as CSV, netCDF or JSON",
    "recover": "repair a run file after a crash",
    "check": "test a node, an adapter, or a recording of the known pattern",
    "pattern": "write the known pattern for a lab to play through its electronics",
    "free": "free the nodes of a run whose file is lost; they keep their rows",
    "keys": "make the keys for nodes on a network",
    "figures": "redraw the paper's figures, and the cost of each method",
}
_WRONG_INPUT = (
    InputError,
    FileExistsError,
    FileNotFoundError,
    IsADirectoryError,
    NotADirectoryError,
    PermissionError,
)
_INTERRUPTED = 130
_NEVER_EMPTY = ("FILE", "FOLDER", "ADDR", "COMMAND")  # as the options call their values


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(
            WRONG_INPUT, f"{self.prog}: error: {one_line(message)}\nSee {self.prog} --help.\n"
        )


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the command line, and return its exit code."""
    arguments = sys.argv[1:] if arguments is None else arguments
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    options = _parser(arguments[0] if arguments else "").parse_args(arguments)
    try:
        output = _execute(options)
    except BrokenPipeError:
        # Without this, exiting would raise again.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return FAILURE
    except (Exception, KeyboardInterrupt) as error:
        if options.traceback:
            traceback.print_exc()
        output = _explained(error)
    for message in output.errors:
        complain("error", message, options)
    return output.code


def _execute(options: argparse.Namespace) -> Output:
    # Drivers may print, and standard output is for the result alone.
    with contextlib.redirect_stdout(sys.stderr), warnings.catch_warnings():
        warnings.showwarning = lambda message, *_, **__: complain("warning", message, options)
        output: Output = options.execute(options)
    if output.data and getattr(options, "json", False):
        print(json.dumps(data_with_flags(output.data, options), allow_nan=False), flush=True)
    elif output.text:
        print(with_flags(output.text, options), flush=True)
    return output


def _explained(error: BaseException) -> Output:
    if isinstance(error, KeyboardInterrupt):
        return Output(errors=["interrupted"], code=_INTERRUPTED)
    if isinstance(error, _WRONG_INPUT):
        return Output(errors=[str(error)], code=WRONG_INPUT)
    if isinstance(error, OSError | ImportError) or type(error) is RuntimeError:
        return Output(errors=[str(error)], code=FAILURE)
    where = traceback.extract_tb(error.__traceback__)[-1]
    message = (
        f"unexpected {type(error).__name__} at {Path(where.filename).name}, line {where.lineno}: "
        f"{error}. This is probably a bug; add --traceback to see where it comes from."
    )
    return Output(errors=[message], code=FAILURE)


def _not_empty(text: str) -> str:
    """An unset shell variable must not pass for an option that was left out."""
    if not text.strip():
        raise argparse.ArgumentTypeError("it is empty; is a shell variable unset?")
    return text


def _parser(chosen: str) -> argparse.ArgumentParser:
    parser = _Parser(
        prog="distimator",
        description="Estimate the state of a quantum link from the data of its distillation.",
        epilog="Try: distimator run --simulate",
        allow_abbrev=False,
    )
    if chosen == "--version":
        from importlib.metadata import version

        parser.add_argument("--version", action="version", version=version("distimator"))
    else:
        parser.add_argument("--version", action="store_true", help="show the version and exit")
    commands = parser.add_subparsers(metavar="COMMAND", required=True)
    for name, summary in COMMANDS.items():
        # No abbreviations: a new option would break a script that relied on one.
        command = commands.add_parser(name, help=summary, description=summary, allow_abbrev=False)
        if name == chosen:
            module = importlib.import_module(f".commands.{name}", __package__)
            module.add_arguments(command)
            for action in command._actions:
                if action.metavar in _NEVER_EMPTY and action.type is None:
                    action.type = _not_empty
            command.add_argument_group("if something goes wrong").add_argument(
                "--traceback", action="store_true", help="show where in the code an error arose"
            )
            command.set_defaults(execute=module.execute, flags=flags_of(command))
    return parser
