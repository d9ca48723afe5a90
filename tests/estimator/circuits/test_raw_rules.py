"""EPL, whose rule looks at raw bits, against density matrices and reference figures."""

import numpy as np
import pandas as pd
import pytest
from any_circuit import COLUMNS, chances

from distimator.core import SIDES
from distimator.estimator import (
    Histogram,
    Noise,
    OnlineEstimator,
    Tally,
    estimate,
    findings,
    verdict,
)
from distimator.monitor.text.results import results_table
from distimator.storage import analyze

KEPT, SUCCESS = 0.86125, 0.28125
MIX = {f"{name}{basis}": 1 for name in ("epl+", "direct-") for basis in "zxy"}


def single_click(phase):
    pair = np.diag([0.25, 0.375, 0.375, 0]).astype(complex)
    pair[2, 1] = 0.375 * 0.85 * np.exp(1j * phase)
    pair[1, 2] = pair[2, 1].conjugate()
    return pair


def rows(trials, *, phases=(0.0,), shares=MIX, seed=0):
    """EPL has the gates of single-z. Both pairs of a trial have one of the ``phases``."""
    names, bits, weights = [], [], []
    for name, share in shares.items():
        for phase in phases:
            outcomes, chance = chances(name.replace("epl", "single-z"), [single_click(phase)] * 2)
            names += [name] * len(chance)
            bits.append(outcomes)
            weights.append(share * chance)
    weights = np.concatenate(weights)
    drawn = np.random.default_rng(seed).choice(len(names), trials, p=weights / weights.sum())
    return dict(zip(COLUMNS, np.vstack(bits)[drawn].T, strict=True), circuit=np.array(names)[drawn])


def successes(columns):
    passed = (columns["alice_z"] & columns["bob_z"] == 1) & np.char.startswith(
        columns["circuit"], "epl"
    )
    return {name: column[passed] for name, column in columns.items()}


def streamed(columns, **options):
    online = OnlineEstimator(target="psi+", **options)
    online.update(**columns)
    return online.tally()


def holds(interval, true, width):
    return interval.low <= true <= interval.high < interval.low + width


@pytest.mark.parametrize(
    ("phases", "source"), [((0.0,), 0.69375), (np.arange(8) * np.pi / 4, 0.375)]
)
@pytest.mark.parametrize("method", ["exact", "anytime"])
def test_success_kept_pair_and_gain_are_measured_and_none_is_predicted(phases, source, method):
    result = streamed(rows(60_000, phases=phases)).estimate(method=method, circuits=MIX)
    measured, judged = result.measured, verdict(result)
    assert (result.warnings, result.distilled, measured.circuit) == ((), None, "epl")
    assert holds(measured.success, SUCCESS, 0.025)
    assert holds(measured.kept.fidelity, KEPT, 0.04)
    assert holds(measured.input.fidelity, source, 0.04)
    assert holds(measured.gain, KEPT - source, 0.08)
    assert holds(result.correlations["zz"], 0.5, 0.05)
    assert (result.gain, result.best_circuit) == (measured.gain, None)
    assert (judged.lead.name, judged.mood) == ("measured_kept", "good")
    labels = [label for label, _ in findings(result).facts]
    assert {"Measured success", "Measured gain"} <= set(labels)
    assert not any(label.startswith("Predicted") for label in labels)


def test_the_same_bits_kept_on_agreement_give_the_lower_fidelity():
    columns = rows(60_000)
    columns["circuit"] = np.char.replace(columns["circuit"], "epl", "single-z")
    measured = estimate(Histogram.of(**columns), target="psi+").measured
    assert holds(measured.success, 0.625, 0.025)
    assert holds(measured.kept.fidelity, 0.7751, 0.05)


def test_a_rule_lists_alices_bits_and_then_bobs():
    define = {"mine": {"pairs": 3, "alice": "CX 0 1 0 2\nM 1 2", "keep": ["1000"]}}
    bits = dict(zip(("alice_z", "alice_x", "bob_z", "bob_x"), np.eye(4, dtype=int), strict=True))
    histogram = Histogram.of(**bits, count=[10, 20, 30, 40], circuit="mine", define=define)
    assert estimate(histogram).measured.success.value == 0.1


