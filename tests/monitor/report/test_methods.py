"""The sentence and the paragraph for a paper, from gathered evidence and without any drawing."""

import importlib.metadata
import re
from dataclasses import replace

import numpy as np
import pytest
from any_circuit import Mix, werner_rows
from sampled import GOOD, POOR, commit, joined, recording, sampled, written
from tagging import recording as public_recording

from distimator.estimator import Alarm, Losses, Noise, in_words, verdict
from distimator.estimator.results.alarms import RULES
from distimator.monitor.report import evidence, gather
from distimator.monitor.report.methods import lead_sentence, methods_paragraph
from distimator.storage import Selection, analyze, pool

COUNTS = {"both": 7108, "z_only": 452, "x_only": 1590, "neither": 850}
XYZ = {"xx": (930, 70), "yy": (70, 930), "zz": (900, 100)}
SHOTS = {"counts": [[9900, 100], [100, 9900]]}
MEMORY = {"t1_s": 30, "t2_s": 5, "wait_s": [{"column": "attempts", "scale": 2e-4}, 0, 0]}
CZ = {"pairs": 2, "alice": "CZ 0 1\nMX 1"}


@pytest.fixture(autouse=True)
def _no_history(monkeypatch):
    """Only the figures need the second pass over the trials."""
    monkeypatch.setattr(evidence, "read_history", lambda *_, **__: None)


class Paper:
    """Both texts of one result. Whatever it is, they must be fit to print."""

    def __init__(self, gathered):
        self.evidence, self.result = gathered, gathered.result
        self.sentence, self.text = lead_sentence(gathered), methods_paragraph(gathered)
        assert len(self.text.split()) < 300
        assert self.text.endswith("state estimator”, arXiv:2505.24280.")
        assert not re.search(r"\. ", self.sentence.replace("et al. ", ""))
        for text in (self.sentence, self.text):
            assert text.isprintable()
            assert not re.search(r"`|--|triplet|None|\bnan\b|  ", text)
            assert [code for code in RULES if "_" in code and code in text] == []

    def says(self, *facts):
        assert [fact for fact in facts if fact not in self.text] == [], self.text

    def omits(self, *facts):
        assert [fact for fact in facts if fact in self.text] == [], self.text

    def quotes(self, name):
        """Both give the leading claim's value, and its interval rounded outwards."""
        claim = verdict(self.result).lead
        assert claim.name == name
        for text in (self.sentence, self.text):
            found = re.search(r"(?:as (\S+), )?within \[(\S+), (\S+)\] at", text)
            assert (found[1] and float(found[1])) == pytest.approx(claim.value, abs=5e-5)
            assert 0 <= claim.low - float(found[2]) < 1e-4
            assert 0 <= float(found[3]) - claim.high < 1e-4


def paper(source=None, direct=None, **options):
    return Paper(gather(source, options, direct or {}, windows=1, advance=lambda _: None))


def rows(shares, trials=3000, state=GOOD, **more):
    return Mix(shares, state, **more).rows(trials, np.random.default_rng(0))


def with_attempts(size=2000):
    rng = np.random.default_rng(0)
    return werner_rows(np.full(size, 0.9), rng) | {"attempts": rng.integers(0, 100, size)}


def recorded(path, stop, **settings):
    """A simulated run of 2,000 trials, which ended by the one limit in ``stop``."""
    with recording(path, **settings) as writer:
        writer.add_event("start", stop=stop)
        writer.add_triplets(sampled(2000))
        commit(writer, ended=next(iter(stop)), fixed_size="triplets" in stop)
    return path


def test_a_plain_simulated_run(tmp_path):
    plain = paper(recorded(tmp_path / "run.h5", {"triplets": 2000}, delta=0.05))
    plain.quotes("state")
    assert plain.sentence.startswith("In 2,000 simulated trials on 6,000 pairs, the fidelity of")
    assert re.search(r"input pairs to the Bell state Φ\+ was .* 95% confidence\.$", plain.sentence)
    plain.says(
        *("2,000 simulated trials", "double-selection distillation with ZZ and XX parity checks"),
        *("set to stop at 2,000 trials.", "made no cuts", "No record was unmatched or lost"),
        *("raised no alarm", "No noise was corrected", "valid only if the size or duration"),
        *("ZZ, XX and YY correlations are assumed", "decay of a waiting pair", "its own bounds"),
        *(f"distimator {importlib.metadata.version('distimator')},", "M. Hajdušek"),
    )
    plain.omits("Hoeffding", "void", "only if no", "declared", "herald", "memory's", "the report")


