"""``distimator free``"""

import argparse
import contextlib

from distimator.core import SIDES, InputError

from ..options.common import add_json
from ..options.nodes import add_connection, remote
from ..output import FAILURE, Output


def add_arguments(parser: argparse.ArgumentParser) -> None:
    for side in SIDES:
        parser.add_argument(
            f"--{side}", metavar="ADDR", help=f"the address of {side.title()}'s node"
        )
    add_connection(parser, timeout_s=15.0)
    add_json(parser)


def execute(options: argparse.Namespace) -> Output:
    if not (sides := [side for side in SIDES if getattr(options, side)]):
        raise InputError("say which nodes to free, with --alice ADDR, --bob ADDR or both")
    kept, errors = {}, []
    for side in sides:
        with contextlib.closing(remote(side, options)) as node:
            try:
                kept[side] = node.free()
            except ConnectionError as error:
                errors.append(str(error))
    lines = [f"{s}'s node is free, and keeps {n:,} rows for the next run." for s, n in kept.items()]
    return Output(
        text="\n".join(lines), data={"rows": kept}, errors=errors, code=FAILURE if errors else 0
    )
