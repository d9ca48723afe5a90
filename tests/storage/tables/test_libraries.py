"""What the manual says to give for each library is right, for files that the library wrote."""

import json
import re
import shlex
from pathlib import Path

import pandas as pd
import pytest
from commands import ROOT

from distimator.core import BITS, InputError
from distimator.estimator import Histogram
from distimator.storage.tables import open_table

FOLDER = Path(__file__).with_name("libraries")
EXPECTED = json.loads((FOLDER / "expected.json").read_text("utf-8"))
SECTION = (
    (ROOT / "docs/reference/tables.md")
    .read_text("utf-8")
    .split("## Bit order")[1]
    .split("\n## ")[0]
)
MANUAL = dict(re.findall(r"(?m)^\| (\w+: .*?) \|.*\| (.*) \|$", SECTION))
FILES = {
    "Qiskit: `get_counts()`, `Result.to_dict()`": (
        "qiskit_counts.json qiskit_result_one.json qiskit_result_two.json qiskit_result_four.json"
    ),
    "Qiskit: `join_data()`, `get_bitstrings()`": "qiskit_joined.json qiskit_bitstrings.json",
    "Qiskit: SamplerV2, one register": "qiskit_sampler_one.json",
    "Qiskit: SamplerV2, registers `a` and `b`": "qiskit_sampler_two.json",
    "Qiskit: SamplerV2, a register for each bit": "qiskit_sampler_four.json",
    "Cirq: one key, in any form": "cirq_one.json cirq_data_one.csv cirq_histogram.txt",
    "Cirq: a key for each bit": "cirq_four.json cirq_data_four.csv",
    "Cirq: `to_json`, keys `a` and `b`": "cirq_two.json",
    "Cirq: `result.data`, keys `a` and `b`": "cirq_data_two.csv",
    "pytket: one register, in any form": (
        "pytket_one.json pytket_shots_one.npy pytket_counts_one.txt"
    ),
    "pytket: `to_dict()`, registers `z` and `x`": "pytket_two.json",
    "pytket: `get_shots()`, `get_counts()`, bits with our names": (
        "pytket_shots_named.npy pytket_counts_named.txt"
    ),
    "Braket: `measurements`": "braket.json",
    "Stim: format `01`, an array of booleans": "stim.01 stim_bool.npy",
    "Stim: a `bit_packed` array, up to 8 measurements": "stim_packed.npy",
    "Stim: format `b8`": "stim.b8",
}
NAMED = [name for name in EXPECTED if name.endswith("_named.json")]


def cases(start):
    """Return the files for which the manual's advice starts so, each with that advice."""
    return [
        pytest.param(name, MANUAL[row], id=name)
        for row, names in FILES.items()
        for name in names.split()
        if MANUAL[row].startswith(start)
    ]


def sources(name):
    """Return a file, and also the DataFrame that a CSV was written from."""
    path = FOLDER / name
    return [path, pd.read_csv(path, index_col=0)] if path.suffix == ".csv" else [path]


def as_its_library_counts(name):
    counts = EXPECTED[name]
    bits = {bit: [int(key[at]) for key in counts] for at, bit in enumerate(BITS)}
    return Histogram.of(**bits, count=list(counts.values()))


def test_every_row_of_the_manual_and_every_file_is_tried():
    assert MANUAL.keys() == FILES.keys()
    tried = [case.id for start in ("`--", "Refused") for case in cases(start)]
    assert sorted([*tried, *NAMED]) == sorted(EXPECTED)


@pytest.mark.parametrize(("name", "advice"), cases("`--"))
def test_the_manual_gives_the_counts_that_the_library_gave(name, advice, counted):
    flag, value = shlex.split(advice.strip("`"))
    for source in sources(name):
        found, table = counted(source, **{flag[2:].replace("-", "_"): value})
        assert (found, table.warnings) == (as_its_library_counts(name), ())


@pytest.mark.parametrize(("name", "advice"), cases("`--columns"))
def test_several_registers_or_keys_are_listed_and_take_no_order(name, advice):
    theirs = re.findall(r"=([^,`\"]+)", advice)
    for source in sources(name):
        for order in (None, BITS, BITS[::-1]):
            with pytest.raises(InputError, match=r"fill in `columns` alice_z=\?,") as caught:
                open_table(source, bit_order=order)
            assert [each for each in theirs if f"'{each}'" not in str(caught.value)] == []


@pytest.mark.parametrize(("name", "advice"), cases("Refused"))
def test_what_the_manual_calls_refused_is_refused(name, advice):
    for source in sources(name):
        with pytest.raises(InputError, match=r"save the bits themselves|its format 01"):
            open_table(source, bit_order=BITS)


@pytest.mark.parametrize("name", NAMED)
def test_our_names_need_no_flag(name, counted):
    found, table = counted(FOLDER / name)
    assert (found, table.warnings) == (as_its_library_counts(name), ())


def test_the_registers_in_a_string_can_be_named_too(counted):
    name, columns = "qiskit_result_two.json", "alice_z=a/0,alice_x=a/1,bob_z=b/0,bob_x=b/1"
    assert counted(FOLDER / name, columns=columns)[0] == as_its_library_counts(name)
