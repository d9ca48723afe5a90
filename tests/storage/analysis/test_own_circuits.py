"""Analysis and export with a lab's own circuits, and with only the trials that passed."""

import contextlib
import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from commands import call, call_json
from lab_circuits import OWN, stim_mix, stim_rows
from sampled import commit

from distimator.core import InputError, trial_layout
from distimator.estimator import Catalogue, Histogram, Triplets, estimate, verdict
from distimator.storage import (
    Header,
    Progress,
    RunWriter,
    Selection,
    Timeline,
    analyze,
    analyze_many,
    analyze_windows,
    compare,
    export,
    pool,
    read_triplets,
    run_columns,
)

Q = (0.88, 0.02, 0.05, 0.05)
PSI_PLUS, PSI_MINUS = 682, 1023  # for all five pairs
DOUBLE = "CX 0 1 2 1\nM 1\nMX 2"
EPL = {"pairs": 2, "alice": "CX 0 1\nM 1"}
RAW = {"raw": {"pairs": 3, "alice": "CX 0 1 0 2\nM 1 2", "keep": ["1010", "0101"]}}


def only(*names):
    return {name: OWN[name] for name in names}


def drawn(shares, trials=1500, define=OWN, **options):
    return pd.DataFrame(stim_mix(define, shares, Q, trials=trials, **options))


def run_file(path, table, define):
    catalogue = Catalogue.of(define)
    row, facts = catalogue.row_columns, {"settings": {}, "station": {}, "versions": {}}
    header = Header(
        run_id=path,
        created="2026-01-01T00:00:00",
        simulated=True,
        columns=run_columns(fixed=row),
        catalogue=catalogue,
        **facts,
    )
    table = table.assign(id=range(len(table)), circuit=table["circuit"].map(catalogue.number))
    columns = {
        name: np.asarray(table.get(name, [0] * len(table)), dtype)
        for name, dtype in trial_layout(row, row).items()
    }
    with contextlib.closing(RunWriter.create(Path(path), header, Progress(), {})) as writer:
        writer.add_triplets(Triplets.of(columns))
        commit(writer, ended="triplets", fixed_size=True)
    return path


def numbers(result):
    keys = ("q", "q_low", "distilled", "measured", "best_circuit", "histogram", "only_kept")
    return {key: result.to_dict()[key] for key in (*keys, "warnings")}


def test_a_table_its_run_file_their_exports_and_a_saved_result_agree():
    table = drawn({"four-pair": 3, "cz": 1}, frames=(0, 255))
    define = only("ms", "four-pair", "cz")
    Path("own.json").write_text(json.dumps(define))
    result = analyze(table, define="own.json")
    assert result.q_low[0] < Q[0] < result.q_high[0] < result.q_low[0] + 0.1
    assert (result.warnings, result.distilled.circuit) == ((), "four-pair")
    # An adapter may report a bit that the trial's circuit does not measure.
    run_file("run.h5", table.assign(bob_m2=table["bob_m2"] | (table["circuit"] == "cz")), define)
    for name in ("rows.csv", "rows.nc", "rows.json"):
        export("run.h5", name)
    Path("saved.json").write_text(json.dumps(call_json("analyze", "run.h5")))
    for name in ("run.h5", "rows.nc", "rows.json", "saved.json"):
        assert numbers(analyze(name)) == numbers(result), name
    assert call_json("analyze", "rows.csv", "--define", "own.json")["q"] == list(result.q)
    assert "--define" in call("analyze", "rows.csv").err

    # The file's own numbers come first, whatever the order of the definitions that are given.
    (rows,) = read_triplets("rows.nc", define=only("five-pair", "cz", "four-pair"))
    assert np.array_equal(rows["circuit"], table["circuit"].map(Catalogue.of(define).number))
    assert np.array_equal(rows["frame"], table["frame"])
    for name in ("run.h5", "rows.nc", "saved.json"):
        with pytest.raises(InputError, match=f"{name}: the name cz stands for two different"):
            analyze(name, define={"cz": OWN["ms"]})