def test_counts_claim_no_test_and_no_rule_that_they_never_had():
    counts = paper(COUNTS, target="phi+")
    counts.quotes("state")
    counts.says("10,000 trials on 30,000 pairs", "No stopping rule was recorded")
    counts.says("cannot show drift", "Losses before the data were saved are unknown")
    counts.omits("simulated", "raised no alarm", "No record was unmatched")


def test_direct_counts_are_no_distillation_and_no_gate_is_corrected_in_them():
    noise = Noise(alice={"gate_error": 0.01, "readout_x": [0.9, 0.9]})
    direct = paper(direct=XYZ | {"xx": (70, 930), "yy": (930, 70)}, target="phi-", noise=noise)
    direct.quotes("state")
    assert "3,000 trials on 3,000 pairs, the fidelity of the pairs to the Bell state Φ−" in (
        direct.sentence
    )
    direct.says("single pairs in ZZ, XX and YY", "No noise was corrected")
    assert not re.search(
        "distill|input|sign|waiting", direct.text.partition("The analysis used")[0]
    )


def test_counts_beside_a_run_are_counted_apart_and_bring_their_condition():
    both = paper(sampled(2000).columns(), {"xx": (900, 100)})
    assert "6,000 pairs and 1,000 separate direct measurements" in both.sentence
    assert both.sentence.endswith("only if the source was the same for every circuit.")
    both.says("only if the source was the same", "The ZZ and YY correlations are assumed")


def test_a_mix_gives_each_kind_of_circuit_and_only_chances_that_fit():
    shares = {"double-zx": 6, "double-zx+z": 1, "direct-z": 1, "direct-x": 1, "direct-y": 1}
    table = rows(shares)
    mix, ran = paper(table, circuits=shares), analyze(table).circuits
    measured = ran["double-zx+z"]
    distilled = ran["double-zx"] + measured
    mix.says(
        f"({distilled:,} trials; probability 0.7; output pair, if kept, read out in {measured})"
    )
    mix.says(f"and YY ({3000 - distilled} trials; probability 0.3)", "declared to be drawn")
    mix.omits("correlations are assumed")
    wrong = paper(table, circuits=shares | {"double-zx": 1})
    wrong.says("did not fit their declared probabilities")
    wrong.omits("; probability", "drawn at random")


def test_after_a_drift_the_mean_leads_with_its_own_bound():
    drift = paper(joined(sampled(2000), sampled(2500, POOR, start=2000)))
    drift.quotes("average")
    assert "the mean fidelity" in drift.sentence
    assert "over 4,000 of the trials, taking the source as steady within each" in drift.sentence
    drift.says("all the trials is void, because the source changed", "whenever the run is stopped")
    drift.omits("unchanging", "raised no alarm", f"{drift.result.q[0]:.4f}")


def test_a_stuck_detector_leaves_no_number(tmp_path):
    columns = sampled(1500).columns()
    columns["bob_z"][500:] = 0
    stuck = paper(written(tmp_path / "stuck.h5", columns))
    assert stuck.sentence == (
        "No fidelity can be quoted from these simulated data, because a detector is stuck."
    )
    stuck.says(stuck.sentence, "1,500 simulated trials")
    stuck.omits("[", "confidence", "The interval", "raised no alarm")


@pytest.mark.parametrize(
    ("cells", "method", "why"),
    [
        ((0, 0, 0, 0), "exact", "there are no trials"),
        ((0, 900, 0, 0), "exact", "no physical state fits"),
        ((3, 1, 1, 1), "paper", "the bound of Casapao et al. fails"),
    ],
)
def test_without_an_estimate_the_sentence_says_why(cells, method, why):
    nothing = paper(dict(zip(COUNTS, cells, strict=True)), method=method)
    assert nothing.sentence.startswith(f"No fidelity can be quoted from these data, because {why}")
    assert not re.search(r"\d", nothing.sentence)


@pytest.mark.parametrize(
    ("node", "errors", "facts"),
    [
        ({"readout_z": SHOTS}, "readout", ["one calibration, whose uncertainty is included"]),
        ({"readout_z": [0.92, 0.92]}, "readout", ["is not included", "larger than the error bar"]),
        (
            {"readout_x": SHOTS, "gate_error": 0.001},
            "readout and gate",
            ["only partly included", "taken to be Pauli errors"],
        ),
        ({"cnot_depolarizing": [0.01, 0.02]}, "gate", ["is included", "depolarizing errors"]),
    ],
)
def test_a_correction_says_what_was_undone_and_whether_its_doubt_counts(node, errors, facts):
    corrected = paper(COUNTS, noise=Noise(alice=node))
    assert f"(corrected for {errors} errors)" in corrected.sentence
    corrected.says(*facts)


