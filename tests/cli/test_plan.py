"""``distimator plan`` with a lab's own circuits."""

import json

import pytest
from commands import call, call_json
from lab_circuits import OWN


@pytest.fixture
def plan(tmp_path):
    (tmp_path / "own.json").write_text(
        json.dumps({name: OWN[name] for name in ("cz", "four-pair")})
    )
    return "plan", "--q", "0.88,0.02,0.05,0.05", "--define", tmp_path / "own.json"


def test_each_circuit_has_its_cost_success_and_kept_pair(plan):
    result = call_json(*plan, "--precision", 0.03, "--method", "exact", "--circuits", "four-pair")
    cz, four = result["each_circuit"]
    assert (four["pairs"], cz["pairs"]) == (result["pairs"], None)
    assert four["checks"] == ["ZZ³", "XX³", "ZZ²"]
    assert (four["success_probability"], four["kept"][0]) == pytest.approx(
        (0.6192, 0.9693), abs=1e-4
    )


def test_a_partial_mix_is_refused_with_what_completes_it_and_what_it_keeps(plan):
    done = call(*plan, "--precision", 0.03, "--circuits", "cz,direct-z")
    assert done.code == 2
    assert "fix only ZZ and XX. For the whole state add direct-y" in done.err
    assert "0.8440   0.9187" in done.out


def test_nothing_is_predicted_of_a_raw_rule(plan):
    epl, *_ = call_json(*plan, "--circuits", "epl+,direct")["each_circuit"]
    assert (epl["circuit"], epl["success_probability"], epl["kept"]) == ("epl", None, None)
    assert "by raw outcomes" in epl["remarks"][-1]
