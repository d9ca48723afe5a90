"""The options of the commands that analyze stored data."""

import argparse
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

from .common import (
    add_apparatus,
    add_bound,
    add_circuit,
    add_circuits,
    add_define,
    add_steady_over,
    listed,
    positive_number,
    read_noise,
    whole_number,
)

if TYPE_CHECKING:
    from distimator.storage import AnalysisOptions

T = TypeVar("T")
_BASES = ("xx", "yy", "zz")


def add_settings(parser: argparse.ArgumentParser) -> None:
    """Add every option that :func:`settings` reads."""
    add_apparatus(parser)
    add_bound(parser)
    parser.add_argument(
        "--precision",
        type=positive_number,
        metavar="D",
        help="make method anytime tightest at this trace distance; choose it before you look",
    )
    add_circuits(parser)
    add_define(parser)
    add_only_kept(parser)
    add_steady_over(parser)
    tables = parser.add_argument_group("imported tables")
    add_circuit(tables)
    tables.add_argument(
        "--bit-order",
        type=listed(str),
        metavar="NAMES",
        help="the bits from left to right, such as alice_z,alice_x,bob_z,bob_x",
    )
    tables.add_argument(
        "--columns",
        action="append",
        metavar="OURS=THEIRS",
        help="what the file calls our columns, such as alice_z=ch1,basis=setting, or a name for "
        "one of your own, such as attempts=tries",
    )
    tables.add_argument("--sheet", metavar="NAME", help="the sheet of a workbook")
    tables.add_argument("--dataset", metavar="PATH", help="the data to read, in a file of several")


def add_only_kept(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--only-kept",
        action="store_true",
        help="the data hold only the trials that passed; give their measured kept pair alone",
    )


def add_cuts(parser: argparse.ArgumentParser, *, action: str = "store") -> None:
    cuts = parser.add_argument_group(
        "cuts (START counts, END does not, and either may be left out)"
    )
    cuts.add_argument(
        "--ids",
        action=action,
        type=_span(whole_number),
        metavar="START:END",
        help="keep the trials with these ids",
    )
    cuts.add_argument(
        "--seconds",
        action=action,
        type=_span(float),
        metavar="START:END",
        help="keep those of these seconds since the first trial",
    )
    cuts.add_argument(
        "--segment",
        action="append",
        default=[],
        metavar="NAME",
        help="keep those of this segment; may be repeated",
    )
    cuts.add_argument(
        "--where",
        action="append",
        default=[],
        metavar="TEST",
        help='keep the trials that pass, such as "attempts<200" or "herald=psi+"',
    )
    cuts.add_argument(
        "--by",
        metavar="COLUMN[:EDGES]",
        help="also estimate groups: by a column's values, by edges such as attempts:0,20,50, by "
        "herald or by segment",
    )


def add_reanalysis(parser: argparse.ArgumentParser) -> None:
    """Add the two nodes' tables, and every option that :func:`reanalysis` and ``direct`` read."""
    parser.add_argument("--alice", metavar="FILE", help="Alice's table, joined by id with --bob")
    parser.add_argument("--bob", metavar="FILE", help="Bob's table, likewise")
    add_settings(parser)
    add_cuts(parser)
    counts = parser.add_argument_group("direct measurements on the pairs, alone or beside a file")
    for basis in _BASES:
        counts.add_argument(
            f"--{basis}",
            type=listed(whole_number, 2),
            metavar="EQUAL,DIFFERENT",
            help=f"the counts of equal and different bits, with both nodes in {basis[0].upper()}",
        )


def settings(options: argparse.Namespace) -> "AnalysisOptions":
    return {
        "method": options.method,
        "delta": options.delta,
        "noise": read_noise(options.noise),
        "target": options.target,
        "precision": options.precision,
        "steady_over": options.steady_over,
        "predict": options.predict,
        "circuit": options.circuit,
        "circuits": options.circuits,
        "define": options.define,
        "only_kept": options.only_kept,
        "bit_order": options.bit_order,
        "columns": options.columns,
        "sheet": options.sheet,
        "dataset": options.dataset,
    }


def reanalysis(options: argparse.Namespace) -> "AnalysisOptions":
    from distimator.storage import Selection

    cuts = Selection(
        ids=options.ids,
        seconds=options.seconds,
        segments=tuple(options.segment),
        where=tuple(options.where),
    )
    return {**settings(options), "selection": cuts, "by": options.by}


def direct(options: argparse.Namespace) -> dict[str, Any]:
    return {basis: counts for basis in _BASES if (counts := getattr(options, basis))}


def file_and_segment(name: str) -> tuple[str, str | None]:
    """Read FILE or FILE:SEGMENT. Both parts may hold colons, so look for the file."""
    for colon in range(len(name)) if not Path(name).exists() else ():
        if name[colon] == ":" and Path(name[:colon]).is_file():
            return name[:colon], name[colon + 1 :]
    return name, None


def _span(read: Callable[[str], T]) -> Callable[[str], tuple[T | None, T | None]]:
    def parse(text: str) -> tuple[T | None, T | None]:
        try:
            start, end = (read(part) if part else None for part in text.split(":"))
        except ValueError:
            raise argparse.ArgumentTypeError(f"expected START:END, got {text!r}") from None
        return start, end

    return parse
