"""How a lab's Stim text is read, what is refused, and what a name may stand for."""

import json
import pickle
import re

import pytest
from lab_circuits import OWN

from distimator.estimator import Catalogue, Histogram, Noise, circuit_number, estimate

CHECK = "CX 0 1\nM 1"


def entry(alice=CHECK, pairs=2, **more):
    return {"mine": {"pairs": pairs, "alice": alice, **more}}


@pytest.mark.parametrize(
    ("define", "words"),
    [
        (entry("CX 0 1\nT 1\nM 1"), "line 2 of alice ('T 1') is no Clifford gate"),
        (entry("H 0\n\n# turn\nRZ(0.3) 1"), "line 4 of alice ('RZ(0.3) 1')"),
        (entry("CCZ 0 1 2\nM 1", 3), "line 1 of alice ('CCZ 0 1 2') is no Clifford gate"),
        (entry("CX 0 1\nDEPOLARIZE1(0.1) 0"), "line 2 of alice ('DEPOLARIZE1(0.1) 0') describes"),
        (entry("CX 0 1\nM(0.01) 1"), "give errors in the noise settings"),
        (entry("CX 0 1\nR 1\nM 1"), "line 2 of alice ('R 1') has R"),
        (entry("MPP Z0*Z1"), "line 1 of alice ('MPP Z0*Z1') has MPP"),
        (entry("M 1\nCX rec[-1] 0"), "line 2 of alice ('CX rec[-1] 0') must act on qubits"),
        (entry("REPEAT 1000000000 {\nH 0\n}"), "line 1 of alice ('REPEAT 1000000000 {')"),
        (entry("H[open"), "line 1 of alice"),
        (entry("CX 0 1 M 1"), "in YAML takes a | before the text"),
        (entry("M 1 # \ud800"), "alice is not plain text"),
        (entry("CX 0 2\nM 1"), "line 1 of alice ('CX 0 2') acts on qubit 2"),
        (entry("M 1\nCX 1 0"), "line 2 of alice ('CX 1 0') uses qubit 1 after it was measured"),
        (entry("CX 0 1"), "alice measures nothing"),
        (entry(pairs=6), "too large: the line 'pairs: 6'"),
        (entry(pairs=True), "must give 1 to 5 pairs"),
        (entry("H 0\n" * 201), "line 201 of alice ('H 0') makes it too large"),
        (entry("H 0\n" * 10**6), "too large"),
        (entry(["CX 0 1", "M 1"]), "alice must be Stim text"),
        (entry(bob="CX 0 1\nMX 1"), "fail the check z at random, which is line 2 of alice"),
        (entry("CX 0 1 0 2\nM 1 2", 3, bob="CX 0 1\nM 1\nM 2"), "check x at random"),
        (entry("CX 0 1 0 2\nM 1 2", 3, bob="CX 0 1 0 2\nM 1"), "the other node lacks"),
        (entry(bob="CX 0 1\nM 1\nH 0"), "in no Bell state, as its ZZ would be random after line 3"),
        (entry("CX 0 1\nM 1 0", keep=["1111"]), "keep has no pair to keep"),
        (entry(keep=["1"]), 'as in ["11"]'),
        (entry(keep=[1]), "raw outcomes in quotes"),
        (entry(keep=[]), "keep must list"),
        (entry(kepe=["11"]), "unknown key 'kepe'"),
        ({"single-z": entry("CZ 0 1\nMX 1")["mine"]}, "built in with another definition"),
        ({"direct": entry()["mine"]}, "has a meaning"),
        ({"a+b": entry()["mine"]}, "a circuit's name"),
        ({"<b>": entry()["mine"]}, "a circuit's name"),
        (entry()["mine"], "needs a name"),
        ([entry()], "must map each circuit's name"),
        ({f"c{k}": entry()["mine"] for k in range(41)}, "may be 40 circuits"),
        ({"a_b": entry()["mine"], "a-b": OWN["cz"]}, "two different circuits"),
    ],
)
def test_a_wrong_definition_is_refused_with_its_line(define, words):
    with pytest.raises(ValueError, match=re.escape(words)):
        Catalogue.of(define)


