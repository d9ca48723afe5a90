"""``distimator report`` on run files, growing files and tables."""

import base64
import csv
import hashlib
import html
import json
import re
import sys
import tracemalloc
from html.parser import HTMLParser
from itertools import takewhile

import numpy as np
import pytest
from any_circuit import werner_rows
from sampled import POOR, commit, recording, sampled, written

from distimator.cli import main
from distimator.core import SIDES, InputError
from distimator.estimator import Counts, Losses, Noise, estimate
from distimator.monitor import write_report
from distimator.storage import Selection, analyze, export

NOISE = {"alice": {"cnot_depolarizing": 0.02, "readout_z": [[0.96, 0.98], 0.99]}}
NOTE = "<script>alert(1)</script> $\\frac{$ \x1b[31m"
RELATIVE = "Weights are relative to each pair's herald and the target"
FIGURES = ("weights", "distillation", "convergence", "fidelity-time")


def count_table(path, *cells):
    path.write_text("both,z_only,x_only,neither\n" + ",".join(map(str, cells)))
    return path


class Report(HTMLParser):
    def __init__(self, files):
        super().__init__()
        self.folder, self.names = files[0].parent, {file.name for file in files}
        self.tags, self.addresses, self._words = set(), [], []
        self.feed(files[0].read_text("utf-8"))
        self.text = " ".join(" ".join(self._words).split())

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.addresses += [value for name, value in attributes if name in ("src", "href")]

    def handle_data(self, data):
        if self.lasttag != "style":
            self._words.append(data)

    def column(self, figure, name, read=float):
        with (self.folder / f"{figure}.csv").open(encoding="utf-8", newline="") as stream:
            return [read(row[name]) for row in csv.DictReader(stream)]

    def svg(self, figure):
        return (self.folder / f"{figure}.svg").read_text("utf-8")

    def texts(self, figure):
        """Each text is drawn as outlines, after a comment that spells it."""
        return [html.unescape(each) for each in re.findall("<!-- (.*?) -->", self.svg(figure))]

    def label(self, figure):
        return " ".join(" ".join(self.texts(figure)).split())

    def ticks(self, figure, title):
        """The numbers on the vertical axis of this title."""
        before = reversed(self.texts(figure)[: self.texts(figure).index(title)])
        return [float(each) for each in takewhile(re.compile(r"[01]\.\d+$").match, before)]


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    path = tmp_path_factory.mktemp("run") / "=1+1 $x^{$ &lt;.h5"
    noise = Noise.from_dict(NOISE)
    with recording(path, noise=NOISE, delta=0.05) as writer:
        writer.add_event("start", stop={"triplets": 6500})
        writer.add_event("note", text=NOTE, details={"power_mw": 3})
        writer.add_event("segment", name="<i>warm-up", excluded=True)
        writer.add_triplets(sampled(500, POOR))
        writer.add_event("segment", name="steady", excluded=False)
        writer.add_triplets(sampled(6000, start=500, noise=noise))
        losses = dict.fromkeys(SIDES, Losses(unmatched=1, duplicate=17, lost=2))
        commit(writer, ended="triplets", fixed_size=True, losses=losses)
    return path


@pytest.fixture(scope="module")
def report(run, truetype):
    with truetype():
        return Report(write_report(run, windows=4, xx=(930, 70)))


def test_the_report_goes_beside_the_file_with_every_figure(run, report):
    assert report.folder == run.with_name(f"{run.stem}-report")
    expected = {f"{name}.{kind}" for name in FIGURES for kind in ("pdf", "svg", "csv")}
    assert report.names == {"report.html", "methods.txt", *expected}
    assert report.names == {file.name for file in report.folder.iterdir()}


def test_the_page_opens_with_the_sentence_and_shows_the_paragraph_of_methods(run, report):
    assert f"{run.name} In 6,000 simulated trials on 18,000 pairs and 1,000 sep" in report.text
    (paragraph,) = (report.folder / "methods.txt").read_text("utf-8").splitlines()
    assert "Bell state Φ+" in paragraph
    assert f"For the paper {paragraph}" in report.text


def test_the_page_holds_its_own_figures_and_loads_nothing(report):
    embedded = [address.removeprefix("data:image/svg+xml;base64,") for address in report.addresses]
    files = [(report.folder / f"{name}.svg").read_bytes() for name in FIGURES]
    *figures, circuit = map(base64.b64decode, embedded)
    assert figures == files
    assert circuit.startswith(b"<svg")
    assert b"href" not in circuit


