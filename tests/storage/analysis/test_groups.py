"""Cuts and groups by a column, and the cut-offs, from Python and the command line."""

import csv
import json
from pathlib import Path

import h5py
import numpy as np
import pandas as pd
import pytest
from any_circuit import werner, werner_rows
from commands import call, call_json
from runs import local_channel, make_run
from varying import LOPSIDED, Trials, as_table, codes, memory, truth_of

from distimator.acquisition import Recorder
from distimator.core import InputError
from distimator.estimator import Noise, verdict
from distimator.monitor import describe
from distimator.storage import RunFile, Selection, analyze, analyze_windows, compare, export

NODE = {"t2_s": 0.5, "wait_s": [{"column": "attempts", "scale": 2e-4}] * 2 + [0]}
MEMORY = {"alice": NODE, "bob": NODE}
NUMBERS = ("histogram", "q", "q_low", "q_high", "distilled", "measured", "average", "method")


def numbers(result):
    return [getattr(result, name) for name in NUMBERS]


def cut(source, *where, **options):
    return analyze(source, selection=Selection(where=where), **options)


@pytest.fixture(scope="module")
def night(tmp_path_factory):
    path = tmp_path_factory.mktemp("groups") / "night.h5"
    source = {"q": LOPSIDED, "noise": MEMORY, "draws": {"attempts": "geometric:300"}}
    make_run(path, 20_000, run={"noise": Noise.from_dict(MEMORY)}, heralds=["psi+"], **source)
    return path


@pytest.fixture(scope="module")
def grouped(night):
    return analyze(night, by="attempts:10,100,400")


def test_each_group_is_the_cut_that_its_name_gives(night, grouped):
    names = ["attempts<10", "10<=attempts<100", "100<=attempts<400", "attempts>=400"]
    assert [each.group for each in grouped.groups] == names
    attempts = RunFile(night).to_pandas()["alice_attempts"]
    by_hand = np.histogram(attempts, [0, 10, 100, 400, np.inf])[0]
    assert [each.triplets for each in grouped.groups] == by_hand.tolist()
    assert [each.share for each in grouped.groups] == pytest.approx(by_hand / 20_000)
    for group in grouped.groups[1:]:
        assert numbers(group) == numbers(cut(night, group.group))
        assert group.q_low[0] < LOPSIDED[0] < group.q_high[0]
    assert numbers(grouped) == numbers(analyze(night))


def test_the_cut_offs_share_delta_and_predict_the_kept_pair_of_their_own_waits(night, grouped):
    attempts = RunFile(night).to_pandas()["alice_attempts"].to_numpy(float)
    assert [each.below for each in grouped.cutoffs] == [10, 100, 400]
    assert [each.below for each in analyze(night, by="attempts:0,9").cutoffs] == [9]
    for each in grouped.cutoffs:
        alone = cut(night, f"attempts<{each.below}", delta=0.01 / 3)
        assert (each.fidelity.low, each.fidelity.high) == (alone.q_low[0], alone.q_high[0])
        waits = 2e-4 * attempts[attempts < each.below]
        assert each.share == len(waits) / 20_000
        kept = truth_of("double-zx", LOPSIDED, MEMORY, waits).kept[0]
        assert each.distilled.low < kept < each.distilled.high


def test_the_cut_off_that_looks_best_is_still_covered():
    rng, misses, narrowed = np.random.default_rng(0), 0, 0
    for _ in range(8):
        table = werner_rows([0.85] * 3000, rng) | {"k": rng.integers(0, 60, 3000)}
        cutoffs = analyze(table, by="k:0,3,10,30,60", delta=0.2).cutoffs
        best = max((each.fidelity for each in cutoffs), key=lambda each: each.value)
        misses += not best.low < 0.85 < best.high
        narrowed += best.value - 0.85 > 0.1 * (best.value - best.low)
    assert (misses <= 1, narrowed > 4) == (True, True)


@pytest.mark.parametrize("suffix", [".csv", ".json", ".nc"])
def test_an_export_can_be_cut_and_corrected_as_its_run(suffix, night, grouped, tmp_path):
    export(night, path := tmp_path / f"night{suffix}")
    settings = {"noise": Noise.from_dict(MEMORY)} if suffix == ".csv" else {}
    result = cut(path, "10<=attempts<100", **settings)
    assert (result.q_low, result.warnings) == (grouped.groups[1].q_low, ())


