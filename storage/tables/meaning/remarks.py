"""Notice settings that a file states in its own words, and that the analysis does not take."""

import re
from collections.abc import Collection, Iterable

from distimator.estimator import CIRCUITS

from ..formats.count_list import CountList
from ..formats.name_line import is_comment, split
from ..names import LABELS, is_not_count, may_be_herald_or_flag, meaning, unit_remark
from ..problems import NOT_A_COUNT, Ignored, needing, refusal, shown
from ..request import Request

_CIRCUIT = r"(?<![a-z])(double|single|direct)[-_ ]?([xyz]{1,2}(?:\+[xyz])?)(?![a-z])"
_NEEDS = {
    "target": r"(?<![a-z])(?:(?:psi|ψ)[_ ]?(?:\+|plus)|(?:p[hs]i|[φψ])[_ ]?(?:[-−]|minus))(?!\w)",
    "noise": r"^\W*noise\W*[:=]",
}


def names_other_circuit(text: str, request: Request) -> bool:
    """Whether a text names a circuit other than the one that is assumed."""
    named = {"-".join(parts) for parts in re.findall(_CIRCUIT, text.lower())}
    return bool(named - {CIRCUITS[request.circuit or 0].name})


def ignored_remarks(remarks: Iterable[str], read: Collection[str], request: Request) -> Ignored:
    """Return the remarks that could change the answer, given the columns that are ``read``."""
    ignored, usual = {}, ("0", CIRCUITS[request.circuit or 0].name)
    for remark in remarks:
        text, what = remark[:1000].lower(), f"the remark {shown(remark.strip(), 100)}"
        setting = re.fullmatch(r"\W*(\w+) ?[:=] ?(\S{1,19}?)[\s,;]*", text[:100])
        label = meaning(setting[1]) if setting and setting[2] not in usual else None
        if "circuit" not in read and (label == "circuit" or names_other_circuit(text, request)):
            ignored[what + needing("circuit")] = True
        elif label in LABELS and label not in read:
            ignored[what] = True
        ignored |= {what + needing(n): True for n in _NEEDS if re.search(_NEEDS[n], text)}
    return ignored


def ignored_notes(counts: CountList, request: Request) -> Ignored:
    """Return the notes that a list of counts leaves out. Refuse one that gives them a unit."""
    notes, first = counts.notes, min(counts.rows)
    heads = split(notes.get(first - 1, ""), counts.rows[first].separator)
    if remark := unit_remark(notes.values()) or (
        len(heads) == 2 and next(filter(is_not_count, heads), None)
    ):
        raise refusal(counts.name, f"{shown(remark)} {NOT_A_COUNT}")
    return {
        f"line {at}, {shown(line)}": at > first and may_be_herald_or_flag(line)
        for at, line in notes.items()
        if not is_comment(line)
    } | ignored_remarks(notes.values(), (), request)
