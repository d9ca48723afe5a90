"""Results, windows, groups and comparisons as tables, plots and short views."""

import copy
import io
import pickle
import subprocess
import sys
import weakref
from dataclasses import asdict, replace
from functools import cache

import matplotlib
import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from runs import make_run

from distimator.core import InputError
from distimator.estimator import Alarm, Noise, verdict
from distimator.estimator.results.alarms import RULES
from distimator.sim_backend import Source
from distimator.storage import Selection, analyze, analyze_windows, compare

Q = (0.88, 0.02, 0.04, 0.06)
BOUNDED = ["fidelity", "fidelity_low", "fidelity_high"]
ERRORS = ["phase_flip", "bit_flip", "both_flips"]
NUMBERS = [*BOUNDED, "standard_error", *ERRORS]
STEP = [{"start": 3000, "q": (0.7, 0.1, 0.1, 0.1)}]
CONDITION = next(code for code, rule in RULES.items() if "state" in rule.doubts and not rule.voids)


def trials(count=6000, **settings):
    source = Source(**{"q": Q, "seed": 1, **settings})
    rows = {side: source.sample(side, 0, count) for side in ("alice", "bob")}
    bits = [name for name in ("z", "x", "kept") if name in rows["alice"]]
    table = {f"{side}_{name}": rows[side][name] for side in rows for name in bits}
    shared = {name: column for name, column in rows["alice"].items() if name not in bits}
    return table | shared | {"id": np.arange(count)}


def in_thirds(table):
    return table | {"k": table["id"] % 3}


def stuck():
    return trials() | {"bob_z": np.zeros(6000, np.uint8)}


@cache
def grouped():
    return analyze(in_thirds(trials()), by="k:0,1,3,9")


def warned(result, code):
    return replace(result, warnings=(Alarm(code=code, message="Something happened."),))


def drawn(thing):
    axes = Figure(layout="constrained").subplots()
    assert thing.plot(axes) is axes
    return axes


def title(axes):
    return " ".join(axes.get_title().split())


def bars(axes):
    """Return the place, the lower end and the upper end of each interval, from left to right."""
    lines = [line for each in axes.collections for line in each.get_segments() if len(line)]
    return np.array(sorted((low[0], low[1], high[1]) for low, high in lines))


def series(axes):
    return dict(zip(*reversed(axes.get_legend_handles_labels()), strict=True))


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    path = tmp_path_factory.mktemp("notebook") / "run.h5"
    make_run(path, 6000, q=Q, draws={"k": "uniform:0:1"})
    return path


def test_a_result_is_one_row_and_a_plot_of_its_weights():
    result = grouped()
    (row,) = result.to_pandas().itertuples()
    assert (row.fidelity, row.phase_flip, row.bit_flip, row.both_flips) == result.q
    assert (row.fidelity_low, row.fidelity_high) == (result.q_low[0], result.q_high[0])
    assert (row.standard_error, row.trials) == (result.standard_error, 6000)
    assert (row.status, row.claim, row.confidence) == ("ok", "state", 0.99)
    assert len(result.to_pandas().columns) <= 15
    assert bars(drawn(result)) == pytest.approx(np.array([range(4), result.q_low, result.q_high]).T)


def test_rows_of_any_kind_join_and_keep_ids_and_times_exact():
    ids, times = np.arange(6000, dtype=np.uint64) + 2**60 + 1, np.arange(6000) * 1001 + 2**61 + 1
    windows = analyze_windows(trials() | {"id": ids, "alice_time_ps": times}, 3000)
    tables = [each.to_pandas() for each in (windows, grouped(), grouped().groups)]
    assert all(set(tables[1]) <= set(each) for each in tables)
    joined = pd.concat(tables)
    assert joined.first_id.dropna().tolist() == ids[::3000].tolist()
    assert joined.last_time_ps.dropna().tolist() == times[2999::3000].tolist()
    assert joined.share.dropna().tolist() == pytest.approx([1 / 3, 2 / 3, 0])
    assert set(joined[NUMBERS].dtypes) == {np.dtype(float)}


