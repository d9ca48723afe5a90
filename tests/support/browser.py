"""Headless Chromium, and the processes and run files whose page it looks at."""

import contextlib
import os
import re
import shutil
import subprocess
import threading
import time
from concurrent.futures import Future

import numpy as np
import psutil
import pytest
from commands import COMMAND, eventually, needs

from distimator.estimator import OnlineEstimator, Triplets
from distimator.monitor import serve_page
from distimator.sim_backend import Source
from distimator.storage import Header, Progress, RunWriter

DEADLINE_S = 60
GOOD, WORSE, POOR = (0.88, 0.02, 0.05, 0.05), (0.78, 0.1, 0.07, 0.05), (0.62, 0.15, 0.05, 0.18)
_FLAGS = [
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
]


@contextlib.contextmanager
def chromium():
    found = shutil.which("chromium") or shutil.which("chromium-browser")
    if not found:
        (pytest.fail if os.environ.get("CI") else pytest.skip)("chromium is not on the PATH")
    api = needs("playwright.sync_api")
    api.expect.set_options(timeout=1000 * DEADLINE_S)
    with api.sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=found, args=_FLAGS)
        try:
            yield browser
        finally:
            browser.close()


class Tab:
    """An open page, with every address that it asked for and every error that it met."""

    def __init__(self, browser, url, *, width=1440, height=960):
        self.page = browser.new_page(viewport={"width": width, "height": height})
        self.requests, self.errors = [], []
        self.page.on("request", lambda request: self.requests.append(request.url))
        self.page.on("pageerror", lambda error: self.errors.append(str(error)))
        self.page.on("console", lambda m: m.type == "error" and self.errors.append(m.text))
        self.page.goto(url, timeout=1000 * DEADLINE_S)
        self["#banner .headline"].wait_for(timeout=1000 * DEADLINE_S)

    def __getitem__(self, selector):
        return self.page.locator(selector)

    def tile(self, label):
        return self.page.locator(".tile", has_text=label).locator(".value")


class Command:
    """A ``distimator`` process. Leaving its ``with`` block kills it and what it started."""

    def __init__(self, folder, *arguments):
        self.process = subprocess.Popen(
            [*COMMAND, *map(str, arguments)],
            cwd=folder,
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
            text=True,
        )
        self._lines, stream, self.process.stderr = [], self.process.stderr, None
        self._reader = threading.Thread(target=self._lines.extend, args=(stream,), daemon=True)
        self._reader.start()

    def __enter__(self):
        return self

    def __exit__(self, *_):
        if self.process.poll() is None:
            for each in [*self.children(), self.process]:
                with contextlib.suppress(psutil.NoSuchProcess):
                    each.kill()
        self.process.wait()

    @property
    def stderr(self):
        return "".join(self._lines)

    def children(self):
        return psutil.Process(self.process.pid).children()

    def said(self, pattern):
        def look():
            ended = not self._reader.is_alive()
            found = re.search(pattern, self.stderr)
            assert found or not ended, self.stderr
            return found

        return eventually(look).group()

    def url(self):
        return self.said(r"http://127\.0\.0\.1:\d+/")

    def finish(self):
        """Return the exit code and standard output."""
        output, _ = self.process.communicate(timeout=2 * DEADLINE_S)
        self._reader.join(DEADLINE_S)
        return self.process.returncode, output


@contextlib.contextmanager
def served(path, **options):
    """Serve a file's page from a thread of this process, and yield its address."""
    url, done = Future(), threading.Event()
    options |= {"on_listening": url.set_result, "should_stop": done.is_set}

    def serve():
        try:
            serve_page(path, **options)
        except Exception as error:
            url.set_exception(error)

    thread = threading.Thread(target=serve)
    thread.start()
    try:
        yield url.result(DEADLINE_S)
    finally:
        done.set()
        thread.join()


class ScriptedRun:
    """A run file that a test writes itself. Its simulated trials come 1,000 a second."""

    def __init__(self, path, *, simulated=True, target="phi+", stop=None, run_id="scripted"):
        header = Header(
            run_id=run_id,
            created="",
            simulated=simulated,
            settings={"target": target, "precision": (stop or {}).get("precision")},
            station={},
            versions={},
        )
        self.path, self.alarms, self.seconds, self.timed = path, (), 0.0, True
        self._estimator = OnlineEstimator(target=target, precision=header.settings["precision"])
        self._segment = "", False
        self.writer = RunWriter.create(path, header, Progress(unix_s=time.time()), {})
        self.writer.add_event("start", stop=stop or {})
        self.commit()

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.writer.close()

    @property
    def tally(self):
        return self._estimator.tally().with_alarms(self.alarms)

    def add(self, trials, q=GOOD, *, segment="", stuck=False, **source):
        """A segment whose name is in brackets is excluded, as the recorder's pauses are."""
        excluded, first = segment.startswith("("), self.writer.stored
        if (segment, excluded) != self._segment:
            self._segment = segment, excluded
            self.writer.add_event("segment", name=segment, excluded=excluded)
        source = Source(q=q, seed=1, **source)
        alice, bob = (source.sample(side, first, trials) for side in ("alice", "bob"))
        if stuck:
            bob["z"][:] = 0
        times = ((self.seconds + np.arange(trials) / 1000) * 1e12 * self.timed).astype(np.int64)
        self.seconds += trials / 1000
        triplets = Triplets(
            id=np.arange(first, first + trials, dtype=np.uint64),
            alice_time_ps=times,
            bob_time_ps=times,
            **{name: alice[name] for name in alice.keys() & {"frame", "circuit"}},
            **{f"alice_{bit}": alice[bit] for bit in alice.keys() & {"z", "x", "kept"}},
            **{f"bob_{bit}": bob[bit] for bit in bob.keys() & {"z", "x", "kept"}},
        )
        self.writer.add_triplets(triplets)
        if not excluded:
            known = self.tally.alarms
            self._estimator.update(**triplets.bits())
            for alarm in set(self.tally.alarms) - set(known):
                self.writer.add_event("alarm", **vars(alarm))
        return self

    def commit(self, *, age_s=0, idle_s=0, **progress):
        """By default it is dated an hour ahead, so that no slow test sees a dead recorder."""
        then, stored = time.time() - age_s if age_s else time.time() + 3600, self.writer.stored
        record = Progress(
            unix_s=then,
            stored=stored,
            last_triplet_unix_s=then - idle_s if stored else None,
            tally=self.tally,
            **progress,
        )
        self.writer.commit(record, {}, {})
