"""``distimator report``"""

import argparse

from distimator.core import InputError

from ..options.common import add_direct, add_json, add_reanalysis, reanalysis, whole_number
from ..output import Output
from ..progress import progress_bar


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", nargs="?", metavar="FILE", help="a run file or a table")
    parser.add_argument("--alice", metavar="FILE", help="Alice's table, joined by id with --bob")
    parser.add_argument("--bob", metavar="FILE", help="Bob's table")
    parser.add_argument("--out", metavar="FOLDER", help="by default, a new one beside the file")
    parser.add_argument(
        "--windows", type=whole_number, metavar="N", help="for fidelity against time (up to 20)"
    )
    add_reanalysis(parser)
    add_direct(parser)
    add_json(parser)


def execute(options: argparse.Namespace) -> Output:
    from distimator.monitor import printable, write_report

    if not bool(options.alice) == bool(options.bob) != bool(options.file):
        raise InputError("give one file to report on, or both --alice and --bob")
    with progress_bar("triplets read, in two passes") as advance:
        files = write_report(
            options.file or (options.alice, options.bob),
            options.out,
            windows=options.windows,
            xx=options.xx,
            yy=options.yy,
            zz=options.zz,
            on_progress=advance,
            **reanalysis(options),
        )
    page, *figures = files
    beside = f", and {len(figures)} files of figures and their numbers beside it" * bool(figures)
    return Output(
        text=printable(f"Wrote {page}{beside}"),
        data={"page": str(page), "files": [str(file) for file in files]},
    )
