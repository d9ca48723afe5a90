"""The page's server and its commands, met without a browser."""

import contextlib
import http.client
import json
import re
import signal
import socket
import sys
import time
from urllib.parse import urlsplit

import numpy as np
import psutil
import pytest
from browser import DEADLINE_S, Command, ScriptedRun, served
from commands import eventually

from distimator.cli import main
from distimator.cli.page_process import page_beside
from distimator.monitor.page import follower, server
from distimator.storage import RunFile

ROUTES = ["/", "/panels", "/status.json", "/metrics", "/favicon.ico", "/x", "/../run.h5"]


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    with ScriptedRun(tmp_path_factory.mktemp("page") / "run.h5") as run:
        run.add(1000).commit(ended="triplets")
    return run.path


@pytest.fixture(scope="module")
def url(finished):
    with served(finished) as address:
        yield address


@pytest.fixture
def busy_port():
    with socket.create_server(("127.0.0.1", 0)) as taken:
        yield taken.getsockname()[1]


def ask(url, route, headers=None, method="GET"):
    port = urlsplit(url).port
    headers = {name: value.format(port=port) for name, value in (headers or {}).items()}
    connection = http.client.HTTPConnection("127.0.0.1", port, timeout=DEADLINE_S)
    with contextlib.closing(connection):
        connection.request(method, route, headers=headers)
        response = connection.getresponse()
        return response.status, response.read().decode()


def exchange(url, method, route, host="localhost", more=""):
    """Return the status, the headers and every later byte, which a client would drop after HEAD."""
    with socket.create_connection(("127.0.0.1", urlsplit(url).port), DEADLINE_S) as connection:
        request = f"{method} {route} HTTP/1.1\r\nHost: {host}\r\n{more}\r\n"
        connection.sendall(request.encode("latin-1"))
        with connection.makefile("rb") as stream:
            status = int(stream.readline().split()[1])
            headers = dict(http.client.parse_headers(stream))
            return status, headers, stream.read()


@pytest.mark.parametrize(
    "headers",
    [
        {"Host": "elsewhere.example"},
        {"Host": "localhost.elsewhere.example:{port}"},
        {"Host": "elsewhere.example:{port}", "Origin": "http://elsewhere.example:{port}"},
        {"Origin": "http://elsewhere.example"},
        {"Origin": "http://127.0.0.1:1"},
        {"Origin": "null"},
    ],
)
def test_a_foreign_host_or_origin_is_refused_on_every_route(url, headers):
    assert {route: ask(url, route, headers)[0] for route in ROUTES} == dict.fromkeys(ROUTES, 403)


@pytest.mark.parametrize("host", ["127.0.0.1:{port}", "localhost:{port}", "localhost:9000"])
def test_loopback_and_an_ssh_tunnel_reach_only_what_the_page_needs(url, host):
    headers = {"Host": host, "Origin": f"http://{host}"}
    assert [ask(url, route, headers)[0] for route in ROUTES] == [200] * 5 + [404] * 2


def test_nothing_but_get_and_head_is_answered(url):
    for method in ("POST", "PUT", "PATCH", "DELETE", "OPTIONS"):
        answers = [exchange(url, method, route) for route in ROUTES]
        assert {(status, headers["Allow"]) for status, headers, _ in answers} == {
            (405, "GET, HEAD")
        }


@pytest.mark.parametrize("host", ["localhost", "elsewhere.example"])
@pytest.mark.parametrize("route", [*ROUTES, "/panels?from=x"])
def test_head_has_the_status_and_headers_of_get_and_no_body(url, route, host, monkeypatch):
    # These would otherwise change between two answers.
    monkeypatch.setattr(server.secrets, "token_urlsafe", lambda: "nonce")
    monkeypatch.setattr(time, "time", lambda: 2e9)
    monkeypatch.setattr(follower, "_FRESH_S", float("inf"))
    eventually(lambda: exchange(url, "GET", route) == exchange(url, "GET", route))
    status, headers, body = exchange(url, "GET", route, host)
    assert len(body) == int(headers["Content-Length"]) > 0
    assert exchange(url, "HEAD", route, host) == (status, headers, b"")


