"""Results and live runs, as a terminal shows them."""

import re
import sys

import pytest
from browser import POOR, WORSE, ScriptedRun

from distimator.estimator import Alarm, Counts, Histogram, Noise, estimate
from distimator.monitor import (
    describe,
    describe_comparison,
    describe_many,
    printable,
    watch_in_terminal,
)
from distimator.storage import Episode, RunFile, analyze, compare

COUNTS = {"both": 7108, "z_only": 452, "x_only": 1590, "neither": 850}
INTERVAL = r"\[(-?\d\.\d+), (-?\d\.\d+)\]"


def in_full(result):
    return describe(result, details=True)


@pytest.fixture
def run(tmp_path):
    with ScriptedRun(tmp_path / "run.h5") as scripted:
        yield scripted


def test_a_stuck_run_names_its_cause_first_and_gives_no_interval(run):
    run.add(2000).add(2000, stuck=True).commit(ended="triplets")
    result = analyze(run.path)
    for text, heading in ((describe(result), 1), (in_full(result), 2)):
        status, cause, *_ = text.splitlines()[heading:]
        assert status.startswith("Status void. The estimate is void: a detector is stuck.")
        assert cause.startswith("WARNING stuck_detector: bob_z is stuck at 0")
        assert re.findall(INTERVAL, text) == []
    assert describe_many([("run", result)]).split()[7:13] == ["run", "4,000", "void", "-", "-", "-"]


def test_after_a_drift_the_mean_leads_in_full_and_in_a_list(run):
    run.add(5000).add(5000, WORSE).commit(ended="triplets")
    result = analyze(run.path)
    (line, *_) = [each for each in describe(result).splitlines() if re.search(INTERVAL, each)]
    low, high = map(float, re.search(INTERVAL, line).groups())
    assert line.startswith("Mean fidelity")
    assert "with 99% confidence" in line
    assert low < (0.88 + 0.78) / 2 < high
    assert re.search(r"since the change .* method anytime", in_full(result))
    listed = describe_many([("run", result)])
    assert re.search(INTERVAL, line)[0] in listed
    assert "mean fidelity" in listed


def test_a_notebook_says_simulated_and_keeps_its_confidence_after_a_drift(run):
    run.add(2000).add(2000, POOR).commit(ended="triplets")
    shown = analyze(run.path, delta=0.05)._repr_html_()
    assert "SIMULATED" in shown
    assert re.search(rf"Mean fidelity \S+ {INTERVAL}, with 95% confidence", shown)
    assert len(re.findall(INTERVAL, shown)) == 1
    partial = analyze(xx=(930, 70))._repr_html_()
    assert "SIMULATED" not in partial
    assert partial.count("99% confidence") == 2  # the lead and the correlations


@pytest.mark.parametrize(
    ("circuit", "frame", "heralded"),
    [
        ("double-zx", 0, False),
        ("direct-y", 0, False),
        ("direct-x", 1, True),
        ("single-z", 10, True),
    ],
)
def test_weights_say_when_they_are_relative_to_heralds(circuit, frame, heralded):
    bits = dict.fromkeys(("alice_z", "alice_x", "bob_z", "bob_x"), (0, 1))
    histogram = Histogram.of(**bits, circuit=circuit, frame=[0, frame])
    sentence = "relative to each pair's herald and the target, so psi+ means no error"
    assert (sentence in in_full(analyze(histogram, target="psi+"))) == heralded


@pytest.mark.parametrize("heralds", [["psi+"], ["psi+", "psi-"]])
def test_the_short_weights_say_so_too(run, heralds):
    run.add(1000, circuits="direct", heralds=heralds).commit(ended="triplets")
    assert "weight, heralds undone" in describe(analyze(run.path))
    assert "herald" not in describe(analyze(COUNTS))


def test_a_result_of_plain_counts_can_be_described():
    result = estimate(Counts(**COUNTS))
    assert "Fidelity 0.88" in describe(result)
    assert "predicted distilled" in in_full(result)


def test_a_measurement_that_contradicts_the_rest_leads(run):
    run.add(20_000, circuits="double-zx:9,direct:1", common_phase_rad=10).commit(ended="triplets")
    result = analyze(run.path)
    text = in_full(result)
    assert "Status void. The estimate is void: direct measurements contradict it." in text
    first = re.search(rf"^(.*?) [\d.]+ {INTERVAL}", text, re.MULTILINE)
    assert first[1] == "Measured fidelity"
    assert float(first[2]) < (0.88 + 0.02) / 2 < float(first[3])
    assert "direct-y" in text.splitlines()[1]


