"""``distimator pattern``"""

import argparse

from ..options.common import add_define, add_trials, listed, whole_number
from ..output import Output


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", metavar="FILE", help="a new CSV file")
    add_trials(parser, "how many trials the pattern has (4096)", default=4096)
    parser.add_argument(
        "--seed",
        type=whole_number,
        default=0,
        metavar="N",
        help="another seed gives another pattern (0)",
    )
    parser.add_argument("--circuits", metavar="MIX", help="such as double-zx+:3,direct:1")
    parser.add_argument("--heralds", type=listed(str), metavar="STATES", help="such as psi+,psi-")
    add_define(parser)


def execute(options: argparse.Namespace) -> Output:
    from distimator.monitor import printable
    from distimator.sim_backend import write_pattern

    write_pattern(
        options.file,
        triplets=options.triplets,
        seed=options.seed,
        circuits=options.circuits,
        heralds=options.heralds or (),
        define=options.define,
    )
    return Output(text=printable(f"Wrote {options.file}"))
