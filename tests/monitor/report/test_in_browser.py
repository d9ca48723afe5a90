"""The report of a mixed run, as a browser shows it on a phone, on a desktop and on paper."""

import pytest
from browser import chromium
from runs import NOISE, local_channel

from distimator.acquisition import Recorder
from distimator.estimator import Noise
from distimator.monitor import write_report
from distimator.storage import analyze

TEXT = "全角\u3000space, no\u00a0break,\ttab\r\nnext line 👩\u200d🔬"
PATH = "C:\\" + "a_very_long_folder_name\\" * 12
CLIPPED = """() => [...document.querySelectorAll("body, body *")].filter(each => {
    const box = each.getBoundingClientRect(), block = getComputedStyle(each).display != "inline";
    return box.right > innerWidth + 0.5 || (block && each.scrollWidth > each.clientWidth + 1);
}).map(each => each.outerHTML.slice(0, 80))"""


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    path = tmp_path_factory.mktemp("mixed") / "mixed.h5"
    channel = local_channel(circuits="double-zx+:8,direct:2", noise=NOISE)
    with Recorder(channel, path, noise=Noise.from_dict(NOISE), paused=True) as recorder:
        recorder.note(TEXT)
        recorder.note(PATH)
        recorder.take_block(20_000, PATH)
    return path


@pytest.fixture(scope="module")
def page(run):
    file, *_ = write_report(run, windows=3, zz=(8500, 1500))
    with chromium() as browser:
        page = browser.new_page()
        page.goto(file.as_uri())
        yield page


@pytest.mark.parametrize(("width", "media"), [(320, "screen"), (1280, "screen"), (673, "print")])
def test_nothing_is_cut_off(page, width, media):
    page.set_viewport_size({"width": width, "height": 800})
    page.emulate_media(media=media)
    assert page.evaluate(CLIPPED) == []
    assert page.evaluate("[...document.images].map(each => each.naturalWidth > 0)") == [True] * 4


def test_ordinary_text_shows_as_it_was_written(page):
    assert page.locator(".note").all_inner_texts() == [TEXT.replace("\r", ""), PATH]


def test_a_mixed_run_shows_what_was_measured_and_what_follows(run, page):
    result, text = analyze(run, zz=(8500, 1500)), page.inner_text("body")
    measured = page.inner_text("[data-name=measured]")
    for state in (result.measured.input, result.measured.kept):
        assert f"{state.q[0]:.4f}" in measured
    assert all(name in page.inner_text("[data-name=circuits]") for name in result.circuits)
    assert all(line.setting in page.inner_text("[data-name=budget]") for line in result.budget)
    for label in (
        "Gain",
        "Hashing yield",
        "key fraction",
        result.best_circuit["by_yield"],
        "8,500",
    ):
        assert label in text
    assert "kept pair was not measured" not in text
