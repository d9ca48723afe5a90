import socket
import subprocess
import sys

import pytest
from commands import call, call_json, free_address
from runs import make_run

from distimator.cli.dispatch import COMMANDS
from distimator.sim_backend import Source
from distimator.storage import RunFile

Q = "0.88,0.02,0.05,0.05"


@pytest.fixture(autouse=True)
def _in_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("run --simulate --q 0.8,0.1,0.1,0.1", "sums to 1.1"),
        ("run --simulate --q 0.9,0.1", "expected 4 values"),
        ("run --simulate --q nan,0,0,0", "between 0 and 1"),
        ("run --simulate --triplets -3", "whole number"),
        ("run --simulate --triplets 1e999999999", "whole number"),
        ("run --simulate --precision 2", "between 0 and 1"),
        ("run --simulate --rate -1", "--rate: expected a number, 0 or more"),
        ("run --simulate --fault alice:melt=1", "unknown fault 'melt'"),
        ("run --simulate --heralds psi", "a Bell state is one of"),
        ("run --simulate --noise missing.yaml", "there is no file missing.yaml"),
        ("run --simulate --noise typo.yaml", "typo.yaml: unknown key 'readout'"),
        ("run --simulate --noise twice.yaml", "'alice' is given twice"),
        ("run --simulate --density-matrix typo.yaml", "density matrix"),
        ("run --simulate --out typo.yaml", "already exists"),
        ("run --simulate --circuits double-zx:0", "must be a positive number"),
        ("run --simulate --repeat-every 50", "--repeat-every needs --change, to end by"),
        ("run --simulate --phase nan", "--phase must be a number"),
        ("run --station lab.yaml --common-phase", "--common-phase is for the simulator"),
        ("run --simulate --resume", "--resume needs --out"),
        ("run --simulate --resume --out missing.h5", "there is no file"),
        ("run --alice 127.0.0.1:1", "--alice and --bob go together"),
        ("run --alice nowhere --bob else", "an address looks like"),
        ("run --station lab.yaml --seed 1", "add --simulate"),
        ("run --station missing.yaml", "there is no station file"),
        ("run --station typo.yaml", "typo.yaml"),
        ("run --station lab.yaml", "alice does not load"),
        ("run", "one of the arguments"),
        ("node --simulate", "--side"),
        ("node --simulate --side bob --bind tcp://0.0.0.0:5999", "--insecure"),
        ("node --simulate --side bob --key typo.yaml --allow typo.yaml", "not a key file"),
        ("analyze", "give a file"),
        ("analyze missing.csv", "there is no file missing.csv"),
        ("analyze typo.yaml --delta 1", "delta must lie"),
        ("recover typo.yaml", "not a distimator run file"),
        ("export typo.yaml --out x.txt", ".csv, .nc or .json"),
        ("plan --q 0.4,0.2,0.2,0.2 --precision 0.01", "above fidelity 1/2"),
        (f"plan --q {Q} --precision 1e-9", "out of reach"),
        (f"plan --q {Q} --x-errors 0.01,0.01,0.001", "use up"),
        (f"plan --q {Q}", "say what to plan for"),
        ("frobnicate", "invalid choice"),
    ],
)
def test_wrong_input_exits_2_with_a_short_error_that_names_the_cause(tmp_path, arguments, cause):
    (tmp_path / "typo.yaml").write_text("alice: {readout: 1}")
    (tmp_path / "twice.yaml").write_text("alice: {}\nalice: {}")
    (tmp_path / "lab.yaml").write_text("instruments: {alice: {type: no.Such}}")
    done = call(*arguments.split())
    assert (done.code, done.out) == (2, "")
    assert cause in done.err
    assert done.err.count("\n") <= 2
    assert len(list(tmp_path.iterdir())) == 3


