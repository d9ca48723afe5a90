"""Trials that fail their checks, in a circuit whose checks depend on the target."""

import pandas as pd
import pytest
from lab_circuits import stim_mix

from distimator.estimator import OnlineEstimator, StopRule, verdict
from distimator.storage import analyze

Q = (0.88, 0.02, 0.05, 0.05)
EVERY_PAIR_PSI_PLUS = 0b101010
KEPT_BITS = ["alice_kept", "bob_kept"]


@pytest.fixture(scope="module")
def table():
    define = {"double-zx": {"pairs": 3, "alice": "CX 0 1 2 1\nM 1\nMX 2"}}
    shares = {f"double-zx+{basis}": 1 for basis in "zxy"}
    columns = stim_mix(define, shares, Q, trials=4000, frames=[EVERY_PAIR_PSI_PLUS])
    return pd.DataFrame(columns).drop(columns="frame")


def passed(table):
    return (table.alice_z != table.bob_z) & (table.alice_x == table.bob_x)


def as_counts(table):
    return table.value_counts(dropna=False).reset_index()


def without_reading_the_others(table):
    return table.assign(**{name: table[name] * passed(table) for name in KEPT_BITS})


def test_counts_with_unread_pairs_have_no_stuck_detector(table):
    result = analyze(as_counts(without_reading_the_others(table)), target="psi+")
    assert (result.status, result.warnings) == ("ok", ())
    assert result.measured.kept == analyze(as_counts(table), target="psi+").measured.kept


def test_a_stuck_kept_bit_is_found_in_counts_of_the_trials_that_passed(table):
    counts = as_counts(table[passed(table)].assign(bob_kept=0))
    result = analyze(counts, target="psi+", only_kept=True)
    assert [each.code for each in result.warnings] == ["stuck_detector"]
    assert verdict(result).claims == ()


def test_unread_pairs_do_not_keep_a_run_from_stopping(table):
    online = OnlineEstimator(target="psi+")
    columns = without_reading_the_others(table)
    online.update(**{name: columns[name].to_numpy() for name in columns})
    assert StopRule(fidelity=0.7).verdict(online.tally().estimate()) == "fidelity_met"


def test_leaving_out_the_failures_unannounced_puts_a_condition_on_the_perfect_fidelity(table):
    judged = verdict(analyze(as_counts(table[passed(table)]), target="psi+"))
    assert judged.claim("state").low > 0.99
    assert judged.claim("state").conditions == ("none_failed",)
    assert (judged.lead.name, judged.lead.conditions) == ("measured_kept", ())


def test_so_it_does_without_any_measured_kept_pair_if_the_trials_are_many(table):
    checks = table[passed(table)].drop(columns=[*KEPT_BITS, "circuit"])
    assert verdict(analyze(checks, target="psi+")).lead.conditions == ("none_failed",)
    assert verdict(analyze(checks[:300], target="psi+")).lead.conditions == ()


def test_the_trials_of_several_circuits_count_together():
    counts = {"circuit": ["single-z", "single-x", "single-y"] * 2, "count": [200] * 6}
    result = analyze(pd.DataFrame(counts | {"alice_z": [0, 1] * 3, "bob_z": [0, 1] * 3}))
    assert verdict(result).lead.conditions == ("none_failed",)
