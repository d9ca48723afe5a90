"""``distimator figures`` against the numbers of arXiv:2505.24280."""

import contextlib
import csv
import io
import json
import re
import subprocess
import sys

import matplotlib
import numpy as np
import pytest
from matplotlib.figure import Figure

from distimator.cli import main
from distimator.estimator import views
from distimator.monitor import write_paper_figures
from distimator.monitor.figures.histograms import histogram_chart

LOSSY, GOOD = (0.62, 0.15, 0.05, 0.18), (0.88, 0.02, 0.05, 0.05)
TRIALS = 1000


@pytest.fixture(scope="module")
def drawn(tmp_path_factory):
    """The folder, what the command printed, and whether matplotlib's settings were kept."""
    folder = tmp_path_factory.mktemp("paper") / "out"
    printed = io.StringIO()
    with matplotlib.rc_context({"text.usetex": True, "pdf.fonttype": 3}):
        with contextlib.redirect_stdout(printed):
            assert main(["figures", "--out", str(folder), "--trials", str(TRIALS), "--json"]) == 0
        kept = matplotlib.rcParams["text.usetex"] and matplotlib.rcParams["pdf.fonttype"] == 3
    return folder, json.loads(printed.getvalue()), kept


def rows(drawn, name, q=None):
    with (drawn[0] / f"{name}.csv").open(newline="") as stream:
        table = list(csv.DictReader(stream))
    return [row for row in table if q in (None, tuple(map(float, list(row.values())[:4])))]


def test_each_figure_is_a_vector_pdf_and_svg_with_its_csv(drawn):
    folder, printed, _ = drawn
    assert sorted(printed["files"]) == sorted(map(str, folder.iterdir()))
    assert len(printed["files"]) == 9
    for name in ("figure-2", "figure-3", "cost"):
        pdf = (folder / f"{name}.pdf").read_bytes()
        assert b"/FontFile2" in pdf
        assert not re.search(rb"/Type3|/Subtype /Image", pdf)
        assert re.search(rb"/MediaBox \[ 0 0 504 ", pdf)
        assert "<image" not in (folder / f"{name}.svg").read_text("utf-8")


def test_the_callers_matplotlib_settings_are_neither_used_nor_changed(drawn):
    assert drawn[2]


def test_figure_2_has_the_known_numbers_of_pairs(drawn):
    (row,) = rows(drawn, "figure-2", GOOD)
    assert int(row["double_selection_pairs"]) == pytest.approx(5152789, rel=1e-5)
    assert int(row["tomography_pairs"]) == pytest.approx(8987197, rel=1e-5)
    assert float(row["ratio_to_tomography"]) == pytest.approx(5152789 / 8987197, rel=1e-5)
    assert float(row["ratio_to_three_protocol"]) == pytest.approx(
        5152789 / int(row["three_protocol_pairs"]), rel=1e-5
    )


def test_figure_2_covers_every_state_and_leaves_the_unreachable_blank(drawn):
    assert len(rows(drawn, "figure-2")) == 100 * 101 // 2
    (row,) = rows(drawn, "figure-2", (0.55, 0.4, 0.025, 0.025))
    assert row["double_selection_pairs"] == row["ratio_to_tomography"] == ""
    assert row["tomography_pairs"]
    svg = (drawn[0] / "figure-2.svg").read_text("utf-8")
    assert "Out of reach" in svg
    assert "Werner states" in svg
    assert "(double-zx) by method paper; 99% confidence" in svg


@pytest.mark.parametrize(("q", "mean", "sd"), [(LOSSY, 0.0097, 0.0044), (GOOD, 0.0030, 0.0013)])
def test_figure_3_has_the_known_mean_and_spread(drawn, q, mean, sd):
    bins = rows(drawn, "figure-3", q)
    runs = [int(row["runs"]) for row in bins]
    middles = [(float(row["distance_low"]) + float(row["distance_high"])) / 2 for row in bins]
    allowed = 4 * sd / TRIALS**0.5 + 0.00005  # four standard errors, and the rounding
    assert sum(runs) == TRIALS
    assert np.average(middles, weights=runs) == pytest.approx(mean, abs=allowed)
    assert float(bins[0]["mean"]) == pytest.approx(mean, abs=allowed)
    assert float(bins[0]["sd"]) == pytest.approx(sd, abs=allowed)