def test_figures_are_one_column_wide_with_truetype_fonts_and_the_simulated_mark(report):
    for name in FIGURES:
        pdf = (report.folder / f"{name}.pdf").read_bytes()
        assert b"/FontFile2" in pdf
        assert not re.search(rb"/Type3|/Subtype /Image", pdf)
        assert b"/MediaBox [ 0 0 244.8 " in pdf
        assert "SIMULATED" in report.svg(name)
        assert set(report.column(name, "source", str)) == {"SIMULATED"}


def test_each_figure_names_its_circuit_and_its_confidence(report):
    for name in FIGURES:
        subject = "6,000 trials of double-zx, and 1,000 direct counts; 95% confidence"
        assert subject in report.label(name)
        assert "herald" not in report.label(name)
        assert set(report.column(name, "circuits", str)) == {"double-zx"}


@pytest.mark.parametrize("suffix", [".json", ".nc"])
def test_an_export_tells_what_its_run_file_tells(run, report, tmp_path, no_figures, suffix):
    export(run, out := tmp_path / f"run{suffix}")
    exported = Report(write_report(out, windows=1, xx=(930, 70)))
    sections = r"Method Method .*? Assumptions|Run id .*? Analysed with"
    assert "stop at 6,500 trials" in exported.text
    assert '"power_mw": 3' in exported.text
    assert re.findall(sections, exported.text) == re.findall(sections, report.text)
    assert len(re.findall(sections, report.text)) == 2


def test_an_export_with_damaged_events_is_analyzed_but_not_reported_on(run, tmp_path):
    export(run, out := tmp_path / "run.json")
    content = json.loads(out.read_bytes()) | {"events": [{"kind": "note"}]}
    assert analyze(content).triplets == 6000
    with pytest.raises(InputError, match="have been changed or damaged"):
        write_report(content, tmp_path / "report")


def test_a_segment_accounts_for_every_stored_trial(tmp_path, no_figures):
    with recording(path := tmp_path / "run.h5") as writer:
        writer.add_event("note", text="set `target='psi+'`")
        for name, size in (("first", 200), ("(paused)", 30), ("second", 100)):
            writer.add_event("segment", name=name, excluded=name == "(paused)")
            writer.add_triplets(sampled(size, start=writer.stored))
        commit(writer, ended="stopped")
    assert main(["report", str(path), "--segment", "second", "--windows", "1"]) == 0
    text = Report([tmp_path / "run-report" / "report.html"]).text
    for fact in (
        "100, of 330 stored Excluded 30 trials of the whole file Outside the cuts 200 other trials",
        "first 0 200 outside the cuts (paused) 200 30 excluded second 230 100 counted",
        "End of the whole run",
        "set `target='psi+'`",
    ):
        assert fact in text


def test_a_herald_that_leaves_no_trace_in_the_counts_is_still_mentioned(tmp_path, no_figures):
    columns = sampled(100).columns() | {"frame": np.full(100, 0b010101)}
    assert analyze(columns).histogram == analyze(sampled(100).columns()).histogram
    assert RELATIVE in Report(write_report(columns, tmp_path, windows=1)).text


def test_the_page_states_what_a_referee_needs(run, report):
    for fact in (
        *("SIMULATED", "Method exact", "95% confidence", "stop at 6,500 trials"),
        *("reached its number of trials", "6,000, of 6,500 stored", "Cuts none"),
        *("Excluded 500 trials", "Alice 1 17 2 0", "Alice cnot_depolarizing 0.02"),
        *(
            "Assumptions",
            "What these data cannot see",
            "pointwise",
            "XX 930 equal, 70 different 0.8600",
            "agrees",
        ),
        *("Recorded with distimator 0.0.7", "Analysed with distimator", '"power_mw": 3'),
        hashlib.sha256(run.read_bytes()).hexdigest(),
    ):
        assert fact in report.text
    assert not re.search(
        "void|growing|HARDWARE|not show that their size|each pair's herald", report.text
    )


def test_bounds_on_the_page_are_rounded_outwards(run, report):
    result = analyze(run, xx=(930, 70))
    low, high = re.search(r"within \[(\S+), (\S+)\] at", report.text).groups()
    assert 0 <= result.q_low[0] - float(low) < 1e-4
    assert 0 <= float(high) - result.q_high[0] < 1e-4
    parts = r"Trace distance at most (\S+) \((\S+) statistical \+ (\S+) systematic"
    total, *shares = map(float, re.search(parts, report.text).groups())
    assert 0 <= total - result.epsilon < 1e-4
    assert shares == pytest.approx(
        [result.epsilon_statistical, result.epsilon_systematic], abs=1e-4
    )