def test_waits_cuts_and_groups_by_a_column():
    noise = Noise(alice=MEMORY)
    cut = paper(with_attempts(), noise=noise, where="attempts<80", by="attempts:0,40,80")
    assert f"In {np.sum(with_attempts()['attempts'] < 80):,} selected trials" in cut.sentence
    assert "(corrected for memory errors; before the memory's noise)" in cut.sentence
    cut.says("each trial's recorded waits", "unpolarised", "selected by “attempts<80”")
    cut.says("fixed before the readout", "2 groups by “attempts”")
    cut.omits("made no cuts", "decay of a waiting pair")


def test_only_the_calibrations_within_a_cut_are_counted():
    entry = {"alice": {"readout_z": SHOTS}}
    later = [{"from_id": 500 * k, "bob": {"readout_z": [0.99, 1 - k / 1000]}} for k in (1, 2, 3)]
    noise, columns = Noise.from_dict([entry, *later]), sampled(2000).columns()
    cut = paper(columns, noise=noise, selection=Selection(ids=(100, 1400)))
    cut.says("used 3 calibrations", "trial ids from 100 to below 1,400")


def test_a_segment_with_exclusions_and_losses(tmp_path):
    with recording(path := tmp_path / "run.h5", simulated=False) as writer:
        for name, size in (("cold", 200), ("warm-up", 30), ("hot\x1b\n", 300)):
            writer.add_event("segment", name=name, excluded=name == "warm-up")
            writer.add_triplets(sampled(size, start=writer.stored))
        losses = {"alice": Losses(unmatched=4, lost=2), "bob": Losses(unmatched=3, duplicate=9)}
        commit(writer, ended="stopped", losses=losses)
    cut = paper(path, selection=Selection(segments="hot\x1b\n"))
    cut.says(
        r"from 530 stored trials by the segment “hot\x1b\n”", "30 trials as paused or excluded"
    )
    cut.says("7 of the nodes' records were unmatched, and 2 lost", "was not fixed in advance")
    cut.says("valid whenever the run is stopped")
    cut.omits("simulated", "raised no alarm")


def test_epl_leads_with_the_measured_kept_pair_corrected_for_its_readout_alone():
    table = rows({f"single-z+{basis}": 1 for basis in "zxy"}, state=(0.05, 0.05, 0.88, 0.02))
    table["circuit"] = np.char.replace(table["circuit"], "single-z", "epl")  # the same gates
    noise = Noise(alice={"gate_error": 0.001, "memory_dephasing": [0.01, 0.01, 0]})
    epl = paper(table, noise=noise, target="psi+", circuits="epl+")
    epl.quotes("measured_kept")
    assert "distilled pairs to the Bell state Ψ+ (after the memory's noise)" in epl.sentence
    assert f"measurement of {epl.result.measured.kept.trials:,} kept pairs" in epl.sentence
    epl.says("(EPL)", "bases drawn at random as declared", "the readout was taken as perfect")
    epl.omits("corrected for gate", "Bell-diagonal")


def test_an_own_circuit_is_named_and_its_partial_state_has_no_point_value():
    table = {"alice_z": [0, 0, 1, 1], "bob_z": [0, 1, 0, 1], "count": [425, 75, 75, 425]}
    own = paper(table, circuit="cz", define={"cz": CZ})
    own.quotes("state")
    own.says("the custom circuit “cz” on 2 pairs", "lay within", "ZZ × XX = 0.70")
    own.omits("estimated as")


def test_heralds_are_mentioned():
    assert "herald undone" in paper(rows({"double-zx": 1}, 300, frames=(0, 2))).sentence


def test_real_ions_give_their_phase_and_the_photons_give_nothing():
    ions = paper(public_recording("ions-tomography.csv"))
    ions.quotes("state")
    ions.says("9 Pauli settings", "leaving out the 3,600 trials in unequal bases")
    ions.says("a phase of -0.08 [", "predicted fidelity of 0.9406 [")
    photons = paper(public_recording("photons-tomography.csv"), target="psi+")
    photons.says("No fidelity can be quoted from these data, because the settings of tomography")
    photons.omits("phase", "[")


def test_only_the_state_by_method_paper_is_credited_to_the_paper():
    table = rows({"double-zx": 8, "direct-z": 1, "direct-x": 1, "direct-y": 1})
    published = paper(table, method="paper")
    assert f"from {published.result.counts.triplets:,} double-selection" in published.sentence
    published.says("the Hoeffding bound of Casapao et al., valid only if", "implements")
    published.omits("own bounds", "martingale")
    failed = paper(dict(zip(COUNTS, (3, 1, 1, 1), strict=True)), XYZ, method="paper")
    failed.quotes("measured_input")
    failed.says("from 3,000 directly measured pairs alone", "99% confidence", "own bounds")
    failed.omits("Hoeffding")


