"""What a user does with a result, and what bad input is told."""

import numpy as np
import pytest
from oracles import counts_of
from reference import NOISE
from scipy import stats

from distimator.core import BELL_STATES
from distimator.estimator import (
    Counts,
    Noise,
    OnlineEstimator,
    StopRule,
    compare_direct,
    estimate,
    expected_cells,
    predict_rounds,
    readout_interval,
)

COUNTS = counts_of((6067, 1689, 1525, 719))  # q = (0.80, 0.11, 0.06, 0.03)
PSI_COUNTS = counts_of((1525, 719, 6067, 1689))
X, Y, Z = np.array([[0, 1], [1, 0]]), np.array([[0, -1j], [1j, 0]]), np.diag([1, -1])
CORRELATIONS = {  # (XX, YY, ZZ) of that q about each Bell state
    "phi+": (0.72, -0.66, 0.82),
    "phi-": (-0.72, 0.66, 0.82),
    "psi+": (0.72, 0.66, -0.82),
    "psi-": (-0.72, -0.66, -0.82),
}


def about(target):
    return estimate(PSI_COUNTS if "psi" in target else COUNTS, target=target)


def direct(correlations, pairs=1000):
    equal = [round(pairs * (1 + each) / 2) for each in correlations]
    return {basis: (n, pairs - n) for basis, n in zip(("xx", "yy", "zz"), equal, strict=True)}


@pytest.mark.parametrize("target", BELL_STATES)
def test_the_density_matrix_has_the_targets_correlations(target):
    matrix = about(target).density_matrix()
    found = [np.trace(matrix @ np.kron(pauli, pauli)).real for pauli in (X, Y, Z)]
    assert found == pytest.approx(CORRELATIONS[target], abs=1e-3)
    assert np.linalg.eigvalsh(matrix) == pytest.approx((0.03, 0.06, 0.11, 0.8), abs=1e-3)


@pytest.mark.parametrize("target", BELL_STATES)
def test_direct_counts_name_the_true_bell_state(target):
    result = about(target)
    for true, correlations in CORRELATIONS.items():
        checks, alarms = compare_direct(result, **direct(correlations))
        assert all(check.agrees for check in checks) == (true == target) == (not alarms)
        assert all(a.code == "wrong_target" and f"target='{true}'" in a.message for a in alarms)


def test_phi_minus_reads_as_phi_plus_until_xx_is_measured():
    assert expected_cells((0.11, 0.8, 0.03, 0.06)) == pytest.approx(
        expected_cells((0.8, 0.11, 0.06, 0.03))
    )
    _, (alarm,) = compare_direct(about("phi+"), xx=(14, 86))
    assert "target='phi-'" in alarm.message


def test_a_weak_direct_correlation_contradicts_the_estimate():
    _, (alarm,) = compare_direct(about("phi+"), **direct((0.4, -0.66, 0.82)))
    assert alarm.code == "direct_mismatch"
    assert "XX counts" in alarm.message


def test_a_failed_paper_estimate_does_not_make_chance_look_like_a_wrong_sign():
    failed = estimate(Counts(both=3), method="paper")
    assert compare_direct(failed, xx=(0, 3))[1] == []
    assert compare_direct(failed, xx=(0, 30))[1][0].code == "wrong_target"


def test_noise_settings_survive_being_saved():
    for settings in (NOISE, {}, {"bob": {"readout_x": [[0.9, 0.95], 0.99]}}):
        assert Noise.from_dict(settings).to_dict() == settings


def test_readout_intervals_leave_a_quarter_of_delta_in_each_tail():
    (low, high), perfect = readout_interval(
        read_0_given_0=950, prepared_0=1000, read_1_given_1=200, prepared_1=200, delta=0.004
    )
    assert stats.binom.sf(949, 1000, low) == pytest.approx(0.001)
    assert stats.binom.cdf(950, 1000, high) == pytest.approx(0.001)
    assert perfect == pytest.approx([0.001 ** (1 / 200), 1])


def noise(**settings):
    return Noise.from_dict({"bob": settings})


def update(**changed):
    OnlineEstimator().update(
        **{"alice_z": [0], "alice_x": [0], "bob_z": [0], "bob_x": [0], **changed}
    )


