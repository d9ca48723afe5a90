"""``distimator report``"""

import argparse

from distimator.core import InputError

from ..flag_names import rewording
from ..options.common import add_json, whole_number
from ..options.reanalysis import add_reanalysis, direct, reanalysis
from ..output import Output
from ..progress_bar import progress_bar


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", nargs="?", metavar="FILE", help="a run file or a table")
    parser.add_argument("--out", metavar="FOLDER", help="by default, a new one beside the file")
    parser.add_argument(
        "--windows", type=whole_number, metavar="N", help="for fidelity against time (up to 20)"
    )
    add_reanalysis(parser)
    add_json(parser)


def execute(options: argparse.Namespace) -> Output:
    from distimator.monitor import printable, write_report

    pair = (options.alice, options.bob) if options.alice or options.bob else None
    if (pair and (options.file or not all(pair))) or not (pair or options.file or direct(options)):
        raise InputError("give one file to report on, or both --alice and --bob")
    with progress_bar("trials read, in several passes") as advance:
        files = write_report(
            options.file or pair,
            options.out,
            windows=options.windows,
            on_progress=advance,
            reword=rewording(options.flags),
            **direct(options),
            **reanalysis(options),
        )
    page, methods, *figures = files
    beside = f", and {len(figures)} files of figures and their numbers" if figures else ""
    return Output(
        text=printable(f"Wrote {page}, with {methods.name} for the paper{beside}"),
        data={"page": str(page), "files": [str(file) for file in files]},
    )