def test_a_run_that_stops_on_its_bound_says_so(tmp_path):
    watched = paper(recorded(tmp_path / "run.h5", {"precision": 0.05}))
    watched.says("trace distance reaches 0.05; its final size was not fixed", "valid whenever")


def test_a_saved_pool_speaks_for_all_its_runs(tmp_path):
    files = [written(tmp_path / f"{k}.h5", sampled(600, start=k).columns()) for k in (0, 1)]
    noise = Noise(bob={"readout_z": SHOTS})
    runs = [analyze(files[0]), analyze(files[1], noise=noise, selection=Selection(ids=(101, None)))]
    pooled = paper(pool(runs).to_dict())
    pooled.quotes("state")
    pooled.says("1,100 selected simulated trials on 3,300 pairs, pooled from 2 runs")
    pooled.omits("own stopping rule")
    pooled.says("cut in different ways", "corrected for readout errors", "2 calibrations")


def test_the_mean_of_pooled_counts_is_not_said_to_hold_at_any_stop():
    runs = [analyze(COUNTS), analyze(COUNTS | {"both": 5000}, method="anytime")]
    pooled = paper(pool(runs).to_dict())
    pooled.quotes("average")
    pooled.says("because the runs differ", "each run's own stopping rule")
    pooled.omits("whenever")


@pytest.fixture(scope="module")
def crowded():
    """Nine long-named circuits beside ours, many cuts, and every kind of correction."""
    own = {f"{'n' * 39}{k}": CZ for k in range(9)}
    table = rows({"double-zx": 6, "single-x+z": 1, "direct-z": 1, "direct-x": 1}, frames=(0, 2))
    table["circuit"] = table["circuit"].astype(object)
    single = np.flatnonzero(table["circuit"] == "direct-z")[::4]
    table["circuit"][single] = np.resize([*own], len(single))
    table |= {"attempts": np.arange(3000) % 97, "excluded": np.arange(3000) >= 2900}
    node = MEMORY | {"readout_z": SHOTS, "gate_error": 0.001}
    options = {
        "define": own,
        "noise": Noise.from_dict([{"alice": node}, {"from_id": 1500, "bob": node}]),
        "where": [" and ".join(["attempts < 200"] * 9), *(f"attempts != {k}" for k in range(20))],
        "selection": Selection(ids=(3, 2990)),
    }
    result = analyze(table, **options)
    origin = replace(
        result.origin, simulated=True, accidental_share=0.01, losses={"bob": Losses(lost=9)}
    )
    return evidence.ReportEvidence(
        result=replace(result, origin=origin, by="attempts"),
        history=None,
        files=(),
        logbook=None,
        stored=3000,
    )


def with_alarms(gathered, codes):
    raised = tuple(Alarm(code=code, message="") for code in codes)
    return replace(gathered, result=replace(gathered.result, warnings=raised, notes=()))


def test_long_lists_are_counted_and_never_clipped(crowded):
    many = Paper(with_alarms(crowded, []))
    named = len(re.findall("custom circuit|distillation with|direct measurements", many.text))
    assert named + int(re.search(r"(\d+) (?:more )?circuit types", many.text)[1]) == 12
    named = many.text.count("“attempts != ") + many.text.count("trial ids")
    assert named + int(re.search(r"(\d+) (?:more )?cuts listed", many.text)[1]) == 22
    many.omits("attempts < 200")


@pytest.mark.parametrize(
    ("fault", "lead"), [(None, "state"), ("drift", "average"), ("wrong_target", "measured_input")]
)
def test_every_condition_at_once_is_spelled_out_or_counted(crowded, fault, lead):
    harmless = [code for code, rule in RULES.items() if not (rule.voids or rule.lead)]
    codes = [code for code in harmless if not (fault and RULES[code].needs_steady)]
    worst = Paper(with_alarms(crowded, [*codes, *filter(None, [fault])]))
    worst.quotes(lead)
    conditions = {in_words([code]) for code in verdict(worst.result).lead.conditions}
    assert len(conditions) >= 7
    assert all(each in worst.sentence for each in conditions)
    counted = re.search(r"(\d+) (?:more )?conditions? listed in the report", worst.text)
    spelled = sum(each in worst.text for each in conditions)
    assert spelled >= 1
    assert spelled + (int(counted[1]) if counted else 0) == len(conditions)
    worst.says("simulated", "2 calibrations", "cuts listed in the report")
    assert "fixed before the readout" in worst.text or "Further caveats are listed" in worst.text
