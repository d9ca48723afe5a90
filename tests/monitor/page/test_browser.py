"""The page in headless Chromium."""

import contextlib
import re

import psutil
import pytest
from browser import Command, ScriptedRun, Tab, chromium, eventually
from playwright.sync_api import expect

from distimator.estimator import Alarm, Counts

NAME = "<img src=x onerror=alert(1)> $$a$$ {{7*7}}.h5"
NOTE = r"</script><script>alert(2)</script><b>bold</b> &amp; $$\alpha$$ \(x\)"


# Not for the whole module: Playwright's event loop must not be left running for other tests.
@pytest.fixture
def browser():
    with chromium() as launched:
        yield launched


def has_ended(process):
    with contextlib.suppress(psutil.NoSuchProcess):
        return process.status() == psutil.STATUS_ZOMBIE
    return True


def test_a_simulated_run_drifts_and_then_its_recorder_is_killed(browser, tmp_path):
    arguments = ["--simulate", "--seed", 1, "--rate", 2000, "--out", NAME, "--note", NOTE]
    arguments += ["--change", "6000=0.8,0.0667,0.0667,0.0666", "--monitor"]
    with Command(tmp_path, "run", *arguments) as run:
        tab = Tab(browser, run.url())
        expect(tab["#banner .headline"]).to_have_text("ALARM: drift")
        expect(tab[".alarm-line"]).to_contain_text("check the source and its locks")
        expect(tab[".source"]).to_have_text("SIMULATED")
        expect(tab["#fidelity"]).to_contain_text("The whole-run bound is no longer valid.")
        expect(tab[".since"]).to_have_text(re.compile(r"Since the change.*0\.(79|80)\d\d \["))
        expect(tab.tile("Stored")).not_to_have_text(tab.tile("Stored").inner_text())
        expect(tab[".lost"]).to_be_hidden()

        assert tab.plotted("alarms")["code"] == ["drift"]
        eventually(lambda: len(tab.plotted("recent")["time"]) >= 5)
        assert max(tab.plotted("whole_band")["time"], default=0) < tab.plotted("alarms")["time"][0]
        assert tab["#trend canvas"].first.bounding_box()["height"] > 150

        assert tab[".name"].inner_text() == NAME
        assert tab[".note span"].inner_text() == NOTE
        assert tab.page.title() == f"ALARM · {NAME} · distimator"
        assert tab["img, .note b, mjx-container"].count() == 0
        assert tab.errors == []
        own = run.url().removeprefix("http")
        assert [url for url in tab.requests if not url.startswith((f"http{own}", f"ws{own}"))] == []

        (page,) = [each for each in run.children() if "monitor" in each.cmdline()]
        run.process.kill()
        eventually(lambda: has_ended(page))
        expect(tab[".lost"]).to_be_visible()
        expect(tab[".lost"]).to_contain_text("The recorder may have died")
        tab.page.close()

    with Command(tmp_path, "monitor", NAME) as monitor:
        tab = Tab(browser, monitor.url(), width=400)
        expect(tab["#banner .headline"]).to_have_text("RECORDER DEAD")
        expect(tab.tile("Rate")).to_have_text("–")
        assert tab.page.evaluate("document.documentElement.scrollWidth") == 400


def test_an_open_page_follows_a_run_and_notices_a_frozen_server(browser, tmp_path):
    with ScriptedRun(tmp_path / "run.h5") as run, Command(tmp_path, "monitor", run.path) as monitor:

        def shows(headline):
            run.commit()  # as a recorder does every second
            return tab["#banner .headline"].inner_text() == headline

        tab = Tab(browser, monitor.url())
        eventually(lambda: shows("No triplets yet."))
        expect(tab["#trend"]).to_contain_text("Nothing to plot yet.")
        run.commit(Counts(both=711, z_only=45, x_only=159, neither=85))
        eventually(lambda: shows("Fidelity is above 1/2."))
        expect(tab[".huge"]).to_have_text(f"{run.tally.estimate().q[0]:.4f}")
        run.commit(alarms=[Alarm(code="silent_node", message=NOTE)])
        eventually(lambda: shows("ALARM: silent_node"))
        assert tab[".alarm-line span"].inner_text() == NOTE

        server = psutil.Process(monitor.process.pid)
        server.suspend()
        expect(tab[".lost"]).to_be_visible()
        server.resume()
        expect(tab[".lost"]).to_be_hidden()

        run.commit(ended="stopped")
        server.terminate()
        assert monitor.finish() == (0, "")
        expect(tab[".closed"]).to_have_text("The run has ended and this page's server has closed.")
        expect(tab[".state"]).to_have_text("ended: stopped by its user")
        expect(tab.tile("Last triplet")).to_have_text(re.compile(r"^\d\d:\d\d:\d\d$"))
        assert monitor.stderr == f"The live page is at {monitor.url()}\n"
        assert tab.errors == []
