"""``distimator recover``"""

import argparse
from pathlib import Path
from typing import Any

from ..options.common import add_json
from ..output import Output

_LOST = {
    "triplets": "trials",
    "alice": "of Alice's unmatched rows",
    "bob": "of Bob's unmatched rows",
    "events": "bytes of events",
    "history": "points of history",
}
_SPANS_SHOWN = 5


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", metavar="FILE", help="a run file that a crash or damage has left")
    add_json(parser)


def execute(options: argparse.Namespace) -> Output:
    from distimator.monitor import printable
    from distimator.storage import RunFile, recover

    recovered, run = recover(options.file), RunFile(options.file)
    done = "is recovered" if recovered else "was closed properly and is unchanged"
    lines = [f"{options.file} {done}; it holds {len(run):,} trials."]
    lost: dict[str, Any] = {}
    left_behind: list[str] = []
    original = None
    if recovered and run.events and (report := run.events[-1])["kind"] == "damaged":
        lost, original = (
            report["rows"],
            str(Path(options.file).resolve().with_name(report["original"])),
        )
        for table, spans in lost.items():
            where = ", ".join(f"{start:,} to {stop - 1:,}" for start, stop in spans[:_SPANS_SHOWN])
            lines.append(
                f"{sum(stop - start for start, stop in spans):,} {_LOST[table]} were damaged and "
                f"are left out: rows {where}{' and more' * (len(spans) > _SPANS_SHOWN)}."
            )
        left_behind = report.get("left_behind", [])  # release 0.2.0 did not list them
        lines += [f"Left behind, since it could not be copied: {what}." for what in left_behind]
        lines.append(f"Not all of the old file could be read, so it is kept as {original}.")
    return Output(
        text="\n".join(map(printable, lines)),
        data={
            "file": options.file,
            "recovered": recovered,
            "triplets": len(run),
            "lost_rows": lost.get("triplets", []),
            "left_behind": left_behind,
            "original": original,
        },
    )