def test_the_layout_of_a_text_does_not_matter():
    spaced = "# the check\r\ncnot\u00a00  1\r\nTICK\r\n\r\n\tMZ 1  # spare\r\nH 1\r\n"
    assert Catalogue.of(entry(spaced)) == Catalogue.of(entry())
    assert Catalogue.of(entry(spaced)).to_dict() == entry(spaced)
    assert Catalogue.of(entry(keep=[11, "0 0"])) == Catalogue.of(entry(keep=["00", "11"]))
    assert Catalogue.of(entry(keep=["11"])) != Catalogue.of(entry())


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_file_gives_what_its_mapping_does_and_is_named_in_an_error(tmp_path, encoding):
    path = tmp_path / "own.yaml"
    path.write_text("Mine:  # Mølmer\n  pairs: 2\n  alice: |\n    CX 0 1\n    M 1\n", encoding)
    assert Catalogue.of(path) == Catalogue.of(str(path)) == Catalogue.of(entry())
    path.write_text("mine:\n  pairs: 2\n  alice: T 0\n", encoding)
    with pytest.raises(ValueError, match=r"own\.yaml: in the circuit mine, line 1"):
        Catalogue.of(path)


def test_one_of_ours_may_be_repeated_and_keeps_its_number():
    define = {"epl": entry(keep=["11"])["mine"], **OWN}
    assert circuit_number("epl+z", define=define) == circuit_number("epl+z") == 40
    assert [circuit_number(name, define=define) for name in ("cz", "cz+y", "ms")] == [64, 67, 68]
    with pytest.raises(ValueError, match="Your own circuits need `define`"):
        circuit_number("cz")


def counted(name, define):
    return Histogram.of(circuit=name, alice_z=[0, 1], bob_z=[0, 0], count=[90, 10], define=define)


def test_a_histogram_holds_its_definitions_whatever_their_order():
    backwards = dict(reversed(OWN.items()))
    both = counted("cz", OWN) + counted("ms", backwards)
    assert both == counted("ms", {"ms": OWN["ms"]}) + counted("cz", backwards)
    assert both.circuits == {"cz": 100, "ms": 100}
    assert both - counted("cz", OWN) == counted("ms", OWN)
    assert Histogram.from_list(json.loads(json.dumps(both.to_list()))) == both
    assert pickle.loads(pickle.dumps(both)) == both
    assert counted("single-z", OWN) == counted("single-z", None)


def test_the_same_name_with_two_definitions_never_adds():
    other = {"cz": OWN["ms"]}
    with pytest.raises(ValueError, match="cz stands for two different circuits"):
        counted("cz", OWN) + counted("cz", other)
    with pytest.raises(ValueError, match="cz stands for two different circuits"):
        estimate(counted("cz", OWN), define=other)


@pytest.mark.parametrize(
    ("columns", "words"),
    [
        ({"circuit": "four-pair"}, "four-pair needs the column alice_m2"),
        ({"circuit": [50]}, "no circuit has the number 50"),
        ({"circuit": "cz", "frame": [255]}, "between 0 and 63 in a trial of cz, got 255"),
    ],
)
def test_rows_that_do_not_fit_their_circuit_are_refused(columns, words):
    bits = {name: [0] for name in ("alice_z", "alice_x", "bob_z", "bob_x")}
    with pytest.raises(ValueError, match=words):
        Histogram.of(**bits, **columns, define=OWN)


@pytest.mark.parametrize(
    "node",
    [
        {"gate_error": [0.01, 0.02, [0.01, 0.03]], "readout_m3": [0.9, 0.95]},
        {"gate_error": [0.01], "memory_dephasing": [0.02, 0]},
        {"gate_error": {"fourth": 0.01}, "t2_s": [1, 2, 3, 4, 5], "wait_s": [4, 3, 2, 1, 0]},
        {"memory_depolarizing": {5: [0.04, 0.03, 0.02, 0.01, 0], "single": [0.05, 0]}},
    ],
)
def test_longer_and_shorter_lists_of_noise_are_saved_as_they_were_read(node):
    noise = Noise.from_dict({"alice": node})
    assert Noise.from_dict(json.loads(json.dumps(noise.to_dict()))) == noise != Noise()


def test_the_first_two_readouts_have_two_names():
    readouts = {"readout_m0": [0.9, 1], "readout_m1": [1, 0.8]}
    assert Noise(bob=readouts) == Noise(bob={"readout_z": [0.9, 1], "readout_x": [1, 0.8]})
    with pytest.raises(ValueError, match="given twice"):
        Noise(bob={**readouts, "readout_z": [1, 1]})