def test_predict_may_name_a_circuit_that_only_the_file_defines_and_that_was_not_run():
    run_file("run.h5", drawn({"direct-z": 1, "direct-x": 1, "direct-y": 1}), only("ms"))
    result = analyze("run.h5", predict="ms", selection=Selection(ids=(0, 1000)))
    assert (result.distilled.circuit, result.measured.circuit) == ("ms", None)
    assert analyze(result.to_dict()).distilled == result.distilled
    assert "--define" in call("analyze", "run.h5", "--predict", "cz").err


def test_definitions_pool_by_name_in_any_order_and_never_under_one_name():
    first, second = (drawn({"cz": 2, "ms": 1}, 300, seed=seed) for seed in (1, 2))
    run_file("a.h5", first, only("cz", "ms"))
    run_file("b.h5", second, only("ms", "cz"))
    run_file("other.h5", second, {"cz": OWN["cz"] | {"alice": "CX 0 1\nM 1"}, "ms": OWN["ms"]})
    a, b, other = (each.estimate for each in analyze_many(["a.h5", "b.h5", "other.h5"]))
    both = pool([a, b])
    assert both.histogram == Histogram.of(**pd.concat([first, second]), define=OWN)
    assert analyze(both.to_dict()).products == both.products != {}
    for together in (lambda: pool([a, other]), lambda: compare(a, other)):
        with pytest.raises(InputError, match=r"a.h5 and other.h5 cannot be .* name cz stands"):
            together()


def test_five_pairs_are_cut_and_grouped_by_their_heralds():
    table = drawn({"five-pair": 1}, 200, frames=(PSI_PLUS, PSI_MINUS - 256))
    mixed, options = "psi-,psi-,psi-,psi-,psi+", {"define": only("five-pair")}
    (rows,) = read_triplets(table, where=f"herald={mixed}", **options)
    assert set(rows["frame"]) == {PSI_MINUS - 256}
    groups = analyze(table, by="herald", **options).groups
    assert [(each.group, each.triplets) for each in groups] == [
        ("herald=psi+", 200 - len(rows["id"])),
        (f"herald={mixed}", len(rows["id"])),
    ]
    timeline = Timeline(table, edges=[100], **options)
    timeline.read()
    assert timeline.between(0, 200).histogram == Histogram.of(**table, **options)
    with pytest.raises(InputError, match="alice_m2 is one of the bits"):
        analyze(table, where="alice_m2=1", **options)


@pytest.mark.parametrize("spelled", [lambda bits: bits, lambda bits: 1 - 2 * bits.astype(int)])
def test_bits_that_were_filled_in_after_a_failed_check_are_refused(spelled):
    table = drawn({"double-zx": 1}, define={"double-zx": {"pairs": 3, "alice": DOUBLE}})
    table = table.drop(columns=["circuit", "frame"])
    table.loc[table["alice_z"] != table["bob_z"], ["alice_x", "bob_x"]] = 1
    with pytest.raises(InputError, match=r"(?s)bits x of double-zx never vary.*run to its end"):
        analyze(spelled(table))


def successes(name, definition, passes, frames=(0,)):
    parts = []
    for seed, (basis, frame) in enumerate((basis, f) for basis in "zxy" for f in frames):
        bits, passed, _ = stim_rows(definition, Q, shots=600, kept=basis, frame=frame, seed=seed)
        part = pd.DataFrame(bits).assign(circuit=f"{name}+{basis}", frame=frame)
        parts.append(part[passed] if passes is None else part.query(passes))
    return pd.concat(parts).sample(frac=1, random_state=1).reset_index(drop=True)


@pytest.fixture(scope="module")
def epl():
    return successes("epl", EPL, "alice_z == 1 and bob_z == 1")


def without_checks(table):
    return table[["circuit", "frame", "alice_kept", "bob_kept"]]