@pytest.mark.parametrize(
    ("q", "paper", "anytime", "exact", "quantile"),
    [
        (LOSSY, 3_106_000, (115_000, 150_000), 63_200, 47_600),
        (GOOD, 641_000, (10_800, 14_000), 6_260, 4_500),
    ],
)
def test_the_cost_figure_has_the_known_sizes(drawn, q, paper, anytime, exact, quantile):
    table = rows(drawn, "cost", q)
    pairs = {(row["method"], float(row["precision"])): int(row["pairs"]) for row in table}
    assert pairs["paper", 0.01] == pytest.approx(3 * paper, rel=0.001)
    assert pairs["anytime", 0.01] <= 3 * anytime[0]
    assert pairs["anytime_open_ended", 0.01] <= 3 * anytime[1]
    assert pairs["exact", 0.01] == pytest.approx(3 * exact, rel=0.02)
    precisions = sorted({precision for _, precision in pairs})
    for each in precisions:
        methods = "true_quantile", "exact", "anytime", "anytime_open_ended", "paper"
        sizes = [pairs[method, each] for method in methods]
        assert sizes == sorted(sizes)
    # One size from 1,000 trials scatters by 7%, so the mean of the five by 3%.
    scaled = [pairs["true_quantile", each] * (each / 0.01) ** 2 for each in precisions]
    assert np.mean(scaled) == pytest.approx(3 * quantile, rel=0.12)


@pytest.mark.parametrize(
    ("q", "single", "direct"), [(LOSSY, 212_000, 50_600), (GOOD, 25_100, 20_200)]
)
def test_the_families_cost_a_little_more_than_their_normal_limits(drawn, q, single, direct):
    pairs = {row["method"]: int(row["pairs"]) for row in rows(drawn, "cost", q)}
    assert 1 < pairs["exact_single"] / single < 2.5
    assert 1 < pairs["exact_direct"] / direct < 2.5


def test_bars_that_fall_to_0_end_in_arrowheads_and_leave_the_axis_to_the_estimates():
    axes, values = Figure().subplots(), np.array([0.78, 0.8])
    ends = {"low": np.zeros(2), "high": values + 0.1}
    bars = views.Bars(
        places=np.arange(2.0), values=values, **ends, label=None, marks={"color": "k"}
    )
    views.draw_bars(axes, bars, linewidth=1)
    bottom, top = axes.get_ylim()
    assert 0.6 < bottom < 0.78 < 0.9 < top < 1
    (heads,) = (line for line in axes.lines if line.get_marker() == "v")
    assert list(heads.get_ydata()) == [bottom, bottom]


def test_the_seed_decides_every_byte():
    first, again, other = (
        histogram_chart(100, np.random.default_rng(seed), lambda: None) for seed in (1, 1, 2)
    )
    assert first == again
    assert first.rows != other.rows


def test_wrong_requests_are_refused_before_any_work(drawn, tmp_path):
    steps = []
    with pytest.raises(FileExistsError, match=r"figure-2\.pdf"):
        write_paper_figures(drawn[0], on_progress=steps.append)
    with pytest.raises(ValueError, match="trials"):
        write_paper_figures(tmp_path / "new", trials=5, on_progress=steps.append)
    assert not steps
    assert not (tmp_path / "new").exists()


def test_matplotlib_loads_only_for_drawing_and_pyplot_never():
    script = (
        "import sys, distimator.monitor; assert 'matplotlib' not in sys.modules; "
        "import distimator.monitor.report; assert 'matplotlib.pyplot' not in sys.modules"
    )
    assert subprocess.run([sys.executable, "-c", script]).returncode == 0
