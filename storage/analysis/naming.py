"""Short names for a result's files, cuts and groups."""

from collections.abc import Sequence
from pathlib import PurePath

from distimator.estimator import views

from .selection import Selection

_MOST_FILES = 2


def subject_of(files: Sequence[str], selection: Selection) -> str:
    """Name the files, without their folders, and the cuts."""
    names = " and ".join(PurePath(each).name for each in files) or "Direct counts"
    if len(files) > _MOST_FILES:
        names = f"{len(files):,} files"
    return f"{names} ({cuts})" if (cuts := cuts_in_words(selection)) else names


def cuts_in_words(selection: Selection) -> str:
    parts = []
    for name, span in (("id", selection.ids), ("seconds", selection.seconds)):
        if span and span != (None, None):
            low = "" if span[0] is None else f"{span[0]:,} ≤ "
            parts.append(low + name + ("" if span[1] is None else f" < {span[1]:,}"))
    if selection.segments:
        parts.append(f"segments {', '.join(selection.segments)}")
    return "; ".join([*parts, *selection.where])


def column_in(by: str | None) -> str:
    """Return the column that ``by`` names, without its edges."""
    return (by or "").partition(":")[0].strip()


def without_column(group: str, column: str) -> str:
    """Shorten a group's name, for an axis that already names the column."""
    if column == "segment":
        return group
    if column == "herald":
        return "".join(map(views.symbol, group.removeprefix("herald=").split(",")))
    for written, shown in ((f"<={column}<", " to "), (f"{column}>=", "≥ "), (f"{column}<", "< ")):
        group = group.replace(written, shown)
    return group.removeprefix(f"{column}=").replace("nan", "missing")
