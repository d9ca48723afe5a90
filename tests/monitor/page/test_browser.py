"""The page in headless Chromium."""

import contextlib
import itertools
import re
import threading
import time
from urllib.parse import parse_qs, urlsplit

import psutil
import pytest
from browser import GOOD, POOR, Command, ScriptedRun, Tab, chromium, served
from commands import eventually, needs

from distimator.estimator import Alarm, Losses

expect = needs("playwright.sync_api").expect

NAME = "<img src=x onerror=alert(1)> $$a$$ {{7*7}}.h5"
NOTE = "</script><script>alert(2)</script><b>bold</b> &amp; a\u3000b\u00a0c\td\ne 👩\u200d🔬"
CUT_OFF = """() => [...document.querySelectorAll("main *")]
    .filter((each) => !each.closest("svg, .blank, .segment") && each.checkVisibility())
    .filter((each) => {
        const frame = each.parentElement.closest("section, .tile, .banner, body");
        const [box, room] = [each.getBoundingClientRect(), frame.getBoundingClientRect()];
        const text = !each.childElementCount && each.clientWidth;
        const spills = text && each.scrollWidth > each.clientWidth + 1;
        return box.right > room.right + 1 || box.left < room.left - 1 || spills;
    }).map((each) => each.outerHTML)"""
BROKEN_NUMBERS = r"""() => [...document.querySelectorAll(".lead b, #tables td")]
    .flatMap((each) => [...each.textContent.matchAll(/\d\.\d+/g)].filter((found) => {
        const range = new Range();
        range.setStart(each.firstChild, found.index);
        range.setEnd(each.firstChild, found.index + found[0].length);
        return range.getClientRects().length > 1;
    })).map(String)"""
BOXES = (
    "(all) => all.filter((e) => e.checkVisibility()).map((e) => e.getBoundingClientRect().toJSON())"
)
WATCH_PLOTS = """() => {
    window.plots = [];
    const count = (selector) => document.querySelectorAll(selector).length;
    new MutationObserver(() => plots.push({bars: count("path.window"), pending: count(".pending")}))
        .observe(document.querySelector("#surface"), {childList: true});
}"""


# Not for the whole module: Playwright's event loop must not be left running for other tests.
@pytest.fixture
def browser():
    with chromium() as launched:
        yield launched


def drag(tab, left, right):
    box = tab["#surface"].bounding_box()
    tab.page.mouse.move(box["x"] + left * box["width"], box["y"] + 50)
    tab.page.mouse.down()
    tab.page.mouse.move(box["x"] + right * box["width"], box["y"] + 50)
    tab.page.mouse.up()


def has_ended(process):
    with contextlib.suppress(psutil.NoSuchProcess):
        return process.status() == psutil.STATUS_ZOMBIE
    return True


def test_a_run_drifts_and_its_recorder_is_killed_and_the_page_reconnects(browser, tmp_path):
    arguments = ["--simulate", "--seed", 1, "--rate", 2000, "--out", NAME, "--note", NOTE]
    arguments += ["--change", "6000=0.8,0.0667,0.0667,0.0666", "--monitor"]
    with Command(tmp_path, "run", *arguments) as run:
        tab = Tab(browser, run.url())
        expect(tab["#banner .headline"]).to_have_text("ALARM: drift")
        expect(tab["#banner .alarm"]).to_contain_text(re.compile(r"\bid [56],\d{3}"))
        expect(tab[".source"]).to_have_text("SIMULATED")
        expect(tab["#fidelity h2"]).to_have_text("Mean fidelity")
        expect(tab[".since b"]).to_have_text(re.compile(r"0\.(79|80)\d\d"))
        expect(tab.tile("Stored")).not_to_have_text(tab.tile("Stored").inner_text())
        expect(tab[".lane"]).to_have_text("drift")
        expect(tab["#lost"]).to_be_hidden()

        assert tab[".name"].inner_text() == NAME
        assert tab[".note span"].inner_text() == NOTE
        expect(tab.page).to_have_title(f"ALARM · {NAME} · distimator")
        assert tab["img, .note b"].count() == 0
        assert tab.errors == []
        assert [url for url in tab.requests if not url.startswith(run.url())] == []

        (page,) = [each for each in run.children() if "monitor" in each.cmdline()]
        run.process.kill()
        eventually(lambda: has_ended(page))
        expect(tab["#lost"]).to_be_visible()
        assert tab.page.title() == f"NOT LIVE · {NAME} · distimator"

    with served(tmp_path / NAME, port=urlsplit(run.url()).port):
        expect(tab["#lost"]).to_be_hidden()
        expect(tab["#banner .headline"]).to_have_text("RECORDER DEAD")
        expect(tab.tile("Rate")).to_have_text("–")
        expect(tab.page).to_have_title(f"RECORDER DEAD · {NAME} · distimator")


