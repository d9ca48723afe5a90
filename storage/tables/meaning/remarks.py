"""Notice settings that a file states in its own words, and that the analysis does not take."""

import re
from collections.abc import Collection, Iterable

from distimator.estimator import CIRCUITS

from ..names import LABELS, meaning
from ..problems import Ignored, needing, shown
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