@pytest.mark.parametrize(
    ("request_", "status", "reason", "way_out"),
    [
        (("GET", "/", "lab.example"), 403, "Host header is 'lab.example'", "Host: 127.0.0.1:"),
        (
            ("GET", "/", "localhost", "Origin: http://lab.example\r\n"),
            403,
            "Origin header is 'http://lab.example'",
            "from a script",
        ),
        (("POST", "/"), 405, "method is 'POST'", "Use GET or HEAD"),
        (("GET", "/status"), 404, "nothing at '/status'", "/panels, /status.json, /metrics"),
        (("GET", "/?from=noon"), 400, "'from=noon', from and to must be", "?from=0&to=60"),
        (("GET", "/a b"), 400, "Bad request syntax", "Send plain HTTP"),
    ],
)
def test_a_refusal_gives_its_reason_and_the_way_out(url, request_, status, reason, way_out):
    code, _, body = exchange(url, *request_)
    assert code == status
    assert reason in body.decode()
    assert way_out in body.decode()


def test_what_a_refusal_echoes_is_short_and_only_text(url):
    odd = "<b>\x1b[2j\x9b" + "x" * 5000
    for request in [
        ("GET", "/", odd),
        ("GET", "/", "localhost", f"Origin: {odd}\r\n"),
        (odd, "/"),
        ("GET", f"/{odd}"),
        ("GET", f"/panels?from={odd}"),
        ("GET", f"/{odd} and more"),
    ]:
        _, headers, body = exchange(url, *request)
        assert headers["Content-Type"] == "text/plain; charset=utf-8"
        assert headers["X-Content-Type-Options"] == "nosniff"
        assert b"<b>" in body
        assert re.fullmatch(rb"[ -~\n]{1,400}", body)


def test_a_reverse_proxy_must_send_our_host_and_take_off_its_prefix(url):
    """The headers are those of nginx, set up as docs/reference/server.md says."""
    proxied = {"Host": "127.0.0.1:{port}", "Connection": "close", "Authorization": "Basic eDp5"}
    proxied |= {"Referer": "http://lab.example/link-a/", "X-Forwarded-For": "192.0.2.7"}
    assert [ask(url, route, proxied)[0] for route in ROUTES[:5]] == [200] * 5
    assert ask(url, "/link-a/", proxied)[0] == 404
    passed_on = proxied | {"Host": "lab.example", "X-Forwarded-Host": "localhost"}
    assert ask(url, "/", passed_on)[0] == 403
    # The page's own requests stay under the prefix only if their addresses are relative.
    assert re.findall(r'fetch\("(.*?)"', ask(url, "/")[1]) == ["panels"]


@pytest.mark.parametrize(
    ("method", "route", "is_viewer"),
    [("GET", "/panels", True), ("GET", "/metrics", False), ("HEAD", "/", False)],
)
def test_only_a_viewer_keeps_the_server_waiting(finished, method, route, is_viewer, monkeypatch):
    servers, wanted = [], []
    monkeypatch.setattr(server._Server, "say_farewell", lambda self: servers.append(self))
    with served(finished, on_request=lambda: wanted.append(route)) as url:
        asked_at = time.monotonic()
        eventually(lambda: time.monotonic() > asked_at)  # Windows's clock is coarse
        assert ask(url, route, method=method)[0] == 200
    assert (bool(wanted), servers[0].answered_at > asked_at) == (is_viewer, is_viewer)


def test_the_first_answer_is_the_whole_page_and_names_no_other_site(url):
    page = ask(url, "/")[1]
    assert "Fidelity is above 1/2." in page
    assert 'class="window"' in page
    assert re.findall(r"://|\bsrc=|\bhref=", page) == []


@pytest.mark.posix
def test_it_listens_on_loopback_alone(url):
    listening = [
        each.laddr for each in psutil.Process().net_connections() if each.status == "LISTEN"
    ]
    assert [each.ip for each in listening if each.port == urlsplit(url).port] == ["127.0.0.1"]