def test_an_open_page_follows_a_run_zooms_waits_and_outlasts_its_server(
    browser, tmp_path, few_marks
):
    answering = threading.Event()
    answering.set()
    with (
        ScriptedRun(tmp_path / "run.h5") as run,
        served(run.path, on_request=answering.wait) as url,
    ):
        tab = Tab(browser, url)
        expect(tab["#banner .headline"]).to_have_text("No trials yet.")
        expect(tab["#plot"]).to_have_text("Nothing to plot yet.")
        run.add(4001).commit()
        expect(tab[".lead b"]).to_have_text(f"{run.tally.estimate().q[0]:.4f}")
        expect(tab["path.window"]).to_have_count(7)

        tab.page.get_by_label("Earlier").click()
        assert tab.page.url == url
        expect(tab["#left-behind"]).to_be_hidden()
        drag(tab, 0.2, 0.55)
        expect(tab[".x-ticks span"]).to_have_text(["1,000", "1,500", "2,000"])
        tab.page.get_by_role("button", name="Follow").click()
        expect(tab[".x-ticks span"]).to_have_text(["3.0", "3.5", "4.0"])
        expect(tab["#left-behind"]).to_be_hidden()
        tab.page.get_by_text("Whole run").click()
        expect(tab[".x-ticks span"]).to_have_text(["0", "1", "2", "3", "4"])

        answering.clear()
        tab.page.clock.set_system_time(time.time() + 600)
        expect(tab["#late"]).to_contain_text(re.compile(r"These numbers are \d{3} s old"))
        expect(tab["#late"]).to_be_visible()
        assert (tab["#lost"].is_hidden(), tab.page.title()[:4]) == (True, "LATE")
        answering.set()
        expect(tab["#late"]).to_be_hidden()

        run.commit(ended="stopped")
        expect(tab[".state"]).to_have_text("ended: stopped by its user")
        assert tab.errors == []
    expect(tab["#closed"]).to_be_visible()
    expect(tab["#lost"]).to_be_hidden()
    expect(tab[".lead b"]).to_be_visible()


def test_every_block_of_a_sweep_can_be_read_between_long_pauses(browser, tmp_path, few_marks):
    with ScriptedRun(tmp_path / "sweep.h5") as run:
        for k in range(8):
            run.add(600, POOR if k % 2 else GOOD, segment=f"block {k}")
            run.add(1, segment="(paused)").seconds += 600
        run.commit(ended="stopped")
    with served(run.path) as url:
        tab = Tab(browser, url)
        expect(tab["path.window"]).to_have_count(8)
        expect(tab[".blank"].first).to_have_attribute("title", "paused, 10.0 min")
        for width in (390, 1440):
            tab.page.set_viewport_size({"width": width, "height": 960})
            bars, blanks, ticks = (
                tab[each].evaluate_all(BOXES)
                for each in (".window-band", ".blank", ".x-ticks span")
            )
            assert [bar["width"] > 25 for bar in bars] == [True] * 8
            assert (
                sum(each["width"] for each in blanks) < 0.21 * tab[".area"].bounding_box()["width"]
            )
            assert len(ticks) >= 3
            assert all(a["right"] < b["left"] for a, b in itertools.pairwise(ticks))

        drag(tab, 0.3, 0.7)
        expect(tab[".segment"]).to_have_text([f"block {k}" for k in (2, 3, 4, 5)])
        assert float(parse_qs(urlsplit(tab.page.url).query)["from"][0]) == pytest.approx(
            1201.5, abs=0.2
        )
        assert tab.errors == []


