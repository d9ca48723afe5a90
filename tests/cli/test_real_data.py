"""Public measurements, through the commands that a lab would type."""

import csv

import pytest
from commands import call, call_json
from tagging import recording


def test_real_ions_have_the_fidelity_of_their_full_tomography(tmp_path, monkeypatch):
    """A maximum-likelihood fit to all nine settings gives 0.9358."""
    lines = ["circuit,alice_z,bob_z,count"]
    with recording("ions-tomography.csv").open() as file:
        for row in csv.DictReader(file):
            if row["alice_basis"] == row["bob_basis"]:
                circuit = f"direct-{row['alice_basis'].lower()}"
                lines.append(",".join([circuit, row["alice_z"], row["bob_z"], row["count"]]))
    monkeypatch.chdir(tmp_path)
    (tmp_path / "ions.csv").write_text("\n".join(lines))

    result = call_json("analyze", "ions.csv")
    assert (result["status"], result["warnings"]) == ("ok", [])
    assert result["q"][0] == pytest.approx(0.9358, abs=5e-5)
    assert call("report", "ions.csv", "--out", "report").code == 0
    assert "0.9358" in (tmp_path / "report/report.html").read_text(encoding="utf-8")
