"""The usual one-sigma error. It is a guide, and decides nothing."""

from dataclasses import replace

import numpy as np
import pytest
from any_circuit import Mix
from runs import READOUT

from distimator.estimator import Counts, Histogram, Noise, circuit_shares, estimate, verdict
from distimator.monitor import describe
from distimator.storage import analyze

Q = (0.8, 0.11, 0.06, 0.03)


@pytest.mark.parametrize(
    ("circuits", "method"), [("double-zx", "paper"), ("single:3,direct:1", "exact")]
)
def test_it_is_the_scatter_of_the_fidelity_from_run_to_run(circuits, method):
    settings = {"alice": READOUT, "bob": READOUT}
    rng, mix = np.random.default_rng(0), Mix(circuit_shares(circuits), Q, settings)
    results = [
        estimate(mix.drawn(10**7, rng), method=method, noise=Noise(**settings)) for _ in range(80)
    ]
    states = [results, [each.measured.input for each in results]][: 1 + (method == "exact")]
    for found in states:
        scatter = np.std([each.q[0] for each in found])
        assert found[0].standard_error == pytest.approx(scatter, rel=0.25)


@pytest.mark.parametrize("both", [1, 1000, 10**12])
def test_a_perfect_sample_still_has_an_error_to_weight_a_fit_with(both):
    direct = estimate(Histogram.of_direct(zz=(both, 0), xx=(both, 0), yy=(0, both)))
    for found in (
        estimate(Counts(both=both, z_only=0, x_only=0, neither=0)),
        direct.measured.input,
    ):
        assert 0.1 / both < found.standard_error < 1 / both


def test_it_is_null_without_a_fidelity_that_holds():
    stuck = analyze(dict.fromkeys(("alice_z", "alice_x", "bob_z", "bob_x"), np.zeros(3000, int)))
    assert (stuck.q[0], stuck.bound_valid) == (pytest.approx(1), False)
    partial = estimate(Histogram.of_direct(zz=(900, 100)))
    for result in (stuck, partial, estimate(Counts(both=0, z_only=9000, x_only=0, neither=0))):
        assert result.to_dict()["standard_error"] is None
    assert "Standard error" not in describe(stuck)


def test_it_is_null_while_a_mirror_image_fits_too():
    """Two unlucky direct trials put the estimate at Ψ-, far from a Φ+ that is just as possible."""
    distilled = analyze(Counts(both=7108, z_only=452, x_only=1590, neither=850))
    unsettled = distilled.beside({"xx": (0, 1), "yy": (1, 0)})
    assert unsettled.q[0] < 0.05 < 0.88 < unsettled.q_high[0]
    assert unsettled.standard_error is None
    near_zero = estimate(Histogram.of_direct(zz=(900, 100), xx=(510, 490), yy=(500, 500)))
    assert near_zero.standard_error == pytest.approx(np.sqrt(2.36 / 1000) / 4, rel=0.02)


def test_it_is_labelled_approximate_and_has_no_say_in_the_verdict():
    result = analyze(Mix(circuit_shares("double-zx+:3,direct:1"), Q).expected(4000))
    (line,) = [
        each
        for each in describe(result, details=True).splitlines()
        if each.startswith("Standard error")
    ]
    for state in (result, result.measured.input, result.measured.kept):
        assert f"{state.standard_error:.4f} for" in line
    assert line.endswith("approximate, and not a bound")
    for error in (1e-9, 0.4):
        assert verdict(replace(result, standard_error=error), threshold=0.79) == verdict(
            result, threshold=0.79
        )
