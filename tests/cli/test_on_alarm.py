import contextlib
import json
import signal
import sys
import threading
import time
from http.server import BaseHTTPRequestHandler, HTTPServer

import psutil
import pytest
from commands import ROOT, call, eventually, started
from runs import make_run, stored

from distimator.cli import alarm_hook
from distimator.cli.alarm_hook import AlarmHook

GOOD, POOR = (0.88, 0.02, 0.05, 0.05), (0.62, 0.28, 0.05, 0.05)
RELOCKED = [{"start": 3000, "q": POOR}, {"start": 6000, "q": GOOD}]
APPEND = "import sys; open('events.jsonl', 'a').write(sys.stdin.read())"
HANG = "import os, time; open(f'{os.getpid()}.pid', 'w'); time.sleep(600)"


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def python(script):
    return f'"{sys.executable}" -I -S -c "{script}"'


def events(folder):
    return [json.loads(line) for line in (folder / "events.jsonl").read_text().splitlines()]


def replay(out, command):
    return call("run", "--replay", "night.h5", "--speed", 0, "--out", out, "--on-alarm", command)


@contextlib.contextmanager
def chat_server():
    posts = []

    class Handler(BaseHTTPRequestHandler):
        def do_POST(self):
            body = self.rfile.read(int(self.headers["Content-Length"]))
            posts.append((self.path, self.headers["Content-Type"], json.loads(body)))
            self.send_response(200)
            self.end_headers()

    with HTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, args=(0.02,), daemon=True).start()
        yield f"http://127.0.0.1:{server.server_port}/hooks/secret", posts
        server.shutdown()


def test_a_lost_and_regained_lock_and_the_end_reach_the_command_in_order(tmp_path):
    make_run("night.h5", 9000, q=GOOD, changes=RELOCKED)
    name = "a; echo $(echo x) & b.h5"
    assert replay(name, python(APPEND)).code == 0
    lost, regained, end = events(tmp_path)
    assert [each["kind"] for each in (lost, regained, end)] == ["alarm", "alarm", "end"]
    assert (lost["code"], regained["code"], end["code"]) == ("drift", "drift", "end_of_data")
    assert ("fell from" in lost["message"], "rose from" in regained["message"]) == (True, True)
    assert (lost["before"], regained["after"]) == pytest.approx((0.88, 0.88), abs=0.03)
    assert (lost["after"], regained["before"]) == pytest.approx((0.62, 0.62), abs=0.06)
    assert (lost["id"], regained["id"]) == pytest.approx((3000, 6000), abs=128)
    assert (end["before"], end["file"]) == (None, str(tmp_path / name))
    keys = {"kind", "code", "message", "before", "after", "id", "time_s", "unix_s", "file"}
    assert lost.keys() == end.keys() == keys
    assert "9,000 trials" in end["message"]
    assert "Mean fidelity 0.7" in end["message"]


@pytest.mark.posix
def test_an_outage_its_recovery_and_an_interrupt_are_all_told(tmp_path):
    stall = "--fault", "bob:stall=200", "--fault", "bob:stall_s=2.5", "--silent-after", 0.5
    options = "--rate", 1000, *stall, "--out", "run.h5", "--on-alarm", python(APPEND)
    with started("run", "--simulate", *options) as process:
        eventually(lambda: stored(tmp_path / "run.h5") > 300)
        process.send_signal(signal.SIGINT)
        assert process.wait(60) == 0
    told = [(each["kind"], each["code"]) for each in events(tmp_path)]
    assert told[0] == ("alarm", "silent_node")
    assert told[-2:] == [("recovered", "silent_node"), ("end", "interrupted")]


def test_the_shipped_example_posts_each_event_to_a_webhook(monkeypatch):
    make_run("night.h5", 6000, q=GOOD, changes=RELOCKED[:1])
    with chat_server() as (address, posts):
        monkeypatch.setenv("CHAT_WEBHOOK", address)
        monkeypatch.setenv("no_proxy", "127.0.0.1")
        done = replay("a&b.h5", f'"{sys.executable}" "{ROOT / "examples/post_to_chat.py"}"')
    assert (done.code, "warning" in done.err) == (0, False)
    assert [post[:2] for post in posts] == [("/hooks/secret", "application/json")] * 2
    lost, end = (body["text"] for *_, body in posts)
    assert lost.startswith("a&amp;b.h5, alarm: The coincidence rates changed: the fidelity fell")
    assert end.startswith("a&amp;b.h5, end: The run ended")


def test_a_command_that_fails_is_reported_and_changes_nothing_else():
    make_run("night.h5", 500)
    done = replay("run.h5", python("print('no route'); raise SystemExit(3)"))
    assert (done.code, "500 trials" in done.out, "no route" in done.out) == (0, True, False)
    assert "the --on-alarm command failed with code 3: no route" in done.err


def test_a_command_that_hangs_holds_up_neither_the_run_nor_the_next_event(tmp_path, monkeypatch):
    monkeypatch.setattr(alarm_hook, "_TURN_S", 0.1)
    monkeypatch.setattr(alarm_hook, "_LAST_LIMIT_S", 3)
    make_run("night.h5", 9000, q=GOOD, changes=RELOCKED)
    done = replay("run.h5", python(HANG))
    assert (done.code, stored(tmp_path / "run.h5")) == (0, 9000)
    assert done.err.count("command was stopped after") == 3
    hung = [int(each.stem) for each in tmp_path.glob("*.pid")]
    assert len(hung) == 3
    eventually(lambda: not any(map(is_running, hung)))


def is_running(pid):
    with contextlib.suppress(psutil.NoSuchProcess):
        return psutil.Process(pid).status() != psutil.STATUS_ZOMBIE
    return False


def test_a_command_is_stopped_while_the_run_goes_on(monkeypatch):
    monkeypatch.setattr(alarm_hook, "_LIMIT_S", 0.2)
    warnings = []
    with AlarmHook(python(HANG), warnings.append) as hook:
        hook.send({"message": "Lost."})
        eventually(lambda: warnings)
    assert "was stopped after" in warnings[0]


def test_a_backlog_behind_a_slow_command_still_ends_with_the_end(monkeypatch):
    monkeypatch.setattr(alarm_hook, "_LAST_LIMIT_S", 0.2)
    sent, warnings = [], []

    def slowly(_, text):
        sent.append(json.loads(text)["number"])
        time.sleep(0.3)
        return ""

    monkeypatch.setattr(AlarmHook, "_run", slowly)
    with AlarmHook("unused", warnings.append) as hook:
        for number in range(100):
            hook.send({"number": number})
    assert {0, 99} <= set(sent)
    assert warnings == [
        f"the --on-alarm command was too slow to get {100 - len(sent)} of the events"
    ]


def test_an_empty_command_is_refused():
    done = call("run", "--simulate", "--on-alarm", "")
    assert (done.code, "is a shell variable unset?" in done.err) == (2, True)


def test_a_fault_in_the_live_view_does_not_end_the_run(monkeypatch, tmp_path):
    make_run("night.h5", 500)
    monkeypatch.setattr("distimator.monitor.watch_in_terminal", lambda *_, **__: 1 / 0)
    done = call("run", "--replay", "night.h5", "--speed", 0, "--out", "run.h5")
    assert (done.code, "the data ended" in done.out) == (0, True)
    assert "the live view failed, and the run goes on" in done.err
