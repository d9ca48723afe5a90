"""``distimator monitor``"""

import argparse
import sys

from ..flag_names import flags_of, rewording
from ..output import Output
from ..page_process import ANNOUNCEMENT, RecorderTie
from ..signals import on_stop_signal
from . import run


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", metavar="FILE", help="a running or finished run, or a table")
    parser.add_argument(
        "--port", type=int, default=0, metavar="N", help="on 127.0.0.1; by default a free one"
    )
    parser.add_argument(
        "--precision",
        type=float,
        metavar="EPS",
        help="show the time left to this trace distance; by default the run's own, or 0.01",
    )
    for flag in ("--beside-recorder", "--stay"):
        parser.add_argument(flag, action="store_true", help=argparse.SUPPRESS)


def execute(options: argparse.Namespace) -> Output:
    stops: list[str] = []
    with on_stop_signal(stops.append, hangup_stops=not options.beside_recorder):
        tie = RecorderTie(stay=options.stay) if options.beside_recorder else None
        from distimator.monitor import serve_page

        serve_page(
            options.file,
            port=options.port,
            precision=options.precision,
            on_listening=lambda url: print(ANNOUNCEMENT + url, file=sys.stderr, flush=True),
            on_request=tie.page_wanted if tie else lambda: None,
            should_stop=lambda: bool(stops or (tie and tie.over)),
            reword=rewording(_flags_of_run()),
        )
    return Output()


def _flags_of_run() -> dict[str, str]:
    """The page's advice is about how to record, so it names the flags of that command."""
    parser = argparse.ArgumentParser()
    run.add_arguments(parser)
    return flags_of(parser)