def test_the_weights_are_those_of_analyze(run, report):
    result = analyze(run, xx=(930, 70))
    for figure, column, values in (
        ("weights", "q", result.q),
        ("weights", "q_low", result.q_low),
        ("weights", "q_high", result.q_high),
        ("weights", "q_raw", result.q_uncorrected),
        ("distillation", "input", result.q),
        ("distillation", "output", result.distilled.q),
        ("distillation", "output_low", result.distilled.q_low),
    ):
        assert report.column(figure, column) == list(values)


def test_convergence_is_the_anytime_estimate_of_each_beginning(run, report):
    sizes, lows = (report.column("convergence", name) for name in ("triplets", "fidelity_low"))
    assert sizes[-1] == 6000
    for point in (0, 2, -1):
        cut = Selection(ids=(None, 500 + int(sizes[point])))
        assert lows[point] == analyze(run, method="anytime", selection=cut).q_low[0]


def test_a_window_is_what_a_cut_at_its_times_gives(run, report):
    assert report.column("fidelity-time", "first_s") == [250, 1000, 1750, 2500]
    alone = analyze(run, selection=Selection(seconds=(1000, 1750)))
    assert report.column("fidelity-time", "fidelity_high")[1] == alone.q_high[0]
    assert "Time (min)" in report.svg("fidelity-time")


def test_users_text_stays_text(run, report):
    assert not report.tags & {"script", "i"}
    for text in (NOTE.replace("\x1b", r"\x1b"), "<i>warm-up", run.name):
        assert text in report.text
    assert set(report.column("weights", "file", str)) == {f"'{run.name}"}


def test_a_growing_file_is_reported_as_of_one_commit(tmp_path):
    path = tmp_path / "live.h5"
    with recording(path, simulated=False) as writer:

        def grow(_):
            writer.add_event("segment", name="too late", excluded=writer.stored % 2000 == 0)
            writer.add_triplets(sampled(1000, start=writer.stored))
            writer.add_event("note", text="too late", details={})
            commit(writer)

        writer.add_triplets(sampled(2000))
        commit(writer)
        report = Report(write_report(path, on_progress=grow))
        assert writer.stored > 3000
    assert "2,000, of 2,000 stored" in report.text
    assert report.column("convergence", "triplets")[-1] == 2000
    assert report.column("convergence", "fidelity_low")[-1] == report.column("weights", "q_low")[0]
    assert sum(report.column("fidelity-time", "triplets")) == 2000
    assert "too late" not in report.text
    for fact in ("HARDWARE", "still recording", "hash of a growing file", "Method anytime"):
        assert fact in report.text
    assert "SIMULATED" not in report.text + report.svg("weights")


def test_a_cut_table_without_times_shows_its_drift_by_trial_number(tmp_path):
    parts = [sampled(3000), sampled(3000, POOR, start=3000)]
    bits = np.hstack([list(part.bits().values()) for part in parts]).T
    path = tmp_path / "bits.csv"
    np.savetxt(path, bits, "%d", ",", header=",".join(parts[0].bits()))
    report = Report(write_report(path, selection=Selection(ids=(1000, None)), windows=5))
    for fact in (
        "IMPORTED",
        "Status void",
        "drift The",
        "since the change",
        "method anytime",
        "1,000 ≤ id",
    ):
        assert fact in report.text
    assert "bits.csv In 5,000 selected trials on 15,000 pairs, the mean fidelity" in report.text
    assert ["BOUND VOID" in report.svg(name) for name in FIGURES] == [True, True, True, False]
    sizes = report.column("convergence", "triplets")
    for size, valid in zip(sizes, report.column("convergence", "bound_valid", str), strict=True):
        assert abs(size - 2000) < 300 or valid == str(size < 2000)
    assert "Trial number" in report.svg("fidelity-time")
    lows, highs = (report.column("fidelity-time", f"fidelity_{end}") for end in ("low", "high"))
    assert min(lows[:2]) > max(highs[2:])