def test_only_kept_gives_the_kept_pair_alone_however_the_trials_come(epl):
    expected = estimate(Histogram.of(**epl), only_kept=True).measured
    bare = without_checks(epl)
    bare.to_csv("bare.csv", index=False)
    for side in ("alice", "bob"):
        own = bare[["circuit", f"{side}_kept"]].rename(columns={f"{side}_kept": "kept"})
        own.to_csv(f"{side}.csv", index_label="id")
    counts = {
        name: (2 * rows["alice_kept"] + rows["bob_kept"]).map("{:02b}".format).value_counts()
        for name, rows in bare.groupby("circuit")
    }
    results = [
        *(
            analyze(source, only_kept=True)
            for source in (epl, bare, "bare.csv", ("alice.csv", "bob.csv"), bare.value_counts())
        ),
        analyze(counts, only_kept=True, bit_order=["alice_kept", "bob_kept"]),
        analyze(analyze(epl.value_counts()).to_dict(), only_kept=True),
    ]
    run_file("run.h5", epl, None)
    assert call("export", "run.h5", "--only-kept", "--out", "rows.nc").code == 0
    results += [analyze("rows.nc"), analyze(results[0].to_dict(), only_kept=False)]
    for result in results:
        assert (result.measured, result.q, result.warnings) == (expected, None, ())
        assert [claim.name for claim in verdict(result).claims] == ["measured_kept"]
    assert "--only-kept" in call("analyze", "bare.csv").err
    with pytest.raises(InputError, match="analyze the original data again"):
        analyze(analyze(epl).to_dict(), only_kept=True)


def test_the_parts_and_pools_of_only_kept_trials_give_no_input_fidelity(epl):
    table = epl.assign(attempts=np.arange(len(epl)) % 10)
    grouped = analyze(table, only_kept=True, by="attempts:0,5,10")
    windows = [each.estimate for each in analyze_windows(table, 250, only_kept=True)]
    cut = analyze(run_file("run.h5", epl, None), only_kept=True, selection=Selection(ids=(9, 300)))
    pooled = pool(windows)
    for result in (*grouped.groups, *windows, cut, pooled, analyze(pooled.to_dict())):
        assert [claim.name for claim in verdict(result).claims] == ["measured_kept"]
    assert [(each.fidelity, bool(each.measured_kept)) for each in grouped.cutoffs] == [
        (None, True)
    ] * 2
    with pytest.raises(InputError, match="no fidelity to compare"):
        compare(*windows[:2])


@pytest.mark.parametrize(
    ("name", "passes", "frames", "target"),
    [
        ("ms", None, (0, 6, 13), "psi+"),
        ("four-pair", None, (0, 27, 255), "phi-"),
        ("raw", "alice_z == bob_z != alice_x == bob_x", (0,), "phi+"),
    ],
)
def test_checks_that_are_left_out_give_what_the_true_ones_do(name, passes, frames, target):
    define = {name: (OWN | RAW)[name]}
    table = successes(name, define[name], passes, frames)
    shift = ("phi+", "phi-", "psi+").index(target) * (4 ** define[name]["pairs"] - 1) // 3
    table["frame"] ^= shift  # Heralds are relative to the target.
    whole, bare = (
        analyze(each, define=define, only_kept=True, target=target)
        for each in (table, without_checks(table))
    )
    assert (bare.measured, bare.warnings) == (whole.measured, ())
    assert bare.measured.kept.q[0] > 0.75


def test_only_kept_is_refused_for_trials_that_cannot_all_have_passed(epl):
    run_file("run.h5", drawn({"cz+z": 1}, 200), only("cz"))
    for command in (["analyze"], ["analyze", "--ids", "0:1"], ["export"]):
        assert "did not pass" in call(*command, "run.h5", "--only-kept").err
    assert not Path("run.csv").exists()
    with pytest.raises(InputError, match="direct-z needs the column alice_z"):
        analyze(without_checks(epl).assign(circuit="direct-z"), only_kept=True)
    with pytest.raises(InputError, match="count epl by outcome"):
        analyze({"both": 9, "z_only": 1, "x_only": 1, "neither": 1}, circuit="epl")


def test_under_a_raw_rule_cutoffs_and_comparisons_are_of_the_input():
    shares = {name + basis: 1 for name in ("epl+", "direct-") for basis in "zxy"}
    table = drawn(shares, 1200, define={"epl": EPL}).assign(attempts=np.arange(1200) % 2)
    result = analyze(table, by="attempts:1")
    assert verdict(result).lead.name == "measured_kept"
    assert (result.cutoffs[0].claim, result.cutoffs[0].circuit) == ("state", "epl")
    assert [claim.name for claim in compare(*result.groups).claims] == ["state", "state"]