def test_a_saved_result_with_waits_gives_its_numbers_again(night, tmp_path):
    result = analyze(night)
    (path := tmp_path / "saved.json").write_text(json.dumps(result.to_dict()))
    assert numbers(analyze(path)) == numbers(result)
    for other in (memory(), {}):
        with pytest.raises(InputError, match="analyze the rows again"):
            analyze(path, noise=Noise.from_dict(other))


def test_a_saved_result_says_that_its_groups_are_left_out(grouped):
    assert "saved groups" in analyze(grouped.to_dict()).origin.ignored[0]


def test_every_line_describes_the_same_distillation():
    rng, names = np.random.default_rng(5), ["single-z", "single-x", "single-y"]
    rows = Trials(names, LOPSIDED, {}, waits=range(6)).rows(6000, rng)
    result = analyze(as_table(rows), by="wait:0,1,2,4,6")
    alone = {cut(as_table(rows), each.group).distilled.circuit for each in result.groups}
    assert len(alone) > 1
    described = {each.distilled.circuit for each in (result, *result.groups)}
    assert described == {each.circuit for each in result.cutoffs} == {result.distilled.circuit}
    assert f"The kept pair is that of {result.distilled.circuit}." in describe(result)


def test_a_cut_off_with_only_a_mean_is_bounded_over_all_of_its_trials():
    rng, fidelities = np.random.default_rng(6), np.repeat([0.95, 0.6], 20_000)
    table = werner_rows(fidelities, rng) | {"k": np.arange(40_000) % 21}
    result = analyze(table, by="k:0,1")
    (cutoff,) = result.cutoffs
    assert (cutoff.trials, cutoff.claim) == (1905, "average")
    assert cutoff.fidelity.low < fidelities[::21].mean() < result.groups[0].average.low
    assert "mean fidelity of 1,000" in describe(result)


def test_a_cut_by_herald_does_without_the_chances_of_circuits_of_several_sizes():
    make_run("mix.h5", 6000, heralds=["psi+", "psi-"], circuits="single-z:2,direct:1,double-zx:1")
    for result in (cut("mix.h5", "herald=psi+"), analyze("mix.h5", by="herald").groups[0]):
        assert "circuits_differ" not in codes(result)


def test_a_column_of_text_is_said_to_be_left_out():
    table = werner_rows([0.9] * 4, np.random.default_rng(0)) | {"detector": ["D1", "D2"] * 2}
    with pytest.raises(InputError, match=r"column 'detector'.* only columns of numbers"):
        analyze(table, by="detector")


def test_a_thousands_mark_among_whole_numbers_is_no_decimal_comma():
    table = werner_rows([0.9] * 4, np.random.default_rng(0))
    table |= {"tries": ["12", "7", "1,234", "310"], "kelvin": ["4,213", "4,198", "4,205", "4,201"]}
    pd.DataFrame(table).to_csv("run.csv", sep="\t", index=False)
    assert (cut("run.csv", "tries>1000").triplets, cut("run.csv", "kelvin<5").triplets) == (1, 4)


def test_windows_keep_the_cut_and_their_own_waits(night):
    selection = Selection(where=["attempts<300"])
    windows = list(analyze_windows(night, 5000, selection=selection))
    assert sum(each.estimate.triplets for each in windows) == cut(night, "attempts<300").triplets
    for each in windows:
        ids = Selection(where=selection.where, ids=(each.first_id, each.last_id + 1))
        assert each.estimate.q == pytest.approx(analyze(night, selection=ids).q)


def test_a_scanned_axis_of_another_program_is_found_and_then_told_apart(tmp_path):
    rng = np.random.default_rng(1)
    axis = rng.choice([1e-6, 5e-3], 10_000)
    with h5py.File(path := tmp_path / "scan.h5", "w") as file:
        file["datasets/scan.points.axis_0"] = axis
        for name, bits in werner_rows(np.where(axis < 1e-3, 0.97, 0.55), rng).items():
            file[f"datasets/scan.points.channel_{name}"] = bits.astype("i1")
    (warning,) = call_json("analyze", path)["warnings"]
    assert warning["code"] == "depends_on_column"
    assert "--by axis_0." in warning["message"]
    result = call_json("analyze", path, "--by", "axis_0")
    assert not result["warnings"]
    assert [each["group"] for each in result["groups"]] == ["axis_0=1e-06", "axis_0=0.005"]
    for group, truth in zip(result["groups"], (0.97, 0.55), strict=True):
        assert group["q_low"][0] < truth < group["q_high"][0]


