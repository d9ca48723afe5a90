import argparse
import re
from dataclasses import replace

import pytest
from commands import call, call_json
from runs import NOISE, make_run

from distimator.cli.dispatch import COMMANDS, _parser
from distimator.estimator import Alarm, Noise, verdict
from distimator.monitor import describe
from distimator.storage import Selection, analyze

POOR = (0.62, 0.28, 0.05, 0.05)
RUNS = {
    "plain": {},
    "mixed": {"circuits": "double-zx+:6,single-z:1,direct:3", "noise": NOISE},
    "drifting": {"circuits": "double-zx+:6,direct:3", "changes": [{"start": 3000, "q": POOR}]},
    "stuck": {"bob": {"stuck_z": 3000}, "alice": {"drop": 0.01}},
    "tomography": {"circuits": "tomography", "phase_rad": 0.6, "alice": {"drop": 0.01}},
    "partial": {"circuits": "single-z"},
    "unlocked": {"circuits": "double-zx:3,direct:1", "common_phase_rad": 10},
    "kept": {"circuits": "epl+:3,direct:1", "q": None, "single_click": 0.2, "state": "psi+"},
}


@pytest.mark.parametrize("name", RUNS)
def test_a_result_is_at_most_14_lines_with_one_fidelity_and_every_code(tmp_path, name):
    source = RUNS[name]
    run = {"noise": Noise.from_dict(source.get("noise", {})), "target": source.get("state", "phi+")}
    result = make_run(tmp_path / "run.h5", 6000, run=run, **source)
    text, judged = describe(result), verdict(result)
    assert len(text.splitlines()) <= 14
    quoted = re.findall(r"(?im)^[a-z ]*fidelity[a-z ]* (?:[\d.]+ )?\[([\d.]+), ", text)
    assert list(map(float, quoted)) == pytest.approx([c.low for c in judged.claims[:1]], abs=1e-4)
    assert all(each.code in text for each in (*result.warnings, *judged.notes))
    assert judged.headline in text
    if judged.lead and judged.lead.value is not None and judged.lead.name != "average":
        assert re.search(rf"(?m)^  {re.escape(result.target)} +{judged.lead.value:.4f} ", text)


def test_the_longest_result_is_14_lines_and_names_the_warnings_that_do_not_fit(tmp_path):
    make_run(tmp_path / "run.h5", 6000, **RUNS["tomography"])
    result = analyze(tmp_path / "run.h5", selection=Selection(ids=(0, 5000)))
    more = [Alarm(code=f"of_our_lab_{k}", message="Line one.\nLine two.") for k in range(5)]
    lines = describe(replace(result, warnings=tuple(more))).splitlines()
    assert len(lines) == 14
    assert "Cuts: 0 ≤ id < 5,000; " in lines[1]
    assert lines[-1].startswith("More warnings: of_our_lab_3, of_our_lab_4.")


def test_details_give_the_rest_and_json_has_every_key_either_way(tmp_path):
    path = tmp_path / "run.h5"
    make_run(path, 3000, **RUNS["mixed"])
    short, whole = call("analyze", path).out, call("analyze", path, "--details").out
    assert short.rstrip().endswith("For the rest, add --details.")
    for part in ("predicted distilled", "Measured directly", "Hashing yield", "NOTE assumes_"):
        assert (part in short, part in whole) == (False, True)
    assert call_json("analyze", path) == call_json("analyze", path, "--details")


def options_of(command):
    (commands,) = _parser(command)._subparsers._group_actions
    return commands.choices[command]._actions


@pytest.mark.parametrize("command", COMMANDS)
def test_every_option_is_explained_and_speaks_of_trials(command):
    shown = [each for each in options_of(command) if each.help != argparse.SUPPRESS]
    assert [each.dest for each in shown if len((each.help or "").split()) < 3] == []
    assert "triplet" not in call(command, "--help").out.replace("--triplets", "")


def test_the_usual_options_of_run_come_first():
    flags = re.findall(r"(?m)^  (--[\w-]+)", call("run", "--help").out)
    usual = "--simulate", "--station", "--trials", "--duration", "--out", "--monitor", "--on-alarm"
    rare = "--reorder-window", "--steady-over", "--min-free-mb", "--key", "--fault", "--traceback"
    assert max(map(flags.index, usual)) < min(map(flags.index, rare))


@pytest.mark.parametrize("flag", ["--trials", "--triplets"])
def test_both_names_give_the_number_of_trials(flag):
    assert _parser("run").parse_args(["run", "--simulate", flag, "5"]).triplets == 5
    assert _parser("pattern").parse_args(["pattern", "a.csv", flag, "500"]).triplets == 500