def test_the_measured_gain_misses_no_more_often_than_delta():
    columns, misses, narrowed = rows(40 * 3000, seed=1), 0, 0
    for start in range(0, 40 * 3000, 3000):
        part = Histogram.of(**{name: each[start : start + 3000] for name, each in columns.items()})
        gain = estimate(part, target="psi+", circuits=MIX, delta=0.3).measured.gain
        misses += not holds(gain, KEPT - 0.69375, 1)
        narrowed += abs(gain.value - (KEPT - 0.69375)) > (gain.high - gain.low) / 16
    assert misses <= 12 < narrowed


def test_successful_trials_alone_give_the_kept_pair_alone():
    columns = successes(rows(60_000))
    counted = Tally.of(Histogram.of(**columns), target="psi+", only_kept=True)
    for tally in (counted, streamed(columns, only_kept=True)):
        result = Tally.from_dict(tally.to_dict()).estimate()
        assert [claim.name for claim in verdict(result).claims] == ["measured_kept"]
        assert holds(result.measured.kept.fidelity, KEPT, 0.07)
        assert (result.warnings, result.q_low, result.correlations) == ((), None, {})
        assert result.measured.success is result.gain is result.average is None


def test_successful_trials_that_are_not_declared_give_no_number_but_the_way_out():
    columns = successes(rows(5000))
    for tally in (Tally.of(Histogram.of(**columns), target="psi+"), streamed(columns)):
        result = tally.estimate()
        assert (verdict(result).claims, result.measured.success) == ((), None)
        assert "say so with `only_kept`" in verdict(result).alarms[0].message


def test_a_stuck_kept_bit_is_still_found_among_successful_trials():
    columns = successes(rows(5000))
    tally = streamed(columns | {"bob_kept": 0 * columns["bob_kept"]}, only_kept=True)
    assert tally.alarms[0].message.startswith("bob_kept is stuck at 0.")
    assert tally.estimate().measured.kept is None


def test_only_kept_is_refused_where_it_cannot_be_true():
    with pytest.raises(ValueError, match="did not pass the checks of epl"):
        estimate(Histogram.of(**rows(500)), target="psi+", only_kept=True)


def test_successful_trials_whose_pairs_were_not_measured_say_what_they_lack():
    result = estimate(Histogram.of(**successes(rows(500, shares={"epl": 1}))), only_kept=True)
    assert verdict(result).claims == ()
    assert "alice_kept and bob_kept" in result.notes[0].message


@pytest.mark.parametrize("form", ["zeros", "rows", "counts", "two tables"])
def test_a_pair_that_was_not_kept_need_not_be_read(form):
    table = pd.DataFrame(rows(20_000)).rename_axis("id").reset_index()
    expected = analyze(table, target="psi+")
    failed = table.alice_z & table.bob_z == 0
    table[["alice_kept", "bob_kept"]] = table[["alice_kept", "bob_kept"]].mask(failed)
    source = {
        "zeros": table.fillna(0),
        "rows": table,
        "counts": table.drop(columns="id").value_counts(dropna=False).reset_index(),
        "two tables": tuple(table.filter(regex=f"^(id|circuit|{side})") for side in SIDES),
    }[form]
    result = analyze(source, target="psi+")
    assert (result.warnings, result.measured) == ((), expected.measured)


def test_a_kept_pair_that_was_not_read_is_refused():
    table = pd.DataFrame(rows(500))
    lost = (table.alice_z & table.bob_z == 1) & (table.circuit == "epl+x") & (table.bob_kept == 1)
    with pytest.raises(ValueError, match=r"epl\+x kept this pair and measures it, but bob_kept"):
        analyze(table.assign(bob_kept=table.bob_kept.mask(lost)), target="psi+")


