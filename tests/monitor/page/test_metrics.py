"""What /metrics says, as Prometheus's parser, its linter and a real Prometheus read it."""

import contextlib
import json
import math
import os
import re
import shutil
import subprocess
import sys
import urllib.request
from urllib.parse import urlencode, urlsplit

import pytest
import yaml
from browser import DEADLINE_S, GOOD, POOR, ScriptedRun, served
from commands import ROOT, eventually, free_address
from prometheus_client import REGISTRY
from prometheus_client.parser import text_string_to_metric_families

from distimator.acquisition.flattening import numbers_of
from distimator.monitor.page import follower
from distimator.monitor.page.answers import answer
from distimator.monitor.page.follower import Follower
from distimator.storage import Episode, RunFile, analyze

EXAMPLES = ROOT / "examples/prometheus"
FIDELITY = ["fidelity", "fidelity_low", "fidelity_high"]
RECENT = [f"recent_{name}" for name in FIDELITY]
LAST_TRIAL = "last_trial_timestamp_seconds"
NUMBERS = [*FIDELITY, *RECENT, "valid", "trials_total", LAST_TRIAL, "recorder_alive"]

pytestmark = pytest.mark.usefixtures("few_marks")


def program(name):
    found = shutil.which(name)
    if not found:
        (pytest.fail if os.environ.get("CI") else pytest.skip)(f"{name} is not on the PATH")
    return found


def fetch(url):
    without_proxy = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    with without_proxy.open(url, timeout=DEADLINE_S) as response:
        return response.read().decode()


def samples(text):
    return [each for family in text_string_to_metric_families(text) for each in family.samples]


def exposed(following):
    return answer(following, "/metrics", "", "")


def numbers(following):
    found = samples(exposed(following))
    return {each.name.removeprefix("distimator_"): each.value for each in found if not each.labels}


def labels(following, name):
    return [each.labels for each in samples(exposed(following)) if each.name == name]


def recent_in_status(following):
    return json.loads(answer(following, "/status.json", "", ""))["recent_fidelity"]


def unknown(found):
    return [name for name in NUMBERS if math.isnan(found[name])]


@pytest.fixture
def run(tmp_path):
    with ScriptedRun(tmp_path / "run.h5") as run:
        yield run


def test_a_steady_run_has_the_numbers_that_qcodes_has(run):
    run.add(3000).add(200, segment="(pause)").add(1500).commit(idle_s=7)
    following = Follower(run.path)
    found, ours = numbers(following), numbers_of(following.status.result)
    assert list(found) == NUMBERS
    assert [found[name] for name in FIDELITY] == [ours[name] for name in FIDELITY]
    assert found["fidelity_low"] < GOOD[0] < found["fidelity_high"]
    assert (found["valid"], found["trials_total"], found["recorder_alive"]) == (1, 4700, 1)
    assert found[LAST_TRIAL] == RunFile(run.path).progress.unix_s - 7
    assert labels(following, "distimator_alarm") == []
    assert labels(following, "distimator_run_info") == [{"file": "run.h5", "source": "SIMULATED"}]


def test_a_lost_lock_voids_the_fidelity_and_the_recent_one_follows_it(run, monkeypatch):
    monkeypatch.setattr(follower, "_FRESH_S", -1)
    run.add(3000).commit()
    following = Follower(run.path)
    assert unknown(numbers(following)) == []
    for state in (POOR, GOOD):
        run.add(3000, state).commit()
        found = numbers(following)
        assert (unknown(found), found["valid"]) == (FIDELITY, 0)
        value, low, high = (found[name] for name in RECENT)
        assert state[0] - 0.2 < low < state[0] < high < state[0] + 0.2
        conditions = list(following.recent().fidelity.conditions)
        expected = {"value": value, "low": low, "high": high, "conditions": conditions}
        assert recent_in_status(following) == expected | {"trials": 1000}
        assert {"code": "drift"} in labels(following, "distimator_alarm")


def test_a_stuck_detector_leaves_no_fidelity(run):
    run.add(2000, stuck=True).commit()
    following = Follower(run.path)
    assert unknown(numbers(following)) == FIDELITY + RECENT
    assert recent_in_status(following) is None


def test_before_the_first_trial_no_fidelity_is_zero(run):
    found = numbers(Follower(run.path))
    assert {"fidelity", "recent_fidelity", LAST_TRIAL} <= set(unknown(found))
    assert (found["trials_total"], found["recorder_alive"]) == (0, 1)