def test_a_run_that_outpaces_its_page_and_fails_leaves_a_whole_plot_and_the_reason(
    browser, tmp_path, slow_computer
):
    with ScriptedRun(tmp_path / "run.h5") as run:
        run.add(2048).commit()
        with served(run.path) as url:
            tab = Tab(browser, url)
            expect(tab["path.window"]).to_have_count(4)
            tab.page.evaluate(WATCH_PLOTS)
            run.add(14_336).commit(ended="file_lost", failure="run.h5 was moved")
    expect(tab["#closed"]).to_be_visible()
    expect(tab["#lost"]).to_be_hidden()
    expect(tab["#banner .headline"]).to_have_text("RUN FAILED")
    assert tab.page.title().startswith("RUN FAILED")
    plots = tab.page.evaluate("plots")
    assert min(each["bars"] for each in plots) >= 4
    assert (any(each["pending"] for each in plots), plots[-1]["pending"]) == (True, 0)
    covered = sum(each["width"] for each in tab[".window-band"].evaluate_all(BOXES))
    assert covered == pytest.approx(tab[".area"].bounding_box()["width"], rel=0.01)


def test_no_number_is_broken_over_two_lines_and_the_plots_share_their_axis(
    browser, tmp_path, few_marks
):
    with ScriptedRun(tmp_path / "run.h5") as run:
        run.add(5000, circuits="double-zx,tomography", phase_rad=0.6).commit(ended="stopped")
    with served(run.path) as url:
        tab = Tab(browser, url)
        expect(tab[".lead b"]).to_have_text(re.compile(r"0\.\d{4}"))
        expect(tab["#banner .turn"]).to_contain_text("Turn Alice's qubit about Z by -0.")
        for width in (320, 610, 960, 1024, 1280):
            tab.page.set_viewport_size({"width": width, "height": 768})
            assert tab.page.evaluate(BROKEN_NUMBERS) == [], width
            assert tab.page.evaluate(CUT_OFF) == [], width
            fidelity, phase = tab.page.evaluate(
                f"({BOXES})([...document.querySelectorAll('.area')])"
            )
            assert (fidelity["left"], fidelity["right"]) == (phase["left"], phase["right"])


def test_nothing_is_cut_off_on_a_phone_a_laptop_a_wall_or_paper(browser, tmp_path, few_marks):
    with ScriptedRun(tmp_path / f"{'long' * 30}.h5") as run:
        run.writer.add_event("note", text="/data" * 60)
        run.alarms = [Alarm(code=code, message=code * 9, triplet=2990) for code in ("a" * 15, "b")]
        run.add(1000, segment="a long name for a segment " * 3, circuits="double-zx+:3,direct:1")
        run.add(12_345, POOR, segment="(paused)").add(2000, circuits="double-zx+:3,direct:1")
        run.commit(ended="stopped", losses={"bob": Losses(unmatched=10**9, waiting=10**9)})
    with served(run.path) as url:
        tab = Tab(browser, url)
        expect(tab["#facts-of-page"]).to_have_attribute("data-busy", "")
        for media, width, height in [
            *(("screen", 320, 640), ("screen", 768, 1024), ("screen", 1280, 720)),
            *(("screen", 3840, 2160), ("print", 718, 1040)),
        ]:
            tab.page.emulate_media(media=media)
            tab.page.set_viewport_size({"width": width, "height": height})
            assert tab.page.evaluate(CUT_OFF) == [], (media, width)
            assert tab.page.evaluate("document.documentElement.scrollWidth") == width
            assert tab[".area"].bounding_box()["height"] > 140
        labels = [each.bounding_box() for each in tab[".lane b"].all()]
        assert len(labels) == 2
        assert labels[0]["y"] + labels[0]["height"] <= labels[1]["y"]