def test_undoing_relaxation_in_a_single_click_source_is_a_condition_on_the_state_alone():
    node = {"t1_s": 1, "wait_s": [0.1, 0]}
    histogram = Histogram.of(**rows(3000, shares={f"epl+{basis}": 1 for basis in "zxy"}))
    judged = verdict(estimate(histogram, target="psi+", noise=Noise(alice=node, bob=node)))
    assert judged.claim("state").conditions == ("likely_polarised",)
    assert judged.claim("measured_kept").conditions == ()


def test_accidentals_are_a_condition_on_successful_trials_too():
    tally = Tally.of(Histogram.of(**successes(rows(5000))), target="psi+", only_kept=True)
    assert verdict(tally.estimate(accidental_share=0.2)).lead.conditions == ("accidentals",)


def test_a_few_direct_trials_do_not_hide_what_accidentals_do_to_the_kept_pair():
    shares = {name: 1 if name.startswith("epl") else 0.002 for name in MIX}
    tally = Tally.of(Histogram.of(**rows(100_000, shares=shares)), target="psi+")
    assert verdict(tally.estimate(accidental_share=0.035)).lead.conditions == ("accidentals",)
    assert verdict(tally.estimate(accidental_share=0.0005)).lead.conditions == ()


def test_relaxation_is_a_condition_also_if_only_the_direct_trials_wait():
    node = {"t1_s": 1, "wait_s": {"single": [0, 0], "direct": [0.1]}}
    result = estimate(Histogram.of(**rows(3000)), target="psi+", noise=Noise(alice=node, bob=node))
    assert "likely_polarised" in verdict(result).claim("state").conditions
    assert "over the measured input, after the memory's noise" in str(findings(result))


def without_failures(columns):
    is_direct = np.char.startswith(columns["circuit"], "direct")
    saved = is_direct | (columns["alice_z"] & columns["bob_z"] == 1)
    return pd.DataFrame(columns)[saved]


def test_direct_trials_beside_the_successes_are_said_to_be_unused():
    result = analyze(without_failures(rows(3000)), target="psi+", only_kept=True)
    assert [claim.name for claim in verdict(result).claims] == ["measured_kept"]
    assert "direct trials among them are not used" in result.notes[0].message


def test_a_success_of_one_has_a_condition_that_names_the_way_out():
    result = analyze(without_failures(rows(3000)), target="psi+")
    assert "kept; it holds only if no trial was left out" in str(findings(result))
    assert "only_kept" in next(each.message for each in result.notes if each.code == "none_failed")


def test_beside_a_raw_rule_only_direct_trials_vouch_for_the_input():
    phases, alone = np.arange(8) * np.pi / 4, {f"epl+{basis}": 1 for basis in "zxy"}
    with_checks = rows(20_000, phases=phases, shares=alone | {"single-x": 1, "single-y": 1})
    state = verdict(estimate(Histogram.of(**with_checks), target="psi+")).claim("state")
    assert state.low > 0.5  # The truth is 0.375.
    assert state.conditions == ("assumes_locked_phase",)
    table = pd.DataFrame(with_checks).assign(other=lambda t: 1 * ~t.circuit.str.startswith("epl"))
    part = verdict(analyze(table, target="psi+", where="other=1")).claim("state")
    assert "assumes_locked_phase" in part.conditions
    (partial,) = estimate(Histogram.of(**rows(1000, shares=alone)), target="psi+").warnings
    assert partial.message.endswith("add direct-x and direct-y.")


def test_every_view_says_which_pairs_a_fidelity_is_of():
    table = pd.DataFrame(rows(4000))
    result = analyze(table, target="psi+")
    assert verdict(result, threshold=0.8).headline == "For the input pairs: Fidelity is below 0.8."
    header, row = results_table([("all", result)])
    assert row[header.index("kept, measured")].startswith(f"{result.measured.kept.q[0]:.4f}")
    assert row[header.index("input fidelity")].startswith(f"{result.q[0]:.4f}")
    assert "Perfect pairs would leave" not in str(findings(result))
    as_psi_minus = str(findings(analyze(table, target="psi-")))
    assert "Perfect pairs would leave a psi+ pair, which has the row psi- here." in as_psi_minus
