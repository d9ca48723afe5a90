"""The report and its figures, with a lab's own circuits."""

import base64
import re

from lab_circuits import OWN, stim_mix

from distimator.monitor import write_report

Q = (0.88, 0.02, 0.05, 0.05)


def page_of(folder, shares, define=OWN):
    columns = stim_mix(define, shares, Q, trials=1500, frames=[0, 255, 1000])
    return write_report(columns, folder, define=define, windows=2)[0].read_text("utf-8")


def test_the_report_draws_each_circuit_and_shows_its_text_as_text(tmp_path):
    define = OWN | {"ms": OWN["ms"] | {"bob": "SQRT_XX 0 1  # <script>alert(1)</script>\nM 1"}}
    page = page_of(tmp_path, {"five-pair+z": 2, "ms": 1, "direct-x": 1}, define)
    images = re.findall(r"base64,([^\"]+)\" alt=\"(\w+)'s part of ([\w-]+)", page)
    drawn = {(who, name): base64.b64decode(svg).decode() for svg, who, name in images}
    assert list(drawn) == [("Alice", "five-pair"), ("Alice", "ms"), ("Bob", "ms")]
    assert all(f">q{k}<" in drawn["Alice", "five-pair"] for k in range(5))
    assert "rec[3]" in drawn["Alice", "five-pair"]
    assert "rec[3] is m3" in page
    assert "&lt;script&gt;" in page
    assert "<script>" not in page
    assert "pairs as Ψ−" in page


def test_a_circuit_that_fixes_only_a_product_has_that_drawn(tmp_path):
    assert "ZZ × XX" in page_of(tmp_path, {"cz": 1})
    assert "zz*xx_low" in (tmp_path / "fidelity-time.csv").read_text("utf-8")