def test_what_is_void_has_no_number_and_no_bar():
    result = analyze(in_thirds(stuck()), by="k:0,1,3")
    assert result.q
    for thing in (result, result.groups, result.cutoffs, analyze_windows(stuck(), 3000)):
        table, axes = thing.to_pandas(), drawn(thing)
        assert table[NUMBERS].isna().all(axis=None)
        assert {*table.status, *table.claim} == {"void", ""}
        assert table.warnings.str.contains("stuck_detector").all()
        assert (len(bars(axes)), [*series(axes)]) == (0, ["void"])
        assert "stuck_detector" in title(axes)
        assert "[" not in str(thing)


def test_a_mean_that_stands_in_for_a_void_state_says_so_and_has_no_weights():
    result = analyze(trials(changes=STEP))
    table = result.to_pandas()
    assert (table.status[0], table.claim[0]) == ("void", "average")
    assert table.fidelity_low[0] == result.average.low
    assert table[["standard_error", *ERRORS]].isna().all(axis=None)
    assert bars(drawn(result)) == pytest.approx(
        np.array([[0, result.average.low, result.average.high]])
    )
    windows = analyze_windows(trials(7500, changes=STEP), 4500)
    assert {*series(drawn(windows))} == {
        "fidelity of the state",
        "mean fidelity (the state is void)",
    }
    assert windows.to_pandas().claim_trials.tolist() == [4000, pd.NA]
    assert "mean fidelity, of 4,000 trials" in str(windows)


def test_a_kept_pair_is_never_passed_off_as_the_input():
    result = analyze(trials(circuits="double-zx+"))
    kept = verdict(result).claim("measured_kept")
    row = warned(result, "kept_mismatch").to_pandas().iloc[0]
    assert (row.fidelity, row.claim, row.kept_fidelity) == (result.q[0], "state", kept.value)
    axes = drawn(warned(result, "kept_mismatch"))
    assert bars(axes)[0] == pytest.approx([0, kept.low, kept.high])
    assert "kept pair" in axes.get_ylabel()
    assert warned(result, "stuck_detector").to_pandas().kept_fidelity.isna().all()

    groups = analyze(in_thirds(trials(circuits="double-zx+")), by="k").groups
    lines = series(drawn(groups))
    assert [*lines["input: fidelity of the state"].get_ydata()] == [each.q[0] for each in groups]
    assert [*lines["kept, measured"].get_ydata()] == [each.measured.kept.q[0] for each in groups]


def test_trials_that_were_all_kept_give_no_fidelity_of_the_input():
    table = pd.DataFrame(trials(circuits="single-z+"))
    result = analyze(table[table.alice_z == table.bob_z], only_kept=True)
    row = result.to_pandas().iloc[0]
    assert row[NUMBERS].isna().all()
    assert (row.claim, row.kept_fidelity) == ("", result.measured.kept.q[0])


def test_the_phase_and_the_memory_have_columns_only_where_they_apply():
    assert {"phase", "kept_fidelity", "after_memory"}.isdisjoint(grouped().to_pandas())
    turned = analyze(trials(circuits="direct-xx,direct-yy,direct-xy,direct-yx", phase_rad=0.6))
    row = turned.to_pandas().iloc[0]
    assert 0.4 < row.phase_low < 0.6 < row.phase_high < 0.8
    assert np.isnan(row.fidelity)
    assert warned(turned, "stuck_detector").to_pandas().phase.isna().all()

    memory = {side: {"t2_s": 1.0, "wait_s": [0.01, 0.01, 0.01]} for side in ("alice", "bob")}
    result = analyze(trials(circuits="direct", noise=memory), noise=Noise.from_dict(memory))
    table = pd.concat([result.to_pandas(), warned(result, "unsteady").to_pandas()])
    assert [*zip(table.claim, table.after_memory, strict=True)] == [
        ("state", False),
        ("measured_input", True),
    ]


def test_conditions_travel_with_their_row():
    first, second, _ = grouped().groups
    groups = replace(grouped(), groups=(first, warned(second, CONDITION))).groups
    assert groups.to_pandas().conditions.tolist() == ["", CONDITION]
    axes, words = drawn(groups), f"only if {RULES[CONDITION].condition}"
    hollow = series(axes)["fidelity of the state, conditional"]
    assert ([*hollow.get_xdata()], hollow.get_markerfacecolor()) == ([1], "white")
    assert all(words in each for each in (title(axes), str(groups), repr(groups[1])))


