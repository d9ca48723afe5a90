"""Search two lists of times for the line on which their differences pile up.

Times here are float picoseconds from a nearby origin. A line is ``bob - alice = offset + drift *
alice``. Binned cross-correlation proposes rough lines; the pairs near one are then searched with
ever finer bins, which keeps the signal and sheds the background.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import fft, ndimage

Floats = NDArray[np.float64]

_MAX_DRIFT = 55e-6  # a tenth more than is promised
_BASELINE_BINS = 32
_CANDIDATES = 3
_MAX_PAIRS = 1 << 21
_BAND_BINS = 12
_ZOOM = 4
_FINEST_BIN_PS = 1.0
_MIN_CONTRAST = 18.0  # a log-likelihood ratio


@dataclass(frozen=True)
class Peak:
    """A line, and the width of the bins in which it stands out by ``contrast``."""

    offset_ps: float
    drift: float
    bin_ps: float
    contrast: float = 0.0


def find_peaks(alice: Floats, bob: Floats, reach_ps: float, drifts: int) -> Iterator[Peak]:
    """Yield lines worth checking. Alice's times must be centred on 0.

    Trying n ``drifts`` costs n² as much as one, and finds a peak that is √n times weaker.
    """
    for rough in _correlate(alice, bob, reach_ps, drifts):
        levels = _zoom(alice, bob, rough, min(1, 1.5 / drifts) * _MAX_DRIFT)
        levels = [peak for peak in reversed(levels) if peak.contrast > _MIN_CONTRAST]
        # Bins that are finer than the peak cut it, so coarser ones hold more of it.
        while len(levels) > 1 and levels[1].contrast > 1.2 * levels[0].contrast:
            del levels[0]
        yield from levels[:3]


def differences(expected: Floats, bob: Floats, within_ps: float) -> tuple[NDArray[np.intp], Floats]:
    """Return, for each of Bob's times near an expected one, which one and how much later."""
    first = np.searchsorted(bob, expected - within_ps)
    counts = np.searchsorted(bob, expected + within_ps, "right") - first
    # A burst would give a number of pairs that grows as its square, and none of use.
    counts[counts > 8 * (np.median(counts) + 4)] = 0
    counts[np.cumsum(counts) > _MAX_PAIRS] = 0
    which = np.repeat(np.arange(len(expected)), counts)
    partner = np.arange(len(which)) + (first - np.cumsum(counts) + counts)[which]
    return which, bob[partner] - expected[which]


def _correlate(alice: Floats, bob: Floats, reach_ps: float, drifts: int) -> list[Peak]:
    span = alice[-1] - alice[0]
    # A bin is as wide as the smear that is left by the nearest trial drift.
    bin_ps = max(_MAX_DRIFT * span / drifts, (span + 2 * reach_ps) / min(drifts << 16, 1 << 19))
    margin = int(reach_ps / bin_ps) + drifts + _BASELINE_BINS
    size = fft.next_fast_len(int(span / bin_ps) + 2 * (margin + drifts) + 2, real=True)
    start = alice[0] - drifts * bin_ps
    of_bob = fft.rfft(_histogram((bob - start) / bin_ps + margin, size))
    found = []
    for drift in _MAX_DRIFT * ((2 * np.arange(drifts) + 1) / drifts - 1):
        of_alice = fft.rfft(_histogram((alice * (1 + drift) - start) / bin_ps, size))
        pairs = fft.irfft(of_bob * of_alice.conj(), size)[: 2 * margin + 1]
        pairs = pairs[:-1] + pairs[1:]  # a peak may straddle two bins
        baseline = ndimage.uniform_filter1d(pairs, _BASELINE_BINS + 1)
        score = (pairs - baseline) / np.sqrt(np.abs(baseline) + 1)
        for _ in range(_CANDIDATES):
            lag = int(score.argmax())
            found.append(Peak((lag + 0.5 - margin) * bin_ps, drift, bin_ps, score[lag]))
            score[max(lag - 2, 0) : lag + 3] = -np.inf
    return sorted(found, key=lambda peak: -peak.contrast)[:_CANDIDATES]


def _histogram(position: Floats, size: int) -> Floats:
    counts = np.bincount(position[(position >= 0) & (position < size)].astype(np.intp), None, size)
    usual = np.median(counts[counts > 0]) if counts.any() else 0
    clipped: Floats = np.minimum(counts, 2.0 * usual + 3)  # or one burst would outweigh the rest
    return clipped


def _zoom(alice: Floats, bob: Floats, peak: Peak, drift_error: float) -> list[Peak]:
    """Return the best line at each bin width, from coarse to fine."""
    which, late = differences(
        alice * (1 + peak.drift) + peak.offset_ps, bob, (_BAND_BINS / _ZOOM + 1) * peak.bin_ps
    )
    when, edge = alice[which], alice[-1]
    levels = []
    while len(late) > 2 and peak.bin_ps > _FINEST_BIN_PS:
        bin_ps = peak.bin_ps / _ZOOM
        steps = round(drift_error * edge / bin_ps)
        tilts = np.array(sorted(range(-steps, steps + 1), key=abs)) * bin_ps / edge
        table = np.array([_band((late - tilt * when) / bin_ps) for tilt in tilts])
        joined = table[:, :-1] + table[:, 1:]
        best, lag = divmod(int(joined.argmax()), joined.shape[1])
        count = joined[best, lag]
        chance = (table[best].sum() - count + 1) / (_BAND_BINS - 1)
        contrast = count * np.log(max(count, 1) / chance) - count + chance
        shift = (lag + 1 - _BAND_BINS) * bin_ps
        peak = Peak(peak.offset_ps + shift, peak.drift + tilts[best], bin_ps, contrast)
        levels.append(peak)
        late = late - shift - tilts[best] * when
        near = np.abs(late) <= (_BAND_BINS / _ZOOM + 2) * bin_ps
        when, late = when[near], late[near]
        drift_error = min(drift_error, 2 * bin_ps / edge)
    return levels


def _band(position: Floats) -> NDArray[np.intp]:
    bins = np.clip(position + (_BAND_BINS + 1), 0, 2 * _BAND_BINS + 1).astype(np.intp)
    return np.bincount(bins, minlength=2 * _BAND_BINS + 2)[1:-1]
