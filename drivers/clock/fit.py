"""Find how Bob's clock runs against Alice's, from the times of events that both saw."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from fractions import Fraction

import numpy as np
from numpy.typing import ArrayLike

from distimator.core import InputError

from ..tags.blocks import Times
from . import peak
from .search import Floats, find_peaks

MAX_OFFSET_PS = 10**10
_MAX_DRIFT = 50e-6
_FEWEST_EVENTS = 32
_LONGEST_REACH_PS = 2e12
_QUICK_DRIFTS = 4
# Each attempt: where in the recording it starts, how many events it takes, how many drifts it tries
_ATTEMPTS = ((0, 2**11, 1), (0, 2**15, 4), (0.5, 2**15, 4), (1, 2**15, 4), (0, 2**16, 16))

_Search = tuple[Times, int, float, int]
"""A part of Alice's times, an offset to look near, how far, and with how many drifts."""


class ClockFitError(InputError):
    """The times show no peak or, if ``ambiguous``, several that are alike."""

    def __init__(self, message: str, *, ambiguous: bool = False) -> None:
        super().__init__(message)
        self.ambiguous = ambiguous


@dataclass(frozen=True, kw_only=True)
class ClockFit:
    """``bob ≈ alice · (1 + drift) + offset_ps``.

    Attributes:
        alice_ps, bob_ps: One moment of the recording, on each clock.
        drift: How much faster Bob's clock runs; 0 if it is too small to show.
        jitter_ps: The standard deviation of the true pairs about the fit.
        pairs: How many pairs lie within three standard deviations.
        accidental_share: The share of those that is expected by chance.
    """

    alice_ps: int
    bob_ps: int
    drift: float
    jitter_ps: float
    pairs: int
    accidental_share: float

    @property
    def offset_ps(self) -> int:
        """What Bob's clock read when Alice's read 0."""
        return self.bob_ps - self.alice_ps - round(Fraction(self.drift) * self.alice_ps)

    def to_bob(self, alice_ps: ArrayLike) -> Times:
        """Convert Alice's times to Bob's clock. Unlike the formula in floats, it is exact."""
        since = np.asarray(alice_ps, np.int64) - self.alice_ps
        converted: Times = since + np.rint(since * self.drift).astype(np.int64) + self.bob_ps
        return converted


def fit_clock(alice_ps: ArrayLike, bob_ps: ArrayLike) -> ClockFit:
    """Fit the offset and drift of two clocks. Either side may have losses and background.

    The clocks may differ by 10 ms and 50 ppm. Any larger offset is found too if both recordings
    begin at about the same moment.

    Raises:
        ClockFitError: If no offset stands out, or several do, as with periodic triggers.
    """
    alice, bob = _times("alice_ps", alice_ps), _times("bob_ps", bob_ps)
    return _fit(alice, bob, _searches(alice, bob))


def fit_quickly(alice: Times, bob: Times) -> ClockFit:
    """Make a single search, of sorted times that begin at about the same moment.

    It is for rows that probably have no peak. It costs about a tenth of what :func:`fit_clock`
    then does, and needs a peak that is twice as strong.
    """
    reach_ps = 1.1 * MAX_OFFSET_PS + (int(alice[-1]) - int(alice[0])) / 2
    searches = [(alice, int(bob[0]) - int(alice[0]), reach_ps, _QUICK_DRIFTS)]
    return _fit(alice, bob, searches if alice[0] < alice[-1] else [])


