"""The options that ask for rounds of distillation, for ``analyze`` and ``plan``."""

import argparse
from collections.abc import Sequence
from dataclasses import asdict
from typing import TYPE_CHECKING

from ..output import Output

if TYPE_CHECKING:
    from distimator.estimator import Noise


def add_rounds(parser: argparse.ArgumentParser) -> None:
    rounds = parser.add_mutually_exclusive_group()
    rounds.add_argument(
        "--rounds", type=int, metavar="N", help="predict N rounds of double selection"
    )
    rounds.add_argument(
        "--distil-to", type=float, metavar="F", help="predict the rounds that reach fidelity F"
    )


def wants_rounds(options: argparse.Namespace) -> bool:
    return options.rounds is not None or options.distil_to is not None


def rounds_from(q: Sequence[float], noise: "Noise | None", options: argparse.Namespace) -> Output:
    from distimator.estimator import predict_rounds
    from distimator.monitor import describe_rounds

    rounds = predict_rounds(q, rounds=options.rounds, fidelity=options.distil_to, noise=noise)
    rows = [{**asdict(each), "fidelity": each.fidelity} for each in rounds]
    return Output(text=describe_rounds(rounds), data={"rounds": rows})
