"""``distimator figures``"""

import argparse

from ..options.common import add_json, whole_number
from ..output import Output
from ..progress_bar import progress_bar


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--out", metavar="FOLDER", help="by default, a new one named figures")
    parser.add_argument(
        "--seed",
        type=whole_number,
        default=0,
        metavar="N",
        help="the same seed gives the same figures (0)",
    )
    parser.add_argument(
        "--trials",
        type=whole_number,
        default=5000,
        metavar="N",
        help="simulated runs behind each histogram and quantile (5000)",
    )
    add_json(parser)


def execute(options: argparse.Namespace) -> Output:
    from distimator.monitor import printable, write_paper_figures

    with progress_bar("percent", 100) as advance:
        files = write_paper_figures(
            options.out, seed=options.seed, trials=options.trials, on_progress=advance
        )
    return Output(
        text="\n".join(printable(f"Wrote {file}") for file in files),
        data={"files": [str(file) for file in files]},
    )