@pytest.mark.parametrize("how", [{"age_s": 600}, {"ended": "crashed"}, {"ended": "triplets"}])
def test_a_recorder_that_has_died_or_ended_is_not_alive(run, how):
    run.add(1500).commit(**how)
    found = numbers(Follower(run.path))
    assert (found["recorder_alive"], found["trials_total"], unknown(found)) == (0, 1500, [])


def test_a_file_that_cannot_be_read_leaves_no_stale_number(run, monkeypatch):
    monkeypatch.setattr(follower, "_FRESH_S", -1)
    monkeypatch.setattr(follower, "_UNREADABLE_AFTER_S", -1)
    run.add(1500).commit(episodes=(Episode(code="silent_node", side="bob", start_unix_s=1),))
    run.writer.close()
    following = Follower(run.path)
    before = exposed(following)
    away = run.path.rename(run.path.with_name("away.h5"))
    found = numbers(following)
    assert (unknown(found), found["recorder_alive"]) == (NUMBERS[:-1], 0)
    assert labels(following, "distimator_alarm") == []
    assert recent_in_status(following) is None
    away.rename(run.path)
    assert exposed(following) == before


def test_an_alarm_has_one_series_until_it_passes(run):
    for end_unix_s, expected in ((None, [{"code": "silent_node"}]), (2, [])):
        outage = {"code": "silent_node", "start_unix_s": 1, "end_unix_s": end_unix_s}
        run.add(100).commit(episodes=tuple(Episode(side=s, **outage) for s in ("alice", "bob")))
        assert labels(Follower(run.path), "distimator_alarm") == expected


def test_a_table_has_a_fidelity_and_no_recorder(tmp_path):
    table = tmp_path / "counts.csv"
    table.write_text("both,z_only,x_only,neither\n710,45,159,85\n")
    following = Follower(table)
    found = numbers(following)
    assert (found["fidelity"], found["recorder_alive"]) == (analyze(table).q[0], 0)
    assert unknown(found) == [*RECENT, LAST_TRIAL]
    assert labels(following, "distimator_run_info")[0]["source"] == "IMPORTED"


def test_a_scrape_makes_no_plot_and_leaves_the_global_registry_alone(run, monkeypatch):
    monkeypatch.delattr(follower, "plot")
    run.add(1500).commit()
    assert numbers(Follower(run.path))["trials_total"] == 1500
    assert REGISTRY.get_sample_value("distimator_trials_total") is None


def test_only_a_scrape_loads_the_library():
    code = "import sys, distimator.monitor; sys.exit('prometheus_client' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0


def test_the_manual_lists_every_metric_and_key_and_quotes_a_shipped_rule(run):
    run.add(2000, stuck=True).commit()
    following, manual = Follower(run.path), (ROOT / "docs/reference/server.md").read_text("utf-8")
    names = {re.sub("_(low|high)$", "", each.name) for each in samples(exposed(following))}
    assert set(re.findall(r"`(distimator_\w+)", manual)) == names
    keys = json.loads(answer(following, "/status.json", "", ""))
    assert [key for key in keys if f"`{key}`" not in manual] == []
    (quoted,) = yaml.safe_load(re.search("```yaml\n(.*?)```", manual, re.DOTALL)[1])
    (group,) = yaml.safe_load((EXAMPLES / "alerts.yml").read_text())["groups"]
    assert any(quoted.items() <= rule.items() for rule in group["rules"])


@pytest.mark.posix
def test_promtool_accepts_the_metrics_and_a_files_name_stays_text(tmp_path):
    with ScriptedRun(tmp_path / 'λ"} 1\ndistimator_valid{a="\\.h5') as run:
        run.add(2000, stuck=True).commit()
    following = Follower(run.path)
    (info,) = labels(following, "distimator_run_info")
    assert info["file"] == 'λ"} 1\\ndistimator_valid{a="\\.h5'
    command = [program("promtool"), "check", "metrics"]
    done = subprocess.run(command, input=exposed(following).encode(), capture_output=True)
    assert (done.returncode, done.stdout + done.stderr) == (0, b"")


@contextlib.contextmanager
def prometheus(folder, page_url):
    """Run Prometheus on the shipped files, made quicker, and yield a function that queries it."""
    config = (EXAMPLES / "prometheus.yml").read_text()
    config = config.replace("127.0.0.1:5006", urlsplit(page_url).netloc).replace("15s", "1s")
    (folder / "prometheus.yml").write_text(config)
    (folder / "alerts.yml").write_text((EXAMPLES / "alerts.yml").read_text().replace("1m", "2s"))
    address = urlsplit(free_address()).netloc
    command = [
        program("prometheus"),
        f"--config.file={folder / 'prometheus.yml'}",
        f"--storage.tsdb.path={folder / 'data'}",
        f"--web.listen-address={address}",
    ]
    with subprocess.Popen(command) as process:

        def query(expression):
            assert process.poll() is None
            try:
                said = fetch(f"http://{address}/api/v1/query?{urlencode({'query': expression})}")
            except OSError:  # it is still starting
                return []
            return json.loads(said)["data"]["result"]

        try:
            yield query
        finally:
            process.kill()