def _fit(alice: Times, bob: Times, searches: Iterable[_Search]) -> ClockFit:
    if min(len(alice), len(bob)) < _FEWEST_EVENTS:
        raise ClockFitError(
            f"no peak can be told from {len(alice)} times of Alice and {len(bob)} of Bob; "
            f"at least {_FEWEST_EVENTS} of each are needed"
        )
    ambiguous = False
    for part, offset_ps, reach_ps, drifts in searches:
        origin = (int(part[0]) + int(part[-1])) // 2
        a, everything = _since(part, origin), _since(bob, origin + offset_ps)
        edge = 1.01 * a[-1] + 3 * reach_ps
        b = everything[np.searchsorted(everything, -edge) : np.searchsorted(everything, edge)]
        if len(b) < _FEWEST_EVENTS:
            continue
        for candidate in find_peaks(a, b, reach_ps, drifts):
            line = peak.measure(a, b, candidate)
            pairs = peak.count_pairs(a, b, line)
            # An event has one partner. Several each are bursts that merely overlap.
            if pairs > 1.5 * peak.count_partnered(a, b, line):
                continue
            if not peak.leads(pairs, peak.count_background(a, b, line)):
                continue
            rival = peak.count_best_rival(a, b, line, reach_ps)
            if peak.leads(pairs, rival):
                whole = _since(alice, origin)
                line = peak.extend(whole, everything, line, a[-1])
                return _result(whole, everything, line, origin, offset_ps)
            ambiguous |= rival > pairs / 2
    starts = (_since(times[:4096], int(times[0])) for times in (alice, bob))
    if ambiguous or all(map(peak.is_periodic, starts)):
        raise ClockFitError(
            "the clock offset is ambiguous: the times are periodic, so many offsets fit equally "
            "well; pair by id, or leave out the same irregular set of trials at both nodes",
            ambiguous=True,
        )
    raise ClockFitError(
        f"no peak in the differences of {len(alice)} times of Alice and {len(bob)} of Bob; check "
        "that both see the same events, in picoseconds, with clocks within 10 ms and 50 ppm"
    )


def _searches(alice: Times, bob: Times) -> Iterator[_Search]:
    apart_ps = int(bob[0]) - int(alice[0])
    shared = alice[np.searchsorted(alice, bob[0]) : np.searchsorted(alice, bob[-1], "right")]
    tried = set()
    for place, events, drifts in _ATTEMPTS:
        # Among few events there is little background for finer bins to shed.
        drifts = min(drifts, 1 if len(alice) < 2**8 else 4 if len(alice) < 2**13 else 16)
        for times, offset_ps in ((shared, 0), (alice, apart_ps)):
            start = int(place * max(len(times) - events, 0))
            part = times[start : start + events]
            attempt = (offset_ps, start, len(part), drifts)
            if len(part) < _FEWEST_EVENTS or part[0] == part[-1] or attempt in tried:
                continue
            tried.add(attempt)
            if times is shared:  # the drift has been adding to the offset since time 0
                further_ps = min(_MAX_DRIFT * abs(int(part[-1])), _LONGEST_REACH_PS)
            else:
                further_ps = (int(part[-1]) - int(part[0])) / 2
            yield part, offset_ps, 1.1 * MAX_OFFSET_PS + further_ps, drifts


def _result(alice: Floats, bob: Floats, line: peak.Line, origin: int, offset_ps: int) -> ClockFit:
    pairs = peak.count_pairs(alice, bob, line)
    return ClockFit(
        alice_ps=origin,
        bob_ps=origin + offset_ps + round(line.offset_ps),
        drift=float(line.drift),
        jitter_ps=line.jitter_ps,
        pairs=pairs,
        accidental_share=min(peak.count_background(alice, bob, line) / max(pairs, 1), 1.0),
    )


def _since(times: Times, origin: int) -> Floats:
    since: Floats = (times - times[0]).view(np.uint64) + float(int(times[0]) - origin)
    return since


def _times(name: str, values: ArrayLike) -> Times:
    times = np.asarray(values)
    if times.ndim != 1 or times.dtype.kind not in "iuf":
        raise InputError(
            f"{name} must be a list of picoseconds, got {times.dtype} of shape {times.shape}"
        )
    if times.dtype.kind != "i" and len(times):
        for value in (times.min().item(), times.max().item()):
            if not -(2**63) <= value < 2**63:
                raise InputError(f"{name} must hold finite times that fit 64 bits, got {value}")
    return np.sort((np.rint(times) if times.dtype.kind == "f" else times).astype(np.int64))
