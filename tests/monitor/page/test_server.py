"""The page's server and its commands, met without a browser."""

import contextlib
import http.client
import json
import re
import signal
import socket
import sys
from urllib.parse import urlsplit

import numpy as np
import psutil
import pytest
from browser import DEADLINE_S, Command, ScriptedRun, served
from commands import eventually

from distimator.cli import main
from distimator.cli.page_process import page_beside
from distimator.storage import RunFile

ROUTES = ["/", "/panels", "/status.json", "/favicon.ico", "/x", "/../run.h5"]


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
    assert [ask(url, route, headers)[0] for route in ROUTES] == [200] * 4 + [404] * 2


def test_nothing_but_get_is_answered(url):
    for method in ("POST", "PUT", "PATCH", "DELETE"):
        assert {ask(url, route, method=method)[0] for route in ROUTES} == {405}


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
