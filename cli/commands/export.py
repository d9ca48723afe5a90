"""``distimator export``"""

import argparse
from pathlib import Path

from ..options.common import add_define, add_json
from ..options.reanalysis import add_only_kept
from ..output import Output

_SUFFIXES = {"csv": ".csv", "netcdf": ".nc", "json": ".json"}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", metavar="FILE", help="a run file")
    where = parser.add_mutually_exclusive_group()
    where.add_argument("--out", metavar="FILE", help="a new file ending in .csv, .nc or .json")
    where.add_argument(
        "--format", choices=_SUFFIXES, default="csv", help="write beside the run (csv)"
    )
    add_define(parser)
    add_only_kept(parser)
    add_json(parser)


def execute(options: argparse.Namespace) -> Output:
    from distimator.monitor import printable
    from distimator.storage import export

    out = options.out or str(Path(options.file).with_suffix(_SUFFIXES[options.format]))
    export(options.file, out, define=options.define, only_kept=options.only_kept)
    return Output(text=printable(f"Wrote {out}"), data={"file": out})
