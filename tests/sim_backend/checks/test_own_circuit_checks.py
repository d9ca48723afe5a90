"""The pattern, the checks and a replay, with a circuit of three checks and four heralds."""

import json

import numpy as np
import pandas as pd
import pytest
from commands import call
from scripted import Scripted

from distimator.acquisition import record
from distimator.drivers import END_OF_DATA, CoincidenceChannel, Outcomes
from distimator.sim_backend import ReplayDetector, check_detector, check_recording, write_pattern
from distimator.storage import RunFile

DEFINE = {
    "cz": {"pairs": 2, "alice": "CZ 0 1\nMX 1"},
    "four-pair": {"pairs": 4, "alice": "CX 0 1 2 1 2 3\nM 1\nMX 2\nM 3"},
}


@pytest.fixture(scope="module")
def pattern(tmp_path_factory):
    path = tmp_path_factory.mktemp("pattern") / "pattern.csv"
    mix = "four-pair:3,cz+z"
    write_pattern(path, triplets=600, circuits=mix, heralds=["psi+", "psi-"], define=DEFINE)
    return path


def node_table(pattern, side):
    table = pd.read_csv(pattern).rename(columns=lambda name: name.removeprefix(f"{side}_"))
    return table.filter(["id", "z", "x", "m2", "kept", "circuit", "frame"])


def playing(side, table):
    return Scripted(side, [Outcomes(**table, define=DEFINE, ended=END_OF_DATA)], define=DEFINE)


@pytest.mark.parametrize(
    ("wiring", "found"),
    [
        (lambda t: t, []),
        (
            lambda t: t.assign(bob_m2=t.bob_m2 ^ (t.circuit == "four-pair")),
            ["inverted_bit: bob_m2 is inverted"],
        ),
        (lambda t: t.assign(bob_m2=t.bob_x), ["miswired: bob_m2 carries the pattern's bob_x"]),
        (
            lambda t: t.assign(frame=t.frame & ~64),
            ["wrong_herald: the herald of pair 3 is wrong in"],
        ),
    ],
)
def test_a_table_of_the_pattern_shows_a_wrong_further_bit_or_herald(
    pattern, tmp_path, wiring, found
):
    wiring(pd.read_csv(pattern)).to_csv(tmp_path / "recorded.csv", index=False)
    (tmp_path / "own.yaml").write_text(json.dumps(DEFINE))
    done = call(
        "check", tmp_path / "recorded.csv", "--pattern", pattern, "--define", tmp_path / "own.yaml"
    )
    expected = [f"FAIL {each}" for each in found] or ["PASS"]
    lines = done.out.splitlines()
    assert [line[: len(start)] for line, start in zip(lines, expected, strict=True)] == expected


def test_a_run_file_is_checked_and_replayed_with_its_own_definitions(pattern, tmp_path):
    alice, bob = node_table(pattern, "alice"), node_table(pattern, "bob").drop(columns="circuit")
    bob.loc[9, "frame"] ^= 1  # The nodes disagree, so both rows stay alone.
    channel = CoincidenceChannel("channel", playing("alice", alice), playing("bob", bob.drop(5)))
    record(channel, tmp_path / "run.h5")
    findings = check_recording(tmp_path / "run.h5", pattern)
    assert [each.message for each in findings] == ["bob lost 1 of 600 rows, first at pattern id 5"]

    channel.close_all()
    nodes = [ReplayDetector(side, tmp_path / "run.h5") for side in ("alice", "bob")]
    record(CoincidenceChannel("channel", *nodes), tmp_path / "again.h5")
    run, again = RunFile(tmp_path / "run.h5"), RunFile(tmp_path / "again.h5")
    assert (len(again), again.catalogue, again.progress.failure) == (598, run.catalogue, None)
    np.testing.assert_equal(list(again.batches()), list(run.batches()))
    assert np.array_equal(*(np.sort(each.unmatched("alice")) for each in (run, again)))


@pytest.mark.parametrize(
    ("change", "circuit", "codes"),
    [
        (lambda t: t, "four-pair", []),
        (lambda t: t.assign(m2=1), "four-pair", ["stuck_bit"]),
        (lambda t: t.assign(m2=t.z), "four-pair", ["same_bit_twice"]),
        (lambda t: t.drop(columns="m2"), "four-pair", ["missing_bit"]),
        (lambda t: t, None, ["extra_heralds", "no_circuit"]),
    ],
)
def test_a_detector_is_judged_on_the_further_bits_of_its_circuit(pattern, change, circuit, codes):
    table = node_table(pattern, "bob").query("circuit == 'four-pair'").drop(columns="circuit")
    findings = check_detector(playing("bob", change(table)), duration_s=0.03, circuit=circuit)
    assert [each.code for each in findings] == codes