@pytest.mark.posix
def test_a_real_prometheus_stores_our_numbers_and_sees_the_lock_lost(run, tmp_path):
    def assert_same_numbers():
        stored = {
            each["metric"]["__name__"]: float(each["value"][1])
            for each in query('{__name__=~"distimator_.+"}')
        }
        ours = {each.name: each.value for each in samples(fetch(f"{url}metrics"))}
        assert stored == pytest.approx(ours, rel=0, abs=0, nan_ok=True)

    def firing():
        return {each["metric"]["alertname"] for each in query('ALERTS{alertstate="firing"}')}

    run.add(3000).commit()
    with served(run.path) as url, prometheus(tmp_path, url) as query:
        eventually(lambda: query("distimator_fidelity > 0.8"))
        assert_same_numbers()
        run.add(3000, (0.55, 0.15, 0.15, 0.15)).commit()
        eventually(lambda: firing() == {"DistimatorLockLost", "DistimatorAlarm"})
        assert query("distimator_fidelity")[0]["value"][1] == "NaN"
        assert_same_numbers()


ALWAYS_NAN = "NaN " * 41
# Ten minutes of a good night, with a sample every 15 s. In promtool's notation, 0+15x40 counts up.
GOOD_NIGHT = {
    "up": "1x40",
    "distimator_recorder_alive": "1x40",
    "distimator_recent_fidelity_high": "0.9x40",
    f"distimator_{LAST_TRIAL}": "0+15x40",
}
NIGHTS = {
    "good": ({}, None),
    "one poor scrape": ({"distimator_recent_fidelity_high": "0.9x39 0.7"}, None),
    "void for a moment": ({"distimator_recent_fidelity_high": "0.9x38 NaN NaN"}, None),
    "poor": ({"distimator_recent_fidelity_high": "0.9x30 0.7x9"}, "LockLost"),
    "poor or void": ({"distimator_recent_fidelity_high": "NaN 0.7 " * 20 + "NaN"}, "LockLost"),
    "void": ({"distimator_recent_fidelity_high": ALWAYS_NAN}, "NoRecentFidelity"),
    "dead": (
        {"distimator_recorder_alive": "1x9 0x30", f"distimator_{LAST_TRIAL}": "0+15x9 135x30"},
        "NotRecording",
    ),
    "unreadable": (
        dict.fromkeys(GOOD_NIGHT, ALWAYS_NAN) | {"up": "1x40", "distimator_recorder_alive": "0x40"},
        "NotRecording",
    ),
    "down": (dict.fromkeys(GOOD_NIGHT, "1 stale") | {"up": "1 0x39"}, "NotRecording"),
    "trials stop": ({f"distimator_{LAST_TRIAL}": "0+15x9 135x30"}, "NoTrials"),
    "trials never start": ({f"distimator_{LAST_TRIAL}": ALWAYS_NAN}, "NoTrials"),
    "alarm": ({"distimator_alarm": "_x40 1"}, "Alarm"),
}


@pytest.mark.posix
def test_each_trouble_fires_its_own_rule_and_no_other(tmp_path):
    def case(name, changes, alert):
        series = [
            {"series": metric + '{job="distimator"}', "values": values.strip()}
            for metric, values in (GOOD_NIGHT | changes).items()
        ]
        expected = [{"labels": f'{{alertname="Distimator{alert}"}}', "value": 1}] if alert else []
        firing = 'count by (alertname) (ALERTS{alertstate="firing"})'
        checks = [{"expr": firing, "eval_time": "10m", "exp_samples": expected}]
        return {"name": name, "interval": "15s", "input_series": series, "promql_expr_test": checks}

    tests = {
        "rule_files": [str(EXAMPLES / "alerts.yml")],
        "evaluation_interval": "15s",
        "tests": [case(name, *night) for name, night in NIGHTS.items()],
    }
    (tmp_path / "tests.yml").write_text(yaml.safe_dump(tests))
    command = [program("promtool"), "test", "rules", tmp_path / "tests.yml"]
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
