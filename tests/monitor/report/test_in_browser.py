"""The report of a mixed run, as a browser shows it on a phone, on a desktop and on paper."""

import csv
import re

import pytest
from browser import chromium
from runs import NOISE, make_run
from sampled import commit, recording

from distimator.estimator import Triplets, circuit_number
from distimator.monitor import write_report
from distimator.storage import analyze, read_triplets

TEXT = "全角\u3000space, no\u00a0break,\ttab\r\nnext line 👩\u200d🔬"
PATH = "C:\\" + "a_very_long_folder_name\\" * 12
CLIPPED = """() => [...document.querySelectorAll("body, body *")].filter(each => {
    const box = each.getBoundingClientRect(), block = getComputedStyle(each).display != "inline";
    return box.right > innerWidth + 0.5 || (block && each.scrollWidth > each.clientWidth + 1);
}).map(each => each.outerHTML.slice(0, 80))"""


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    folder = tmp_path_factory.mktemp("mixed")
    make_run(folder / "bits.h5", 20_000, circuits="double-zx+:8,direct:2", noise=NOISE)
    with recording(folder / "mixed.h5", noise=NOISE) as writer:
        writer.add_event("note", text=TEXT)
        writer.add_event("note", text=PATH)
        writer.add_event("segment", name=PATH, excluded=False)
        writer.add_triplets(Triplets(**next(read_triplets(folder / "bits.h5"))))
        commit(writer, ended="triplets", fixed_size=True)
    return folder / "mixed.h5"


@pytest.fixture(scope="module")
def page(run):
    file, *_ = write_report(run, windows=3, zz=(865, 135))
    with chromium() as browser:
        page = browser.new_page()
        page.goto(file.as_uri())
        yield page


@pytest.mark.parametrize(("width", "media"), [(320, "screen"), (1280, "screen"), (673, "print")])
def test_nothing_is_cut_off(page, width, media):
    page.set_viewport_size({"width": width, "height": 800})
    page.emulate_media(media=media)
    assert page.evaluate(CLIPPED) == []
    assert page.evaluate("[...document.images].map(each => each.naturalWidth > 0)") == [True] * 5


def test_ordinary_text_shows_as_it_was_written(page):
    assert page.locator(".note").all_inner_texts() == [TEXT.replace("\r", ""), PATH]


def test_a_mixed_run_shows_what_was_measured_and_what_follows(run, page):
    result, text = analyze(run, zz=(865, 135)), page.inner_text("body")
    measured = page.inner_text("[data-name=measured]")
    for state in (result.measured.input, result.measured.kept):
        assert f"{state.q[0]:.4f}" in measured
    assert all(name in page.inner_text("[data-name=circuits]") for name in result.circuits)
    assert all(line.setting in page.inner_text("[data-name=budget]") for line in result.budget)
    for label in (
        "Predicted gain",
        "Hashing yield",
        "key fraction",
        result.best_circuit["by_yield"],
        "865 equal",
    ):
        assert label in text
    assert "kept pair was not measured" not in text
    assert "each pair's herald" not in text


def test_every_count_of_a_mix_follows_from_its_table_of_circuits(run, page):
    result, table = analyze(run), page.inner_text("[data-name=circuits]")
    kept = re.findall(r"both ([\d,]+), .*; of the \1 pairs kept", table)
    assert len(kept) == 3
    assert sum(int(each.replace(",", "")) for each in kept) == result.measured.kept.trials
    columns = next(read_triplets(run))
    is_y = columns["circuit"] == circuit_number("direct-y")
    differ = int((columns["alice_z"] != columns["bob_z"])[is_y].sum())
    assert f"{differ:,} right, {is_y.sum() - differ:,} wrong" in table


def test_early_wide_intervals_do_not_set_the_axis(run, page):
    folder = run.with_name("mixed-report")
    with (folder / "convergence.csv").open(newline="") as stream:
        assert float(next(csv.DictReader(stream))["fidelity_low"]) < 0.3
    svg = (folder / "convergence.svg").read_text("utf-8").partition("<!-- Fidelity -->")[0]
    ticks = [float(each) for each in re.findall(r"<!-- (\d\.\d+) -->", svg)]
    assert 0.6 < min(ticks) < 0.8 < max(ticks)