def test_the_bounds_of_a_partial_state_have_no_point():
    result = analyze(xx=(930, 70))
    row = result.to_pandas().iloc[0]
    assert np.isnan(row.fidelity)
    assert row.fidelity_high == result.q_high[0]
    axes = drawn(result)
    assert bars(axes)[:, 2] == pytest.approx(result.q_high)
    assert {line.get_marker() for line in axes.lines if np.isfinite(line.get_ydata()).any()} == {
        "_"
    }


def test_no_trials_give_typed_tables_and_figures_that_say_so(run):
    nothing = Selection(ids=(10**9, None))
    result, windows = analyze(run, selection=nothing), analyze_windows(run, 10, selection=nothing)
    assert result.to_pandas().status.tolist() == ["no_data"]
    assert "no trials" in title(drawn(result))
    for empty, full, words in (
        (windows, analyze_windows(run, 6000), "no trials"),
        (result.groups, grouped().groups, "no groups"),
    ):
        assert len(empty.to_pandas()) == 0
        assert empty.to_pandas().dtypes.equals(full.to_pandas().dtypes)
        assert words in title(drawn(empty))
        assert words in empty._repr_html_()


def test_a_table_has_every_window_and_leaves_the_loop_where_it_is():
    read = []
    windows = analyze_windows(trials(), 2000, on_progress=read.append)
    assert "2,000" in repr(windows)
    assert read == []
    first = next(windows)
    table, once = windows.to_pandas(), sum(read)
    drawn(windows), windows._repr_html_(), str(windows)
    assert sum(read) == once
    every = [first, *windows]
    assert table.equals(pd.concat([each.to_pandas() for each in every], ignore_index=True))
    assert table.first_id.tolist() == [0, 2000, 4000]


def test_a_loop_keeps_no_window_and_can_be_closed():
    windows = analyze_windows(trials(), 2000)
    first = weakref.ref(next(windows))
    next(windows)
    assert first() is None
    windows.close()
    assert list(windows) == []
    assert len(windows.to_pandas()) == 3
    with pytest.raises(InputError, match="size"):
        analyze_windows(trials(), 0)


@pytest.mark.parametrize(
    ("seconds", "axis", "middles"),
    [
        (np.arange(6000) + 7, "(min)", [1499.5 / 60, 4499.5 / 60]),
        (np.zeros(6000, int), "Trial id", [1499.5, 4499.5]),
        (np.arange(6000) % 4000, "Trial id", [1499.5, 4499.5]),
    ],
)
def test_windows_are_drawn_against_a_clock_only_if_it_runs_forwards(seconds, axis, middles):
    windows = analyze_windows(trials() | {"alice_time_ps": seconds * 10**12}, 3000)
    axes, table = drawn(windows), windows.to_pandas()
    assert axis in axes.get_xlabel()
    assert bars(axes) == pytest.approx(
        np.array([middles, table.fidelity_low, table.fidelity_high]).T
    )


def test_a_long_list_shows_its_ends_and_tells_of_the_rows_between():
    first = grouped().groups[0]
    groups = [replace(first, group=f"k={k}") for k in range(200)]
    groups[100] = warned(groups[100], "stuck_detector")
    shown = replace(grouped(), groups=groups).groups
    assert len(shown._repr_html_()) < 2500
    assert [line.split()[0] for line in str(shown).splitlines()[2:13:5]] == ["0", "…", "199"]
    assert "199 ok, 1 void. Warnings: stuck_detector." in str(shown)


def test_groups_are_still_tuples():
    result = grouped()
    assert result.groups == tuple(result.groups)
    assert result.groups[0].groups == ()
    assert {type(asdict(result)[name]) for name in ("groups", "cutoffs")} == {tuple}
    for other in (pickle.loads(pickle.dumps(result)), copy.deepcopy(result), replace(result)):
        assert other == result
        assert str(other.cutoffs) == str(result.cutoffs)


def test_cutoffs_give_the_pair_that_each_would_keep():
    cutoffs = grouped().cutoffs
    table = cutoffs.to_pandas()
    assert (table.below.tolist(), {*table.confidence}) == ([1, 3, 9], {0.99})
    assert table.fidelity_low.tolist() == [each.fidelity.low for each in cutoffs]
    assert table.distilled_fidelity.tolist() == [each.distilled.value for each in cutoffs]
    assert [*series(drawn(cutoffs))] == ["input: fidelity of the state", "kept, predicted"]


