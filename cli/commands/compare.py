"""``distimator compare``"""

import argparse
from collections.abc import Sequence
from typing import TypeVar

from distimator.core import InputError

from ..options.common import add_json
from ..options.reanalysis import add_cuts, add_settings, file_and_segment, settings
from ..output import Output
from ..progress_bar import progress_bar

T = TypeVar("T")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("a", metavar="A", help="a run file, a table, or FILE:SEGMENT")
    parser.add_argument("b", metavar="B", nargs="?", help="likewise; by default, A's file")
    add_settings(parser)
    add_cuts(parser, action="append")
    add_json(parser)
    parser.epilog = (
        "A cut that is given once applies to both. Given twice, it is A's and then B's; join two "
        "tests for one side with 'and'. With one file, --by compares its two groups."
    )


def execute(options: argparse.Namespace) -> Output:
    from distimator.monitor import describe_comparison
    from distimator.storage import Selection, compare

    files, named = zip(*map(file_and_segment, (options.a, options.b or options.a)), strict=True)
    ids, seconds, segments, where = (
        _for_each(getattr(options, name) or [], name)
        for name in ("ids", "seconds", "segment", "where")
    )
    if any(named) and any(segments):
        raise InputError("name the segments either as FILE:SEGMENT or with --segment")
    a, b = (
        Selection(
            ids=ids[k], seconds=seconds[k], segments=(name,) if name else (), where=where[k] or ()
        )
        for k in range(2)
        for name in [named[k] or segments[k]]
    )
    is_one_source = files[0] == files[1] and a == b
    if is_one_source and not options.by:
        raise InputError(
            "A and B are the same data; give two files, or a cut such as --segment twice"
        )
    with progress_bar("trials") as advance:
        found = compare(
            files[0],
            None if is_one_source else files[1],
            selections=(a, b),
            on_progress=advance,
            **settings(options) | {"by": options.by},
        )
    return Output(text=describe_comparison(found), data=found.to_dict())


def _for_each(values: Sequence[T], flag: str) -> tuple[T | None, T | None]:
    if len(values) > 2:
        raise InputError(f"give --{flag} once for both sides, or twice, for A and then B")
    return (values[0], values[-1]) if values else (None, None)
