"""Options that several commands share, and how their values are read."""

import argparse
import contextlib
import decimal
from collections.abc import Callable
from typing import TYPE_CHECKING, TypeVar

from distimator.core import BELL_STATES, METHODS, InputError, read_settings

if TYPE_CHECKING:
    from distimator.estimator import Noise


T = TypeVar("T")


def whole_number(text: str) -> int:
    """Read 10000, 10_000 or 1e4."""
    try:
        value = decimal.Decimal(text)
        if 0 <= value <= 2**64 and value == int(value):
            return int(value)
    except ArithmeticError:
        pass
    raise argparse.ArgumentTypeError(f"expected a whole number, 0 or more, got {text!r}")


def positive_whole_number(text: str) -> int:
    if value := whole_number(text):
        return value
    raise argparse.ArgumentTypeError(f"expected a whole number, 1 or more, got {text!r}")


def non_negative(text: str) -> float:
    """Read a number from 0 to ``inf``. Plain ``float`` would let ``nan`` pass every comparison."""
    with contextlib.suppress(ValueError):
        if float(text) >= 0:
            return float(text)
    raise argparse.ArgumentTypeError(f"expected a number, 0 or more, got {text!r}")


def positive_number(text: str) -> float:
    with contextlib.suppress(argparse.ArgumentTypeError):
        if value := non_negative(text):
            return value
    raise argparse.ArgumentTypeError(f"expected a number above 0, got {text!r}")


def listed(read: Callable[[str], T], count: int | None = None) -> Callable[[str], tuple[T, ...]]:
    def parse(text: str) -> tuple[T, ...]:
        try:
            values = tuple(read(part.strip()) for part in text.split(","))
        except ValueError:
            raise argparse.ArgumentTypeError(
                f"expected numbers between commas, got {text!r}"
            ) from None
        if count not in (None, len(values)):
            raise argparse.ArgumentTypeError(
                f"expected {count} values between commas, got {text!r}"
            )
        return values

    return parse


def add_json(parser: argparse._ActionsContainer) -> None:
    parser.add_argument("--json", action="store_true", help="print one JSON object, with every key")


def add_details(parser: argparse._ActionsContainer) -> None:
    parser.add_argument(
        "--details",
        action="store_true",
        help="print the whole result: every fidelity, prediction, error budget and note",
    )


def add_trials(
    parser: argparse._ActionsContainer, meaning: str, default: int | None = None
) -> None:
    parser.add_argument(
        "--trials",
        "--triplets",
        dest="triplets",
        type=whole_number,
        default=default,
        metavar="N",
        help=meaning,
    )


def add_circuit(parser: argparse._ActionsContainer) -> None:
    parser.add_argument(
        "--circuit",
        metavar="NAME",
        help="the circuit of the trials that name none, such as single-y (double-zx)",
    )


def add_circuits(parser: argparse._ActionsContainer) -> None:
    parser.add_argument(
        "--circuits",
        metavar="MIX",
        help="the circuits are drawn at random with these chances, such as double-zx:9,direct:1",
    )


def add_define(parser: argparse._ActionsContainer) -> None:
    parser.add_argument("--define", metavar="FILE", help="your own circuits, as Stim text in YAML")


def add_steady_over(parser: argparse._ActionsContainer) -> None:
    parser.add_argument(
        "--steady-over",
        type=positive_whole_number,
        metavar="N",
        help="for the mean fidelity, assume the source steady over N trials at a time (1000)",
    )


def add_apparatus(parser: argparse._ActionsContainer) -> None:
    parser.add_argument(
        "--noise",
        metavar="FILE",
        help="the readout errors, gate noise and memory waits to correct for, as YAML or JSON",
    )
    parser.add_argument(
        "--target", choices=BELL_STATES, help="the Bell state that the source should make (phi+)"
    )


def add_bound(parser: argparse._ActionsContainer) -> None:
    parser.add_argument(
        "--method",
        choices=METHODS,
        help="the bound: exact needs a size fixed beforehand, anytime holds at any stop, and paper "
        "is the published one; by default, the tightest that the run's stop allows",
    )
    parser.add_argument(
        "--delta", type=float, metavar="P", help="the chance that a bound fails (0.01)"
    )
    parser.add_argument(
        "--predict",
        metavar="NAME",
        help="the distillation whose kept pair to describe; by default, one that was measured",
    )


def read_noise(path: str | None) -> "Noise | None":
    from distimator.estimator import Noise

    if path is None:
        return None
    settings = read_settings(path)
    try:
        return Noise.from_dict(settings)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
