"""What a result may claim, and the tables that every view draws from that."""

import re
from dataclasses import replace
from functools import cache
from pathlib import Path

import pytest

from distimator.core import InputError
from distimator.estimator import Alarm, Average, Counts, Histogram, estimate, findings, verdict
from distimator.estimator.results.alarms import RULES

GOOD = Counts(both=7108, z_only=452, x_only=1590, neither=850)
PREDICTIONS = ("Distilled state", "Predicted success", "Predicted gain", "Best circuit")
PARTS = {"state", "distilled", "measured", "average", "since_change", "windows"}
INTERVAL = r"\[-?\d\.\d+, -?\d\.\d+\]"


@cache
def with_every_part():
    direct = estimate(Histogram.of_direct(xx=(930, 70), yy=(70, 930), zz=(900, 100)))
    result = estimate(GOOD)
    return replace(
        result,
        measured=replace(direct.measured, kept=replace(direct.measured.input, trials=77)),
        average=Average(
            fidelity=0.87, low=0.86, high=0.89, window=1000, trials=9000, circuits=("double-zx",)
        ),
        since_change=estimate(GOOD, method="anytime"),
    )


def warned(*codes, result=None):
    warnings = tuple(Alarm(code=code, message=f"<{code}>") for code in codes)
    return replace(result or with_every_part(), warnings=warnings)


@pytest.mark.parametrize(
    ("code", "holds", "status", "lead"),
    [
        ("stuck_detector", set(), "void", None),
        ("optional_stopping", {"average", "measured"}, "void", "measured_input"),
        ("drift", PARTS - {"state", "distilled"}, "void", "average"),
        ("runs_disagree", PARTS - {"state", "distilled"}, "void", "average"),
        ("unsteady", {"average", "measured"}, "void", "measured_input"),
        ("wrong_target", {"measured"}, "void", "measured_input"),
        ("direct_mismatch", {"measured"}, "void", "measured_input"),
        ("kept_mismatch", PARTS - {"distilled"}, "partly void", "measured_kept"),
        ("unmatched", PARTS, "ok", "state"),
        ("a_code_of_a_later_release", PARTS, "ok", "state"),
    ],
)
def test_each_alarm_voids_its_parts_and_the_best_of_the_rest_leads(code, holds, status, lead):
    result = warned(code)
    judged = verdict(result)
    assert {part for part in PARTS if judged.holds(part)} == holds
    assert {part for part in PARTS if not judged.why(part)} == holds
    assert (judged.status, judged.lead and judged.lead.name) == (status, lead)
    assert {claim.name.removesuffix("_input").removesuffix("_kept") for claim in judged.claims} == (
        holds - {"windows"}
    )
    assert result.bound_valid == ("state" in holds)
    assert result.to_dict()["verdict"]["status"] == status
    assert ("Status ok" in result._repr_html_()) == (status == "ok")


def test_the_root_cause_comes_first_whatever_was_raised_first():
    judged = verdict(warned("direct_weaker", "unmatched", "drift", "stuck_detector"))
    assert [each.code for each in judged.alarms] == ["stuck_detector", "drift", "unmatched"]
    assert [each.code for each in judged.caveats] == ["direct_weaker"]
    assert judged.headline == "The estimate is void: a detector is stuck."
    assert "unrelated" in verdict(warned("drift", "uncorrelated")).headline


def test_the_advice_names_only_an_estimate_that_exists():
    bare = estimate(GOOD)
    since = replace(bare, since_change=estimate(GOOD, method="anytime"))
    assert "mean fidelity" in verdict(warned("drift")).advice
    assert "since the change" in verdict(warned("drift", result=since)).advice
    assert "windows" in verdict(warned("drift", result=bare)).advice
    assert "windows" not in verdict(warned("drift", "unsteady", result=bare)).advice
    assert "since" not in verdict(warned("drift", "stuck_detector")).advice
    void_since = replace(bare, since_change=warned("wrong_target", result=bare))
    assert verdict(warned("drift", result=void_since)).claims == ()


def test_no_interval_of_a_void_result_can_be_copied_out():
    assert len(re.findall(INTERVAL, warned()._repr_html_())) == 5
    shown = warned("stuck_detector")._repr_html_()
    assert re.findall(INTERVAL, shown) == []
    assert "confidence" not in shown
    assert "&lt;stuck_detector&gt;" in shown


def test_a_contradicted_prediction_goes_and_the_measurement_comes_first():
    found = findings(warned("kept_mismatch"))
    measured, state = found.tables
    assert (measured.name, state.name) == ("measured", "state")
    assert [(bool(re.match(INTERVAL, row[2])), row[4]) for row in state.rows] == [
        (True, "void")
    ] * 4
    labels = {label for label, _ in found.facts}
    assert "Hashing yield" in labels
    assert labels.isdisjoint(PREDICTIONS)


def test_all_that_is_predicted_says_so():
    found = findings(warned())
    facts = dict(found.facts)
    assert all("predicted" in f"{label} {facts[label]}".lower() for label in PREDICTIONS)
    assert found.tables[0].header[3] == "predicted distilled"
    assert found.verdict.claim("distilled").label == "Predicted distilled fidelity"


@pytest.mark.parametrize(
    ("threshold", "mood", "headline"),
    [
        (None, "good", "Fidelity is above 1/2."),
        (0.85, "good", "Fidelity is at least 0.85."),
        (0.88, "unsure", "Too few trials to show that fidelity is at least 0.88."),
        (0.92, "bad", "Fidelity is below 0.92."),
    ],
)
def test_a_threshold_is_met_missed_or_open(threshold, mood, headline):
    judged = verdict(estimate(GOOD), threshold=threshold)
    assert (judged.mood, judged.headline) == (mood, headline)


@pytest.mark.parametrize("counts", [Counts(), Counts(both=2, neither=1)])
def test_only_a_run_that_goes_on_says_yet(counts):
    assert "yet" in verdict(estimate(counts), running=True).headline
    assert "yet" not in verdict(estimate(counts)).headline


def test_a_partial_state_shows_its_correlation_and_what_to_add():
    found = findings(estimate(Histogram.of_direct(zz=(900, 100))))
    assert found.verdict.headline == "These circuits fix only a part of the state."
    assert found.verdict.lead.value is None
    assert found.verdict.lead.high < 0.95
    (table,) = [each for each in found.tables if each.name == "correlations"]
    assert [row[:2] for row in table.rows] == [("ZZ", "0.8000"), ("XX", "-"), ("-YY", "-")]


def test_a_misspelt_part_raises():
    with pytest.raises(InputError, match="'window'"):
        verdict(estimate(GOOD)).holds("window")


def test_the_manual_lists_every_code_that_the_source_raises():
    root = Path(__file__).resolve().parents[2]
    sources = [
        f
        for p in ("estimator", "storage", "acquisition", "drivers")
        for f in root.glob(f"{p}/**/*.py")
    ]
    codes = {c for f in sources for c in re.findall(r'\bcode="(\w+)"', f.read_text("utf-8"))}
    section = (
        (root / "docs/reference/alarms.md").read_text("utf-8").split("## Alarms")[1].split("## ")[0]
    )
    listed = re.findall(r"^\| `(\w+)` \|", section, re.M)
    assert {"drift", "optional_stopping"} <= codes <= set(RULES) == set(listed)