def test_a_busy_port_and_an_absent_node_are_named(tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        address = f"tcp://127.0.0.1:{taken.getsockname()[1]}"
        busy = call("node", "--simulate", "--side", "alice", "--bind", address)
    absent = call("run", "--alice", address, "--bob", free_address(), "--connect-timeout", 0.3)
    assert (busy.code, f"cannot listen on {address}" in busy.err) == (1, True)
    assert (absent.code, f"no node answers for alice at {address}" in absent.err) == (1, True)
    assert list(tmp_path.iterdir()) == []


def test_help_and_offline_work_do_not_import_qcodes():
    make_run("run.h5")
    script = f"""
import contextlib, sys
from distimator.cli import main
for command in {list(COMMANDS)}:
    with contextlib.suppress(SystemExit):
        main([command, "--help"])
assert "numpy" not in sys.modules
for command in ("analyze run.h5", "recover run.h5", "plan --q {Q} --rounds 1", "export run.h5"):
    assert main(command.split()) == 0
assert not {{"qcodes", "zmq", "matplotlib"}} & set(sys.modules)
"""
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr


def test_plan_gives_triplets_pairs_and_time_for_each_method():
    result = call_json("plan", "--q", Q, "--precision", 0.01, "--rate", 2, "--distil-to", 0.99)
    assert (result["method"], result["pairs"], result["seconds"]) == (
        "exact",
        3 * result["triplets"],
        result["triplets"] / 2,
    )
    sizes = {each["method"]: each["triplets"] for each in result["methods"]}
    assert sizes["exact"] < 7400 < sizes["anytime"] < 25_000 < sizes["paper"]
    assert {"tomography", "three-protocol"} < set(sizes)
    assert result["rounds"][-2]["fidelity"] < 0.99 <= result["rounds"][-1]["fidelity"]
    paper = call_json("plan", "--q", Q, "--method", "paper", "--x-errors", "0.001,0.001,0.005")
    assert paper["pairs"] == pytest.approx(5_152_789, rel=1e-4)


def test_plan_takes_a_watched_mix_as_declared_unless_it_is_told_otherwise():
    mix = ("--circuits", "double-zx:9,direct:1", "--method", "anytime")
    arguments = ("plan", "--q", Q, "--precision", 0.01, *mix)
    assert 2 * call_json(*arguments)["pairs"] < call_json(*arguments, "--undeclared")["pairs"]


def test_the_text_result_shows_raw_corrected_and_systematic_values(tmp_path):
    make_run("run.h5")
    (tmp_path / "noise.yaml").write_text("bob: {readout_z: [[0.98, 0.99], 0.995]}")
    text = call("analyze", "run.h5", "--noise", "noise.yaml", "--rounds", 2, "--details").out
    for shown in ("SIMULATED", "uncorrected", "statistical +", "systematic", "pairs kept"):
        assert shown in text


def test_a_mistyped_station_key_is_named_in_a_line(tmp_path):
    detector = "{type: distimator.drivers.PollingDetector, int: {source: 'lab:rows'}}"
    (tmp_path / "lab.yaml").write_text(f"instruments: {{alice: {detector}}}")
    warning, error = call("check", "--station", "lab.yaml").err.splitlines()
    assert warning.startswith("distimator: warning: lab.yaml: ")  # the rest is QCoDeS's to word
    assert "alice does not load" in error
    assert "'source'" in error


def test_a_simulated_run_has_the_source_that_its_flags_describe_also_after_resuming():
    run = (
        "run --simulate --out run.h5 --seed 5 --circuits double-zx+:3,direct:1 --phase 0.3 "
        "--common-phase 0.5 --wander-over 10000000 --change 0:50=0.7,0.1,0.1,0.1 --repeat-every 50"
    )
    call_json(*run.split(), "--triplets", 1000)
    assert call_json(*run.split(), "--triplets", 2000, "--q", Q, "--resume")["triplets"] == 2000
    source = Source(
        seed=5,
        circuits="double-zx+:3,direct:1",
        phase_rad=0.3,
        common_phase_rad=0.5,
        wander_over=10**7,
        changes=[{"start": 0, "end": 50, "q": (0.7, 0.1, 0.1, 0.1)}],
        repeat_every=50,
    )
    stored, bob = RunFile("run.h5").to_pandas(), source.sample("bob", 0, 2000)
    for name, column in {"z": "bob_z", "kept": "bob_kept", "circuit": "circuit"}.items():
        assert stored[column].tolist() == bob[name].tolist()


def test_a_simulated_counter_reset_ends_a_flat_out_run_with_its_result():
    done = call("run", "--simulate", "--triplets", 20_000, "--fault", "bob:reset=5000")
    assert (done.code, "5,000 trials" in done.out, "ids restarted" in done.err) == (1, True, True)
