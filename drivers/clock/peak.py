"""Measure a peak in the time differences, and judge whether it is the only one.

Times are float picoseconds from a nearby origin, as in :mod:`.search`.
"""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from .search import Floats, Peak, differences

_GATE_SIGMAS = 3
_SMALLEST_JITTER_PS = 1.0
_NEIGHBOURS = 16
_RIVAL_PAIRS = 1 << 19
_LEAD_SIGMAS = 5
_PAIRS_FOR_A_FIT = 1 << 18


@dataclass(frozen=True)
class Line:
    """``bob - alice = offset_ps + drift * alice``, give or take ``jitter_ps``."""

    offset_ps: float
    drift: float
    jitter_ps: float

    @property
    def gate_ps(self) -> float:
        return _GATE_SIGMAS * self.jitter_ps

    def expected(self, alice: Floats) -> Floats:
        return alice + (self.offset_ps + self.drift * alice)


def measure(alice: Floats, bob: Floats, peak: Peak) -> Line:
    """Fit the line through a peak, and the peak's width."""
    line = Line(peak.offset_ps, peak.drift, peak.bin_ps / 2)
    for _ in range(2):
        line = _refit(alice, bob, line)
        core = 2 * line.gate_ps
        distance = np.sort(np.abs(differences(line.expected(alice), bob, 3 * core)[1]))
        inside = distance[distance <= core]
        if not len(inside):
            break
        density = (len(distance) - len(inside)) / (2 * core)
        excess = np.arange(1, len(inside) + 1) - density * inside
        jitter_ps = inside[np.argmax(excess >= 0.683 * (len(inside) - density * core))]
        line = replace(line, jitter_ps=max(float(jitter_ps), _SMALLEST_JITTER_PS))
    return _refit(alice, bob, line)


def extend(alice: Floats, bob: Floats, line: Line, known_ps: float) -> Line:
    """Refit over twice the span, again and again, so that the peak is never lost."""
    while True:
        known_ps *= 2
        part = alice[np.searchsorted(alice, -known_ps) : np.searchsorted(alice, known_ps)]
        whole = len(part) == len(alice)
        part = part[:: len(part) // _PAIRS_FOR_A_FIT + 1]
        line = _refit(part, bob, line, may_be_locked=whole)
        if whole:
            return line


def count_pairs(alice: Floats, bob: Floats, line: Line, lag_ps: float = 0.0) -> int:
    """Count the pairs within the gate of a line moved by ``lag_ps``."""
    return int(_partners(line.expected(alice) + lag_ps, bob, line.gate_ps).sum())


def count_partnered(alice: Floats, bob: Floats, line: Line) -> int:
    """Count the events that have a partner, on the side where they are fewer."""
    expected = line.expected(alice)
    sides = (_partners(expected, bob, line.gate_ps), _partners(bob, expected, line.gate_ps))
    return int(min(map(np.count_nonzero, sides)))


def count_background(alice: Floats, bob: Floats, line: Line) -> float:
    """Count the pairs that chance puts in a gate beside the peak."""
    return sum(count_pairs(alice, bob, line, n * line.gate_ps) for n in (-6, -4, 4, 6)) / 4


def count_best_rival(alice: Floats, bob: Floats, line: Line, reach_ps: float) -> int:
    """Count the pairs at the best other offset, among the neighbours or anywhere in reach."""
    expected = line.expected(alice)
    paired = expected[differences(expected, bob, line.gate_ps)[0]]
    spacing_ps = max(bob[-1] - bob[0], 1) / len(bob)
    lags = [-4 * line.gate_ps, 4 * line.gate_ps]
    # Only a sample can be searched far. Events with a partner here best show a repeat there.
    for events, within_ps in ((expected, _NEIGHBOURS * spacing_ps), (paired, 2 * reach_ps)):
        each = min(2 * within_ps / spacing_ps, len(bob))
        sample = events[:: int(len(events) * each / _RIVAL_PAIRS) + 1]
        late = np.sort(differences(sample, bob, within_ps)[1]) if len(sample) else sample
        for side in (late[late < -3 * line.gate_ps], late[late > 3 * line.gate_ps]):
            if len(side):
                stop = np.searchsorted(side, side + 2 * line.gate_ps)
                first = int(np.argmax(stop - np.arange(len(side))))
                lags.append(float(side[first : max(stop[first], first + 1)].mean()))
    return max(count_pairs(alice, bob, line, lag) for lag in lags)


def leads(count: float, other: float) -> bool:
    """Whether one count of pairs is above another by more than chance allows."""
    return bool(count - other > _LEAD_SIGMAS * np.sqrt(count + other))


def is_periodic(times: Floats) -> bool:
    """Whether many of the gaps between these times are the same."""
    gaps = np.diff(times)
    gaps = np.sort(gaps[gaps > 0])
    alike = np.searchsorted(gaps, 1.02 * gaps) - np.arange(len(gaps))
    return len(gaps) >= 16 and bool(alike.max() > len(gaps) / 4)


def _partners(times: Floats, others: Floats, gate_ps: float) -> NDArray[np.intp]:
    stop = np.searchsorted(others, times + gate_ps, "right")
    return stop - np.searchsorted(others, times - gate_ps)


def _refit(alice: Floats, bob: Floats, line: Line, *, may_be_locked: bool = False) -> Line:
    which, late = differences(line.expected(alice), bob, 2 * line.gate_ps)
    when = alice[which]
    shift = tilt = 0.0
    unclear = 0.0
    for _ in range(8):  # background in the gate holds each step back
        inside = np.abs(late - shift - tilt * when) <= line.gate_ps
        t, y = when[inside], late[inside]
        if len(t) < 3 or t[0] == t[-1]:
            return line
        centred = t - t.mean()
        spread = float(np.square(centred).sum())
        tilt = float((centred * y).sum()) / spread
        # A drift within three standard errors, or that moves pairs by a tenth of the jitter
        unclear = line.jitter_ps * max(3, 0.1 * np.sqrt(len(t))) / np.sqrt(spread)
        shift = float(y.mean() - tilt * t.mean())
    # Between locked clocks a fitted drift is only noise, which the offset at time 0 would magnify.
    if may_be_locked and abs(line.drift + tilt) < unclear:
        shift, tilt = float(y.mean() + line.drift * t.mean()), -line.drift
    return replace(line, offset_ps=line.offset_ps + shift, drift=line.drift + tilt)
