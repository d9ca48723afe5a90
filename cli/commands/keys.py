"""``distimator keys``"""

import argparse

from ..output import Output


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("folder", metavar="FOLDER", help="where to write the keys")


def execute(options: argparse.Namespace) -> Output:
    from distimator.acquisition import make_keys
    from distimator.monitor import printable

    lines = [printable(f"Wrote {path}") for path in make_keys(options.folder)]
    advice = "Move each .key_secret file to its own computer alone. The .key files may be shared."
    return Output(text="\n".join([*lines, advice]))