def test_a_comparison_is_short_and_has_both_sides_and_their_difference():
    found = compare(trials(changes=STEP), trials(seed=2), delta=0.05)
    table = found.to_pandas().set_index("side")
    assert table[BOUNDED].to_numpy().tolist() == [
        *([each.value, each.low, each.high] for each in (found.a, found.b)),
        [found.difference, found.low, found.high],
    ]
    assert table.claim.tolist() == ["average", "state", "difference"]
    assert table.warnings["B less A"] == "drift"
    assert len(str(found).splitlines()) <= 8
    assert len(repr(found)) < 120
    assert replace(found, claims=()).to_pandas().equals(found.to_pandas())
    axes = drawn(found)
    assert bars(axes)[:, 1] == pytest.approx([found.a.low, found.b.low])
    assert f"B is better than A. B's fidelity less A's is {found.difference:.4f}" in title(axes)

    conditional = replace(found, conditions=(CONDITION,))
    words = f"95% confidence, only if {RULES[CONDITION].condition}"
    assert all(words in each for each in (title(drawn(conditional)), repr(conditional)))
    assert conditional.to_pandas().conditions[2] == CONDITION


def test_a_group_that_cannot_be_compared_is_not_passed_over():
    found = compare(grouped(), analyze(in_thirds(trials(seed=2)), by="k:0,1,3,9"))
    table = found.to_pandas()
    differences = table[table.side == "B less A"]
    assert differences.group.tolist() == ["", "0<=k<1", "1<=k<3", "3<=k<9"]
    assert differences.fidelity.tolist()[1:3] == [each.difference for each in found.groups]
    assert (differences.status.iloc[3], np.isnan(differences.fidelity.iloc[3])) == ("no_data", True)
    axes = drawn(found)
    assert (len(bars(axes)), [*series(axes)["no estimate"].get_xdata()]) == (6, [3])


def test_only_simulated_data_are_marked_so(run):
    for source, simulated in ((run, True), (in_thirds(trials()), False)):
        result, windows = analyze(source, by="k:0,0.5,3"), analyze_windows(source, 3000)
        compared = compare(grouped(), result)
        for thing in (result, result.groups, result.cutoffs, windows, next(windows), compared):
            axes = drawn(thing)
            views = str(thing), thing._repr_html_(), " ".join(t.get_text() for t in axes.texts)
            assert ["SIMULATED" in each for each in views] == [simulated] * 3
            assert all("99% confidence" in each for each in (*views[:2], title(axes)))


def test_a_users_text_stays_text():
    name, result = "<i>$\\no$\x1b", grouped()
    origin = replace(result.origin, files=(name.replace("\\", "^^"),))
    groups = (replace(result.groups[0], group=name),)
    result = replace(result, origin=origin, by="$\\no$", groups=groups)
    for thing in (result, result.groups, compare(result, result)):
        drawn(thing).figure.savefig(io.BytesIO())  # As mathematics, these names would be refused.
        assert "&lt;i&gt;$" in thing._repr_html_()
        assert "<i>" not in thing._repr_html_()
        assert "\\x1b" in str(thing)
        assert "\x1b" not in str(thing) + repr(thing) + thing._repr_html_()
    assert result.groups.to_pandas().group[0] == name


def test_a_second_plot_on_the_same_axes_leaves_the_first_in_sight():
    style = dict(matplotlib.rcParams.copy())
    axes = drawn(analyze_windows(trials(), 3000))
    analyze_windows(trials(q=(0.7, 0.1, 0.1, 0.1)), 3000).plot(axes)
    assert axes.get_ylim()[0] < 0.7 < 0.88 < axes.get_ylim()[1]
    assert len({line.get_color() for line in axes.get_legend_handles_labels()[0]}) == 2
    assert dict(matplotlib.rcParams.copy()) == style


def test_libraries_load_only_when_they_are_needed(run):
    script = f"""
import sys
from distimator.storage import analyze
result = analyze({str(run)!r})
str(result), repr(result)
assert not {{"pandas", "matplotlib", "jinja2"}} & set(sys.modules)
from matplotlib.figure import Figure
result.plot(Figure().subplots())
assert "matplotlib.pyplot" not in sys.modules
"""
    subprocess.run([sys.executable, "-c", script], check=True, timeout=120)
