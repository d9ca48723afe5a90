"""Choose the own columns that a table carries, and list the columns that it leaves out."""

from collections.abc import Sequence
from dataclasses import replace

from distimator.core import own_columns

from ..meaning.arrangement import Arrangement
from .table import Table

MAX_CARRIED = 2 * own_columns.MAX_OWN_COLUMNS


def carrying(name: str, sources: Sequence[Arrangement]) -> tuple[Table, list[Arrangement]]:
    """Return a table that still lacks its reader, and its sources with the columns to carry."""
    # Past the limit, the named columns come first, and two nodes take turns.
    queue = sorted(
        (not column.is_given, place, column.name)
        for source in sources
        for place, column in enumerate(source.own)
    )
    carried = {name for _, _, name in queue[:MAX_CARRIED]}
    table = Table(name=name, catalogue=sources[0].request.catalogue)
    for source in sources:
        _list_columns(table, source, carried)
    return table, [
        replace(source, own=[column for column in source.own if column.name in carried])
        for source in sources
    ]


def _list_columns(table: Table, source: Arrangement, carried: set[str]) -> None:
    whose = f"{source.request.side.title()}'s " if source.request.side else ""
    table.left_out |= {whose + what: matters for what, matters in source.ignored.items()}
    own = {column.position: column for column in source.own}
    for at, (words, matters) in source.unread.items():
        if at not in own:
            table.left_out[whose + words] = matters
        elif own[at].name not in carried:
            reason = f" (only {MAX_CARRIED} are carried, first those named in `columns`)"
            table.left_out[whose + words + reason] = matters
        elif matters:
            table.doubts[own[at].name] = whose + words
    table.own_columns |= {each.name: each.dtype for each in source.own if each.name in carried}