def test_the_status_is_served_as_json(url):
    status = json.loads(ask(url, "/status.json")[1])
    assert (status["file"], status["source"], status["live"]) == ("run.h5", "SIMULATED", False)
    assert (status["stored"], status["result"]["triplets"], status["mood"]) == (1000, 1000, "good")


def test_a_zoom_is_refused_only_if_it_is_no_number(url):
    for query in ("from=x", "to=nan", "from=inf"):
        assert ask(url, f"/panels?{query}")[0] == 400
    for query in (
        "from=5e9",
        "from=0.5&to=0.5",
        "from=-3&to=-1",
        "to=1e-300",
        "from=.5&to=.500001",
    ):
        assert ask(url, f"/panels?{query}")[0] == 200


def test_wrong_input_is_one_line(finished, busy_port, tmp_path, capsys):
    (tmp_path / "table.csv").write_text("name,colour\nsky,blue\n")
    for arguments, code, words in [
        ([tmp_path / "missing.h5"], 2, "there is no file"),
        ([tmp_path / "table.csv"], 2, "table.csv"),
        ([finished, "--port", 70000], 2, "--port must be a whole number from 0 to 65,535"),
        ([finished, "--precision", "nan"], 2, "between 0 and 1"),
        ([finished, "--port", busy_port], 1, f"cannot listen on port {busy_port}"),
    ]:
        assert main(["monitor", *map(str, arguments)]) == code
        (line,) = capsys.readouterr().err.splitlines()
        assert words in line


@pytest.mark.posix
def test_the_command_advises_in_flags_and_ctrl_c_ends_it_cleanly(tmp_path):
    with ScriptedRun(tmp_path / "run.h5") as run:
        run.add(1100, state="psi+").commit(age_s=600)
    with Command(tmp_path, "monitor", run.path) as command:
        url = command.url()
        status = json.loads(ask(url, "/status.json")[1])
        assert status["detail"].endswith("with --resume.")
        assert "--target psi+" in status["alarms"][0]["message"]
        command.process.send_signal(signal.SIGINT)
        assert command.finish() == (0, "")
        assert command.stderr == f"The live page is at {url}\n"


def test_a_page_that_cannot_start_is_only_a_warning(finished, busy_port, capsys, monkeypatch):
    warning = "the run goes on without its live page"
    with page_beside(finished, busy_port):
        said = eventually(lambda: capsys.readouterr().err.strip())
    assert f"{warning}: cannot listen on port {busy_port}" in said
    monkeypatch.setattr(sys, "executable", str(finished.parent / "no-python"))
    with page_beside(finished, 0):
        assert warning in capsys.readouterr().err


@pytest.mark.posix
def test_a_frozen_and_then_killed_viewer_costs_the_recorder_nothing(tmp_path):
    path = tmp_path / "run.h5"

    def records_more():
        goal = len(RunFile(path)) + 2000
        eventually(lambda: len(RunFile(path)) >= goal)

    arguments = ["--simulate", "--seed", 1, "--rate", 4000, "--out", path, "--monitor", "--json"]
    with Command(tmp_path, "run", *arguments) as run:
        assert ask(run.url(), "/")[0] == 200  # so that it is following the file
        (page,) = [each for each in run.children() if "monitor" in each.cmdline()]
        page.suspend()
        records_more()
        page.kill()
        run.said("the run goes on without its live page")
        records_more()
        run.process.terminate()
        code, output = run.finish()
    result = json.loads(output)
    assert (code, result["warnings"]) == (0, [])
    assert np.array_equal(RunFile(path).to_pandas()["id"], np.arange(result["triplets"]))


def test_the_demo_returns_and_its_page_stays(tmp_path):
    path = str(tmp_path / "demo.h5")
    try:
        with Command(tmp_path, "run", "--simulate", "--monitor", "--out", path, "--json") as run:
            code, output = run.finish()
            status = json.loads(ask(run.url(), "/status.json")[1])
    finally:
        for each in psutil.process_iter(["cmdline"]):
            if {path, "--stay"} <= set(each.info["cmdline"] or ()):
                each.kill()
    assert code == 0
    assert status["result"]["q"] == json.loads(output)["q"]
    assert "The page stays" in run.stderr
