"""``distimator free``"""

import argparse
import contextlib

from distimator.core import SIDES, InputError

from ..options.common import add_json, positive
from ..output import FAILURE, Output


def add_arguments(parser: argparse.ArgumentParser) -> None:
    for side in SIDES:
        parser.add_argument(f"--{side}", metavar="ADDR", help=f"{side}'s node")
    parser.add_argument("--key", metavar="FILE", help="the recorder's secret key")
    for side in SIDES:
        parser.add_argument(f"--{side}-key", metavar="FILE", help=f"{side}'s public key")
    parser.add_argument(
        "--connect-timeout", type=positive, default=15.0, metavar="S", help="for each node (15)"
    )
    add_json(parser)


def execute(options: argparse.Namespace) -> Output:
    addresses = {side: address for side in SIDES if (address := getattr(options, side))}
    if not addresses:
        raise InputError("say which nodes to free, with --alice ADDR, --bob ADDR or both")
    from distimator.acquisition import RemoteDetector

    kept, errors = {}, []
    for side, address in addresses.items():
        node = RemoteDetector(
            side,
            address,
            key=options.key,
            node_key=getattr(options, f"{side}_key"),
            connect_timeout_s=options.connect_timeout,
        )
        with contextlib.closing(node):
            try:
                kept[side] = node.free()
            except ConnectionError as error:
                errors.append(str(error))
    lines = [f"{s}'s node is free, and keeps {n:,} rows for the next run." for s, n in kept.items()]
    return Output(
        text="\n".join(lines), data={"rows": kept}, errors=errors, code=FAILURE if errors else 0
    )
