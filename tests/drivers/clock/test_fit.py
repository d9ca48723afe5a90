from fractions import Fraction

import numpy as np
import pytest
from tagging import all_clicks, recording, vendor_package

from distimator.drivers import ClockFitError, fit_clock


def seen_by_both(events, offset_ps, drift, *, kept=0.5, background=0.5, seed=0):
    rng = np.random.default_rng(seed)

    def seen():
        chance = rng.integers(events[0], events[-1], int(background * len(events)))
        return np.sort(np.append(events[rng.random(len(events)) < kept], chance))

    alice, bob = seen(), seen()
    return alice, bob + offset_ps + np.rint(bob * drift + rng.normal(0, 300, len(bob))).astype(int)


def poisson(count, gap_ps=10**7, seed=1):
    return np.cumsum(np.random.default_rng(seed).exponential(gap_ps, count)).astype(np.int64)


def worst_error_ps(fit, alice, offset_ps, drift):
    return np.abs(alice[[0, -1]] * (fit.drift - drift) + (fit.offset_ps - offset_ps)).max()


@pytest.mark.parametrize(
    ("name", "offset_ps", "drift", "kept"),
    [
        ("v30_t2.ptu", 10**10, 50e-6, 0.5),
        ("v30_t2.ptu", -(10**10), -50e-6, 0.2),
        ("200204_HH400_T2_320MHz_HBT.timeres", 2_400_000_000, -14e-6, 0.5),
    ],
)
def test_an_imposed_clock_is_found_in_real_arrival_times(name, offset_ps, drift, kept):
    vendor_package("ptufile")
    alice, bob = seen_by_both(all_clicks(recording(name))[0], offset_ps, drift, kept=kept)
    fit = fit_clock(alice, bob)
    assert worst_error_ps(fit, alice, offset_ps, drift) < 200
    assert fit.jitter_ps == pytest.approx(300, rel=0.15)


def test_the_illinois_offset_is_found():
    with np.load(recording("illinois2013.npz")) as data:
        fit = fit_clock(data["a_t_s"] * 1e12, data["b_t_s"] * 1e12)
    assert fit.offset_ps == pytest.approx(-105_000, abs=5_000)
    assert fit.drift == 0


@pytest.mark.parametrize("gap_ps", [10**6, 10**9, 10**12])
def test_the_clock_is_found_at_any_rate(gap_ps):
    alice, bob = seen_by_both(poisson(4000, gap_ps), -7 * 10**9, 33e-6)
    assert worst_error_ps(fit_clock(alice, bob), alice, -7 * 10**9, 33e-6) < 200


def test_the_clock_is_found_when_one_node_starts_late_or_the_source_does():
    alice, bob = seen_by_both(poisson(100_000), 10**9, 20e-6)
    assert worst_error_ps(fit_clock(alice, bob[70_000:]), alice, 10**9, 20e-6) < 200
    dark = np.append(poisson(40_000, seed=2), bob[bob > 4 * 10**11])
    assert worst_error_ps(fit_clock(alice, dark), alice, 10**9, 20e-6) < 200


def test_times_near_the_end_of_64_bits_lose_no_precision():
    events = poisson(2000)
    alice, bob = events + (2**63 - 10**11), events + np.rint(events * 1e-5).astype(int)
    fit = fit_clock(alice, bob)
    assert np.abs(fit.to_bob(alice) - bob).max() <= 2
    assert abs(int(alice[0]) * (1 + Fraction(fit.drift)) + fit.offset_ps - int(bob[0])) <= 2


def test_the_accidental_share_is_that_of_the_two_rates():
    alice, bob = seen_by_both(poisson(100_000, 10**5), 0, 0)
    fit = fit_clock(alice, bob)
    by_chance = 2 * 3 * fit.jitter_ps * len(alice) * len(bob) / alice[-1]
    assert fit.accidental_share == pytest.approx(by_chance / fit.pairs, rel=0.1)


@pytest.mark.parametrize("seed", range(3))
def test_unrelated_times_have_no_peak(seed):
    with pytest.raises(ClockFitError, match="no peak") as raised:
        fit_clock(poisson(3000, seed=seed), poisson(3000, seed=seed + 10))
    assert not raised.value.ambiguous


@pytest.mark.parametrize("period_ps", [12_500, 10**6, 10**9, 10**11])
@pytest.mark.parametrize("kept", [1, 0.7])
def test_periodic_triggers_are_ambiguous(period_ps, kept):
    times = seen_by_both(np.arange(1500) * period_ps, 3 * 10**9, 1e-5, kept=kept, background=0)
    with pytest.raises(ClockFitError, match="ambiguous") as raised:
        fit_clock(*times)
    assert raised.value.ambiguous


def test_a_repeating_irregular_pattern_is_ambiguous():
    pattern = np.sort(np.random.default_rng(0).integers(0, 10**9, 100))
    events = (np.arange(30)[:, None] * 10**9 + pattern).ravel()
    with pytest.raises(ClockFitError, match="ambiguous"):
        fit_clock(*seen_by_both(events, 10**9, 1e-5, kept=0.9, background=0))


def test_heralds_on_a_periodic_grid_are_not_ambiguous():
    events = np.flatnonzero(np.random.default_rng(0).random(20_000) < 0.2) * 5_500_000
    alice, bob = seen_by_both(events, 3 * 10**9, 1e-5, kept=0.8, background=0)
    assert worst_error_ps(fit_clock(alice, bob), alice, 3 * 10**9, 1e-5) < 200


@pytest.mark.parametrize(
    ("times", "message"),
    [([], "at least 32"), ([np.nan] * 40, "finite"), ([[1, 2]], "shape"), ([0] * 40, "no peak")],
)
def test_unusable_times_are_explained(times, message):
    with pytest.raises(ValueError, match=message):
        fit_clock(times, poisson(100))
