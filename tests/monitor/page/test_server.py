"""The page's server and its commands, met without a browser."""

import contextlib
import http.client
import json
import signal
import socket
import subprocess
import sys
from urllib.parse import urlsplit

import numpy as np
import psutil
import pytest
from bokeh.client import pull_session
from browser import DEADLINE_S, Command, ScriptedRun, eventually

from distimator.cli import main
from distimator.cli.commands.monitor import page_beside
from distimator.estimator import Counts
from distimator.storage import RunFile

ROUTES = ["/", "/ws", "/static/js/bokeh.min.js", "/favicon.ico", "/autoload.js", "/metadata", "/x"]
UPGRADE = {
    "Connection": "Upgrade",
    "Upgrade": "websocket",
    "Sec-WebSocket-Version": "13",
    "Sec-WebSocket-Key": "AAAAAAAAAAAAAAAAAAAAAA==",
}


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    with ScriptedRun(tmp_path_factory.mktemp("page") / "run.h5") as run:
        run.commit(Counts(both=711, z_only=45, x_only=159, neither=85), ended="triplets")
    return run.path


@pytest.fixture(scope="module")
def server(finished):
    # Settings left in a user's shell for other Bokeh work must not open this page up.
    loose = {"BOKEH_ALLOW_WS_ORIGIN": "*", "BOKEH_RESOURCES": "cdn"}
    with Command(finished.parent, "monitor", finished, env=loose) as command:
        yield command


@pytest.fixture
def busy_port():
    with socket.create_server(("127.0.0.1", 0)) as taken:
        yield taken.getsockname()[1]


def ask(command, route, headers=None, method="GET"):
    port = urlsplit(command.url()).port
    headers = {name: value.format(port=port) for name, value in (headers or {}).items()}
    connection = http.client.HTTPConnection("127.0.0.1", port, timeout=DEADLINE_S)
    with contextlib.closing(connection):
        connection.request(method, route, headers=headers | (UPGRADE if route == "/ws" else {}))
        response = connection.getresponse()
        return response.status, response.read().decode(errors="replace")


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
def test_a_foreign_host_or_origin_is_refused_on_every_route(server, headers):
    assert {route: ask(server, route, headers)[0] for route in ROUTES} == dict.fromkeys(ROUTES, 403)


@pytest.mark.parametrize("host", ["127.0.0.1:{port}", "localhost:{port}", "localhost:9000"])
def test_loopback_and_an_ssh_tunnel_reach_only_what_the_page_needs(server, host):
    headers = {"Host": host, "Origin": f"http://{host}"}
    statuses = [ask(server, route, headers)[0] for route in ROUTES]
    assert statuses == [200, 101, 200, 200, 404, 404, 404]
    assert ask(server, "/", headers, "POST")[0] == 405


def test_it_listens_on_loopback_alone_and_names_no_other_site(server):
    assert "://" not in ask(server, "/")[1]
    sockets = psutil.Process(server.process.pid).net_connections()
    assert [each.laddr.ip for each in sockets if each.status == "LISTEN"] == ["127.0.0.1"]


def test_a_change_sent_by_a_viewer_is_dropped(server, finished):
    before = finished.read_bytes()
    with pull_session(url=server.url()) as meddler:
        meddler.document.get_model_by_name("banner").visible = False
        meddler.force_roundtrip()
        meddler.force_roundtrip()
        with pull_session(url=server.url(), session_id=meddler.id) as witness:
            assert witness.document.get_model_by_name("banner").visible
    assert finished.read_bytes() == before


def test_wrong_input_is_one_line(finished, busy_port, tmp_path, capsys):
    (tmp_path / "table.csv").write_text("alice_z,alice_x\n")
    for arguments, code, words in [
        ([tmp_path / "missing.h5"], 2, "there is no file"),
        ([tmp_path / "table.csv"], 2, "is not a distimator run file"),
        ([finished, "--port", 70000], 2, "between 0 and 65535"),
        ([finished, "--precision", "nan"], 2, "between 0 and 1"),
        ([finished, "--port", busy_port], 1, f"cannot listen on port {busy_port}"),
    ]:
        assert main(["monitor", *map(str, arguments)]) == code
        (line,) = capsys.readouterr().err.splitlines()
        assert words in line


def test_ctrl_c_ends_it_cleanly(finished):
    with Command(finished.parent, "monitor", finished) as command:
        url = command.url()
        command.process.send_signal(signal.SIGINT)
        assert command.finish() == (0, "")
        assert command.stderr == f"The live page is at {url}\n"


def test_a_page_that_cannot_start_is_only_a_warning(finished, busy_port, capsys, monkeypatch):
    with page_beside(finished, busy_port):
        pass
    monkeypatch.setattr(sys, "executable", str(finished.parent / "no-python"))
    with page_beside(finished, 0):
        pass
    busy, missing = capsys.readouterr().err.splitlines()
    assert f"the run goes on without its live page: cannot listen on port {busy_port}" in busy
    assert "the run goes on without its live page" in missing


def test_a_frozen_and_then_killed_viewer_costs_the_recorder_nothing(tmp_path):
    path = tmp_path / "run.h5"

    def records_more():
        goal = len(RunFile(path)) + 2000
        eventually(lambda: len(RunFile(path)) >= goal)

    arguments = ["--simulate", "--seed", 1, "--rate", 4000, "--out", path, "--monitor", "--json"]
    with Command(tmp_path, "run", *arguments) as run:
        assert ask(run, "/")[0] == 200  # so that it is following the file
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


def test_bokeh_loads_only_for_the_page():
    code = "import sys, distimator.cli.commands.monitor; print('bokeh' in sys.modules)"
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "False\n"