def test_two_heralds_are_grouped_and_compared_by_the_states_that_they_announce():
    rng = np.random.default_rng(2)
    sources = [(0.9, 0b101010), (0.8, 0b111111)]
    parts = [Trials(["double-zx"], werner(f), {}, frames=[h]).rows(5000, rng) for f, h in sources]
    table = pd.DataFrame(as_table(*parts)).drop(columns=["id", "wait"])
    table = table.sample(frac=1, random_state=0)
    assert "depends_on_column" in codes(analyze(table))
    plus, minus = analyze(table, by="herald").groups
    assert (plus.group, minus.group) == ("herald=psi+", "herald=psi-")
    assert numbers(minus) == numbers(cut(table, "herald=psi-"))
    assert verdict(plus).conditions == ()
    found = compare(table, by="herald")
    assert found.low < -0.1 < found.high < -0.05


def test_two_runs_are_compared_group_by_group():
    rng, tables = np.random.default_rng(3), []
    for worse in (0.9, 0.7):
        far = rng.integers(0, 2, 6000)
        tables.append(werner_rows(np.where(far, worse, 0.9), rng) | {"far": far})
    near, far = compare(*tables, by="far").groups
    assert (near.group, near.low < 0 < near.high) == ("far=0", True)
    assert (far.group, far.low < -0.2 < far.high < -0.1) == ("far=1", True)


def test_segments_are_groups_too():
    with Recorder(local_channel(rate=1e5), "run.h5", paused=True) as recorder:
        blocks = {name: recorder.take_block(500, name) for name in ("cold", "warm")}
    groups = analyze("run.h5", by="segment").groups
    assert {each.group: each.q_low for each in groups} == {n: b.q_low for n, b in blocks.items()}


@pytest.mark.parametrize(
    ("where", "rows"),
    [
        ("k<2", 2),
        ("k <= 2", 3),
        ("2>k", 2),
        ("k!=1", 4),
        ("k=nan", 1),
        ("0<k<=3 and k!=2", 2),
        ("k>=1e0", 4),
        ("big=9007199254740993", 1),
        ("id>=4", 2),
    ],
)
def test_a_cut_keeps_the_rows_that_it_says(where, rows):
    table = werner_rows([0.9] * 6, np.random.default_rng(0))
    table |= {"k": [0, 1, 2, 3, 4, np.nan], "big": 2**53 + np.arange(6)}
    result = cut(table, where)
    assert (result.triplets, result.to_dict()["selection"]["where"]) == (rows, [where])


@pytest.mark.parametrize(
    ("option", "value", "complaint"),
    [
        ("--where", "atempts<3", "did you mean attempts"),
        ("--where", "alice_z=1", "would bias the estimate"),
        ("--where", "__import__('os').getpid()>0", "compares one column with a number"),
        ("--where", "attempts<3 or attempts>9", "compares one column with a number"),
        ("--where", "herald<psi+", "a herald can only be"),
        ("--where", "segment=a", "name them with --segment"),
        ("--rounds", "2", "rounds need one set of noise settings"),
        ("--by", "attempts", "more than 100 values, so give --by some edges"),
        ("--by", "attempts:5,3", "rising edges"),
        ("--by", "attempts:" + ",".join(map(str, range(40))), "at most 33 edges"),
        ("--by", "bob_x", "would bias the estimate"),
    ],
)
def test_a_bad_cut_or_grouping_is_refused_with_its_cause(option, value, complaint, night):
    done = call("analyze", night, option, value)
    assert (done.code, done.out) == (2, "")
    assert complaint in done.err


def test_the_command_prints_both_tables_and_writes_a_line_for_each_group(night, grouped):
    done = call("analyze", night, "--by", grouped.by, "--where", "id>=0", "--csv", "groups.csv")
    for text in ("Cuts: id>=0", "Groups by attempts:", "100<=attempts<400", "Cut-offs:"):
        assert text in done.out
    assert f"{grouped.cutoffs[0].share:.1%}" in done.out
    with Path("groups.csv").open(encoding="utf-8") as stream:
        sizes = {row["source"]: int(row["triplets"]) for row in csv.DictReader(stream)}
    assert sizes.items() >= {each.group: each.triplets for each in grouped.groups}.items()


def test_a_cut_cannot_hide_a_stuck_detector():
    rng = np.random.default_rng(4)
    table = werner_rows([0.8] * 8000, rng) | {"k": rng.integers(0, 50, 8000)}
    for name in ("alice_z", "bob_z"):
        table[name][3000:3400] = 0
    assert verdict(cut(table, "k<1")).status == verdict(analyze(table)).status == "void"