def test_the_command_reports_a_count_table_and_catches_a_wrong_target(tmp_path, capsys):
    table = count_table(tmp_path / "counts.csv", 7108, 452, 1590, 850)
    out = tmp_path / "a" / "b"
    assert main(["report", str(table), "--out", str(out), "--xx", "70,930", "--json"]) == 0
    files = json.loads(capsys.readouterr().out)["files"]
    assert sorted(files) == sorted(map(str, out.iterdir()))
    report = Report([out / "report.html"])
    assert len(files) == 8
    assert report.column("weights", "q")[0] == pytest.approx(0.8799854646)
    assert report.text.count("is left out: counts have no time axis") == 2
    for fact in ("DISAGREES", "Try --target phi-", "Status void", "1,000 more, given apart"):
        assert fact in report.text
    assert "`" not in report.text
    assert "Stopping rule not recorded in this file" in report.text
    assert "Notes Not recorded in this file" in report.text
    assert not re.search("Excluded|Unmatched", report.text)


@pytest.mark.parametrize(
    ("cells", "status"),
    [((0, 0, 0, 0), "no_data"), ((3, 1, 1, 1), "inconclusive"), ((0, 900, 0, 0), "model_mismatch")],
)
def test_every_status_gets_a_page(tmp_path, cells, status):
    report = Report(write_report(count_table(tmp_path / "counts.csv", *cells)))
    counts = Counts(**dict(zip(("both", "z_only", "x_only", "neither"), cells, strict=True)))
    assert f"Status {status}." in report.text
    assert ("weights.pdf" in report.names) == (estimate(counts).q is not None)
    assert not re.search(r"\bnan\b", report.text)


def test_where_method_paper_fails_the_history_keeps_the_confidence_asked_for(tmp_path):
    with recording(tmp_path / "short.h5", delta=0.05) as writer:
        writer.add_triplets(sampled(7))
        commit(writer, ended="interrupted")
    report = Report(write_report(tmp_path / "short.h5", method="paper"))
    assert "none, because the method failed" in report.text
    assert "do not show that their size was fixed" in report.text
    assert set(report.column("convergence", "delta")) == {0.05}


def test_nothing_is_overwritten(tmp_path, capsys):
    path = tmp_path / "empty.h5"
    with recording(path) as writer:
        commit(writer, ended="stopped")
    (first, methods), (second, _) = write_report(path), write_report(path)
    assert (first.parent.name, second.parent.name) == ("empty-report", "empty-report-2")
    first.write_text("mine")
    assert main(["report", str(path), "--out", str(first.parent)]) == 2
    assert "already exists" in capsys.readouterr().err
    assert first.read_text() == "mine"
    first.replace(methods)
    assert main(["report", str(path), "--out", str(first.parent)]) == 2
    assert "methods.txt already exists" in capsys.readouterr().err
    assert [file.read_text() for file in first.parent.iterdir()] == ["mine"]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ([], "give one file"),
        (["counts.csv", "--alice", "counts.csv"], "give one file"),
        (["missing.h5"], "there is no file"),
        (["counts.csv", "--windows", "0"], "--windows must be a whole number from 1 to 200"),
        (["counts.csv", "--out", "counts.csv"], "is a file"),
        (["counts.csv", "--ids", "0:5"], "only counts"),
    ],
)
def test_wrong_input_leaves_nothing_behind(tmp_path, monkeypatch, capsys, arguments, message):
    table = count_table(tmp_path / "counts.csv", 70, 5, 16, 9)
    monkeypatch.chdir(tmp_path)
    assert main(["report", *arguments]) == 2
    assert message in capsys.readouterr().err
    assert list(tmp_path.iterdir()) == [table]


def test_memory_does_not_grow_with_the_run(tmp_path, monkeypatch):
    path, size = tmp_path / "long.h5", 2_000_000
    with recording(path) as writer:
        writer.add_triplets(sampled(size))
        commit(writer, ended="triplets")
    monkeypatch.setattr(sys.modules["distimator.storage.run_file.reader"], "BATCH_ROWS", 1 << 15)
    peaks = []

    def watch(_):
        peaks.append(tracemalloc.get_traced_memory()[1])
        if len(peaks) == 2 * -(-size >> 15):  # both passes are over, and tracing slows drawing
            tracemalloc.stop()

    tracemalloc.start()
    try:
        report = Report(write_report(path, windows=2, on_progress=watch))
    finally:
        tracemalloc.stop()
    assert sum(report.column("fidelity-time", "triplets")) == size
    assert max(peaks) < path.stat().st_size / 5