@pytest.mark.parametrize(
    ("action", "message"),
    [
        (lambda: Counts(both=-1), "both must be a whole number.*-1"),
        (lambda: Counts(neither=1.5), "neither must be a whole number"),
        (lambda: Counts(both=float("nan")), "whole number"),
        (lambda: Counts(both=float("inf")), "whole number"),
        (lambda: Counts(both="7"), "whole number"),
        (lambda: Counts(both=10**15, neither=1), r"at most 10\^15"),
        (lambda: Counts(both=1, z_flipped=2), "do not fit 1 trials"),
        (lambda: estimate(COUNTS, delta=99), "for 99% confidence use 0.01"),
        (lambda: estimate(COUNTS, delta=float("nan")), "delta must lie"),
        (lambda: estimate(COUNTS, method="best"), "exact, anytime, paper"),
        (lambda: estimate(COUNTS, target="phi"), r"one of phi\+"),
        (lambda: estimate(COUNTS, widths=[0.1] * 3), "for method paper"),
        (lambda: estimate(COUNTS, method="paper", widths=[0.1, np.nan, 0.1]), "three positive"),
        (
            lambda: estimate(COUNTS, method="paper", noise=noise(cnot_depolarizing=[0, 0.1])),
            "no intervals",
        ),
        (lambda: estimate(Counts()).density_matrix(), "status is no_data"),
        (lambda: expected_cells((0.9, 0.1, 0.1, 0.1)), "sums to 1.2"),
        (lambda: expected_cells((1.1, -0.1, 0, 0)), "between 0 and 1"),
        (lambda: expected_cells((1, 0, 0)), "four weights"),
        (lambda: Noise.from_dict({"carol": {}}), "unknown key 'carol'.*alice, bob"),
        (lambda: Noise.from_dict("noise.yaml"), "must be a mapping"),
        (lambda: Noise.from_dict([]), "1 to 200 entries"),
        (lambda: noise(readout=[1, 1]), "unknown key 'readout'"),
        (lambda: noise(readout_z=0.9), "bob.readout_z must be a list of 2"),
        (lambda: noise(readout_z=[0.05, 0.01]), r"F0 \+ F1 above 1"),
        (lambda: noise(cnot_depolarizing=[0.2, 0.1]), r"probability or \[low, high\]"),
        (lambda: noise(memory_dephasing=[0.5, 0, 0]), "below 0.5"),
        (lambda: predict_rounds((1, 0, 0, 0)), "either the number of rounds"),
        (lambda: predict_rounds((1, 0, 0, 0), rounds=0), "from 1 to 40"),
        (lambda: predict_rounds((1, 0, 0, 0), rounds=1.5), "whole number"),
        (lambda: compare_direct(about("phi+"), xx=(0, 0)), "`xx` takes the numbers"),
        (lambda: compare_direct(about("phi+"), xx=(10**15, 1)), r"direct trials .* to 1e\+15"),
        (lambda: StopRule(triplets=-1), "whole number"),
        (lambda: StopRule(duration_s=0), "positive number of seconds"),
        (lambda: StopRule(fidelity=90), "between 0 and 1"),
        (lambda: OnlineEstimator(steady_over=2.5), "`steady_over` must be a whole number from 10"),
        (lambda: estimate(COUNTS, precision=1), "`precision` must lie"),
        (lambda: estimate(COUNTS, method="paper", noise=noise(gate_error=0.01)), "no gate_error"),
        (lambda: update(circuit=[49]), "circuit must lie between 0 and 48"),
        (lambda: update(circuit=["double-zz"]), "there is no circuit 'double-zz'"),
        (lambda: update(circuit="single-z+x"), r"single-z\+x needs the column .*_kept"),
        (lambda: update(bob_x=[2]), "bob_x must lie between 0 and 1, got 2"),
        (lambda: update(bob_z=[-1]), "got -1"),
        (lambda: update(frame=[64]), "frame must lie between 0 and 63"),
        (lambda: update(alice_z=[0.5]), "one column of integers"),
        (lambda: update(alice_x=[0, 1]), "differ in length"),
        (
            lambda: readout_interval(
                read_0_given_0=11, prepared_0=10, read_1_given_1=1, prepared_1=1, delta=0.01
            ),
            "cannot read 11 of 10",
        ),
    ],
)
def test_bad_input_is_named(action, message):
    with pytest.raises(ValueError, match=message):
        action()
