"""The options with which ``run`` and ``free`` reach two nodes."""

import argparse
from typing import TYPE_CHECKING

from distimator.core import SIDES

from .common import positive_number

if TYPE_CHECKING:
    from distimator.acquisition import RemoteDetector


def add_connection(parser: argparse._ActionsContainer, *, timeout_s: float) -> None:
    parser.add_argument(
        "--key", metavar="FILE", help="the recorder's secret key, for nodes on a network"
    )
    for side in SIDES:
        parser.add_argument(
            f"--{side}-key", metavar="FILE", help=f"the public key of {side.title()}'s node"
        )
    parser.add_argument(
        "--connect-timeout",
        type=positive_number,
        default=timeout_s,
        metavar="S",
        help=f"how many seconds to wait for each node to answer ({timeout_s:g})",
    )


def remote(side: str, options: argparse.Namespace) -> "RemoteDetector":
    from distimator.acquisition import RemoteDetector

    return RemoteDetector(
        side,
        getattr(options, side),
        key=options.key,
        node_key=getattr(options, f"{side}_key"),
        connect_timeout_s=options.connect_timeout,
    )
