"""``distimator recover``"""

import argparse

from ..options.common import add_json
from ..output import Output


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", metavar="FILE", help="the run file of a recorder that was killed")
    add_json(parser)


def execute(options: argparse.Namespace) -> Output:
    from distimator.monitor import printable
    from distimator.storage import RunFile, recover

    recovered, triplets = recover(options.file), len(RunFile(options.file))
    done = "is recovered" if recovered else "was closed properly and is unchanged"
    return Output(
        text=printable(f"{options.file} {done}; it holds {triplets:,} triplets."),
        data={"file": options.file, "recovered": recovered, "triplets": triplets},
    )
