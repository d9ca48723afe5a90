"""Tomography in the report, in a notebook and in lists of results."""

import base64
import csv
import re
from itertools import compress

import numpy as np
import pytest
from matplotlib.figure import Figure

from distimator.estimator import Histogram, circuit_number, draw_density_matrix
from distimator.monitor import describe_many, figures, write_report
from distimator.sim_backend import Source
from distimator.storage import analyze

FOUR = "direct-xx,direct-yy,direct-xy,direct-yx"


def counts(circuits="tomography", *, invert_y=False, **source):
    source = Source(q=(0.94, 0.03, 0.02, 0.01), seed=1, circuits=circuits, phase_rad=0.6, **source)
    alice, bob = (source.sample(side, 0, 9000) for side in ("alice", "bob"))
    if invert_y:
        bob["z"] ^= np.isin(bob["circuit"], [circuit_number(f"direct-{hers}y") for hers in "xyz"])
    unused = np.zeros(9000, np.uint8)
    bits = {"alice_z": alice["z"], "bob_z": bob["z"], "alice_x": unused, "bob_x": unused}
    return Histogram.of(**bits, circuit=alice["circuit"], frame=alice["frame"])


@pytest.fixture
def report(tmp_path, monkeypatch):
    """Write one with no other figure, and return its page and its files by name."""
    monkeypatch.setattr(figures, "weights_chart", lambda *_, **__: None)

    def write(source, **options):
        page, _, *files = write_report(source, out=tmp_path, **options)
        return " ".join(page.read_text("utf-8").split()), {each.name: each for each in files}

    return write


def elements(files):
    with files["density-matrix.csv"].open(encoding="utf-8", newline="") as stream:
        return list(csv.DictReader(stream))


def test_the_report_draws_the_matrix_and_says_what_to_turn(report):
    page, files = report(counts(state="psi-"), target="psi-")
    assert set(files) == {f"density-matrix.{kind}" for kind in ("pdf", "svg", "csv")}
    ket = np.array([0, 1, -1, 0]) / np.sqrt(2)
    turned = ket * np.exp(0.6j * np.array([0, 0, 1, 1]))
    rows = elements(files)
    assert (rows[6]["row"], rows[6]["column"]) == ("|01>", "|10>")
    assert [float(row["target"]) for row in rows] == pytest.approx(np.outer(ket, ket).ravel())
    drawn = [complex(float(row["real"]), float(row["imag"])) for row in rows]
    assert drawn == pytest.approx(np.outer(turned, turned.conj()).ravel(), abs=0.07)
    assert "VOID" not in files["density-matrix.svg"].read_text("utf-8")
    assert re.search(r'class="turn">Turn Alice&#39;s qubit about Z by -0\.[56]', page)
    assert "Tomography assumes a steady source of independent pairs" in page
    assert "Coherences between Bell states are not estimated" not in page


def test_a_void_matrix_says_so_on_its_face_and_is_not_in_a_notebook(report):
    source = counts(invert_y=True)
    page, files = report(source)
    assert "<!-- TOMOGRAPHY VOID -->" in files["density-matrix.svg"].read_text("utf-8")
    assert {row["void"] for row in elements(files)} == {"True"}
    assert "It is void, because the settings of tomography fit no one state" in page
    assert "<img" not in analyze(source)._repr_html_()


def test_four_settings_give_no_matrix(report):
    page, files = report(counts(FOUR))
    assert files == {}
    assert "Density matrix is left out: it needs all nine settings" in page


def test_a_notebook_draws_the_matrix_on_white_in_place_of_its_table():
    shown = analyze(counts())._repr_html_()
    (image,) = re.findall(r'src="data:image/svg\+xml;base64,([^"]+)"', shown)
    svg = base64.b64decode(image).decode()
    assert {"Re ρ", "Im ρ", "|00⟩", "|11⟩"} <= set(re.findall("<!-- (.*?) -->", svg))
    assert re.search(r'style="([^"]*)"', svg.partition('id="patch_1"')[2])[1] == "fill: #ffffff"
    assert "0.000i" not in shown


def test_bars_share_a_scale_hang_if_negative_and_come_from_the_back_to_the_front():
    matrix = np.zeros((4, 4), complex)
    matrix[1, 1], matrix[2, 2], matrix[3, 3] = 0.4 + 0.1j, 0.1 - 0.2j, -0.2
    panels = Figure().subplots(2)
    draw_density_matrix(panels, matrix, "phi+")

    def fronts(axes):
        """The lower and the upper end of each bar's left edge, in the order of drawing."""
        (shapes,) = axes.collections
        faces = list(compress(shapes.get_paths(), shapes.get_facecolor()[:, 3] == 1))
        return [each.vertices[[0, 3], 1] for each in faces[1::3]]

    (nearest, tall, short), (hanging, standing) = map(fronts, panels)
    lengths = np.diff([nearest, tall, short, hanging, standing]).ravel()
    assert lengths / lengths[2] == pytest.approx([2, 4, 1, 2, 1])
    assert hanging[1] == pytest.approx(short[0])
    assert standing[0] == pytest.approx(tall[0])
    assert panels[0].get_ylim() == panels[1].get_ylim()


def test_a_list_of_results_has_a_column_for_the_phase_only_if_one_is_measured():
    sources = counts(FOUR), counts(invert_y=True), counts("direct")
    results = [("run", analyze(each)) for each in sources]
    header, *lines = describe_many(results).splitlines()
    cells = [line[header.index("phase (rad)") :].split("  ")[0] for line in lines]
    value, low, high = map(float, re.findall(r"[\d.]+", cells[0]))
    assert low < min(value, 0.6) <= max(value, 0.6) < high
    assert cells[1:] == ["void", "-"]
    assert "phase" not in describe_many(results[2:])