def test_nothing_of_a_stuck_run_is_promised(tmp_path):
    columns = sampled(4000).columns()
    columns["bob_z"][1000:] = 0
    report = Report(write_report(written(tmp_path / "stuck.h5", columns), windows=4))
    assert "Status void. The estimate is void: a detector is stuck" in report.text
    assert not re.search(r"99%|since the change|Status ok|\[0\.\d+, ", report.text)
    for name in FIGURES:
        assert "BOUND VOID" in report.svg(name)
        assert "99%" not in report.svg(name)
        assert set(report.column(name, "bound_valid", str)) == {"False"}
    saved = Report(write_report(analyze(tmp_path / "stuck.h5").to_dict(), tmp_path / "saved"))
    assert "SIMULATED" in saved.text
    assert "a detector is stuck" in saved.text


def test_a_table_states_its_heralds_and_what_was_left_out_and_a_cut_is_no_whole_run(tmp_path):
    columns = sampled(2000).columns()
    columns["frame"][:500], columns["bob_z"][:500] = 2, 1 - columns["bob_z"][:500]
    columns |= {"excluded": np.arange(2000) >= 1700, "operator": np.full(2000, "Kim")}
    report = Report(
        write_report(columns, tmp_path, selection=Selection(ids=(100, None)), windows=2)
    )
    for fact in ("Excluded 300", "4,400 pairs as Φ+, 400 pairs as Ψ+", "operator", RELATIVE):
        assert fact in report.text
    for name in ("weights", "distillation"):
        assert RELATIVE in report.label(name)
        assert set(report.column(name, "relative_to_heralds", str)) == {"True"}
    assert "Whole cut" in report.svg("fidelity-time")
    assert "Whole run" not in report.svg("fidelity-time")


def test_without_an_estimate_nothing_agrees(tmp_path):
    report = Report(write_report(count_table(tmp_path / "counts.csv", 0, 900, 0, 0), xx=(93, 7)))
    assert "no estimate" in report.text
    assert not re.search(r"\bagrees", report.text)


def test_direct_counts_alone_are_stated_and_drawn_as_what_they_fix(tmp_path):
    report = Report(write_report(out=tmp_path, zz=(900, 100)))
    for fact in ("direct counts", "partial_state", "Correlations", "direct-z 1,000 1,000"):
        assert fact in report.text
    assert "ZZ 900 equal, 100 different" in report.text
    assert not re.search("Notes|Stopping rule|Unmatched", report.text)
    assert report.column("weights", "q", str) == [""] * 4
    assert 0.9 < report.column("weights", "q_high")[0] < 0.94
    assert report.column("weights", "zz")[0] == pytest.approx(0.8, abs=1e-3)
    correlation, errors = (report.ticks("weights", t) for t in ("Correlation", "Error weight"))
    assert 0.7 <= min(correlation) < 0.8 < max(correlation) <= 0.9
    assert max(errors) < 0.2


def test_a_run_that_fixes_one_correlation_follows_that_through_time(tmp_path):
    bits = sampled(1000).bits()
    columns = {name: bits[name] for name in ("alice_z", "bob_z")}
    report = Report(write_report(columns, tmp_path, circuit="direct-x", windows=2))
    agreement = 2 * np.mean(bits["alice_z"] == bits["bob_z"]) - 1
    assert np.mean(report.column("fidelity-time", "xx")) == pytest.approx(agreement, abs=1e-3)
    for name in ("convergence", "fidelity-time"):
        ticks = report.ticks(name, "Correlation XX")
        assert agreement - 0.3 < min(ticks) < agreement < max(ticks) < agreement + 0.3


def test_groups_and_cut_offs_are_drawn_with_the_share_that_they_retain(tmp_path):
    rng = np.random.default_rng(0)
    attempts = rng.integers(0, 100, 4000)
    table = werner_rows(0.95 - attempts / 500, rng) | {"attempts": attempts}
    by = "attempts:0,20,50,100"
    report, result = Report(write_report(table, tmp_path, by=by, windows=2)), analyze(table, by=by)
    for fact in ("Groups by attempts", "20<=attempts<50", "Cut-offs", "still hold for the cut-off"):
        assert fact in report.text
    shares = [np.mean(attempts < edge) for edge in (20, 50, 100)]
    assert sorted(set(report.column("cutoffs", "share"))) == pytest.approx(shares)
    assert {each.q_low[0] for each in result.groups} <= set(report.column("groups", "fidelity_low"))
    assert {each.fidelity.low for each in result.cutoffs} <= set(
        report.column("cutoffs", "fidelity_low")
    )
    assert "Cut-off in attempts" in report.label("cutoffs")