def test_noise_brings_its_budget_and_what_the_result_rests_on():
    noise = Noise.from_dict({"alice": {"cnot_depolarizing": 0.02}})
    result = analyze({name: 100 * count for name, count in COUNTS.items()}, noise=noise)
    text = in_full(result)
    shift = re.search(r"Error budget:\n.*\n.*cnot_depolarizing +(\S+)", text)[1]
    assert float(shift) == pytest.approx(result.q[0] - result.q_uncorrected[0], abs=1e-4)
    assert re.search(rf"^total +{re.escape(shift)} ", text, re.MULTILINE)
    assert "NOTE exact_calibration" in text
    assert "Status ok" in text


def test_direct_counts_agree_only_with_an_estimate_that_holds():
    assert re.search(
        r"^XX +930 equal, 70 different .* agrees$", in_full(analyze(COUNTS, xx=(930, 70))), re.M
    )
    assert "DISAGREES" in in_full(analyze(COUNTS, xx=(70, 930)))
    impossible = {"both": 5000, "z_only": 0, "x_only": 0, "neither": 5000}
    text = in_full(analyze(impossible | {"z_only": 5000}, xx=(930, 70)))
    assert "no estimate" in text
    assert "agrees" not in text


def test_a_missed_threshold_is_no_success(tmp_path):
    with ScriptedRun(tmp_path / "run.h5", stop={"fidelity": 0.92}) as run:
        run.add(3000).commit(ended="fidelity_missed")
    assert "Fidelity is below 0.92." in describe(analyze(run.path))


def test_a_comparison_answers_its_question():
    good, poor = analyze(COUNTS), analyze(COUNTS | {"both": 5000})
    for a, b, words in (
        (poor, good, "B is better"),
        (good, poor, "B is worse"),
        (good, good, "not"),
    ):
        assert words in describe_comparison(compare(a, b)).splitlines()[3]


def test_text_stays_text_and_control_codes_are_spelled_out():
    ordinary = "a\u3000b\u00a0c 👩\u200d🔬 Ψ⁻"
    assert printable(ordinary) == ordinary
    assert printable("\x1b[2J\n\u202e\udc80") == r"\x1b[2J\n\u202e\udc80"
    assert printable("a\tb\r\nc\x07", lines=True) == "a\tb\nc\\x07"


def test_piped_lines_tell_of_each_outage_and_give_no_void_number(run, capsys):
    silence = {"code": "silent_node", "side": "bob", "start_unix_s": 1e9}

    def script():
        run.add(2000).add(2000, POOR)
        run.alarms = [Alarm(code="silent_node", message="")]
        for episodes in ((Episode(**silence),), (Episode(**silence, end_unix_s=1e9 + 15),)):
            run.commit(episodes=episodes)
            yield False
        yield True

    steps = script()
    watch_in_terminal(
        run.path,
        wait=lambda _: next(steps),
        progress=lambda: RunFile(run.path).progress,
        estimate=lambda: analyze(run.path),
        reword=str.upper,
    )
    lines = capsys.readouterr().err.splitlines()
    troubles = [line.partition(" FROM BOB")[0] for line in lines if "BOB" in line]
    assert troubles == ["ALARM silent_node: NO ROW", "Recovered from silent_node: NO ROW"]
    assert re.search("4,000 trials .* The estimate is void: .* Mean fidelity 0.7", lines[3])
    assert "epsilon" not in lines[3]
    assert re.search(r"Fidelity since the change 0\.[56]", lines[3])


def test_the_live_view_gives_the_phase_and_leaves_out_the_large_tables(run, capsys, monkeypatch):
    run.add(1000, circuits="tomography", phase_rad=0.6).commit()
    result = analyze(run.path)
    for name, value in {"TERM": "xterm", "COLUMNS": "80", "LINES": "200"}.items():
        monkeypatch.setenv(name, value)

    def shown(*, in_a_terminal, details=False):
        monkeypatch.setattr(sys.stderr, "isatty", lambda: in_a_terminal)
        steps = iter([False, True])
        watch_in_terminal(
            run.path,
            wait=lambda _: next(steps),
            progress=lambda: RunFile(run.path).progress,
            estimate=lambda: result,
            details=details,
        )
        return capsys.readouterr().err

    short, piped = shown(in_a_terminal=True), shown(in_a_terminal=False)
    screen = shown(in_a_terminal=True, details=True)
    assert ("psi-" in short, "Tomography:" in short) == (True, False)
    for text in (short, screen, piped):
        low, high = re.search(rf"hase \S+ {INTERVAL} rad", text).groups()
        assert float(low) < 0.6 < float(high)
    assert "Tomography:" in screen
    assert "Pauli expectations" not in screen
    assert "Density matrix" not in screen
