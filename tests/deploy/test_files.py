"""The deployment files, by their own tools where those are installed, and against a running daemon."""

import json
import os
import re
import shlex
import shutil
import sys
import urllib.parse
from pathlib import Path

import pytest
import yaml

from leadline.daemon.settings import ServeSettings
from leadline.messages.keys import generate
from support import ROOT, Daemon, Process, free_address, free_port, http_get, run

DEPLOY = ROOT / "deploy"
UNIT = (DEPLOY / "systemd/leadline.service").read_text()
COMPOSE = yaml.safe_load((DEPLOY / "compose.yaml").read_text())["services"]
RULES = yaml.safe_load((DEPLOY / "prometheus/alerts.yml").read_text())["groups"][0]["rules"]
PANELS = json.loads((DEPLOY / "grafana/dashboard.json").read_text())["panels"]
QUERIES = [target["expr"] for panel in PANELS for target in panel["targets"]]
OPERATIONS = (ROOT / "docs/operations.md").read_text()


def tool(name):
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    return shutil.which(name, path=path) or pytest.skip(f"{name} is not installed")


def passes(name, *words, **options):
    ran = run(tool(name), *words, cwd=ROOT, **options)
    assert ran.returncode == 0, ran.stdout + ran.stderr


@pytest.mark.parametrize(
    "command",
    [
        "hadolint Dockerfile",
        "check-jsonschema --builtin-schema vendor.compose-spec deploy/compose.yaml",
        "kubernetes-validate --strict deploy/kubernetes/leadline.yaml",
        "promtool check config deploy/prometheus/prometheus.yml",
        "promtool test rules deploy/prometheus/alerts_test.yml",
    ],
)
def test_a_file_passes_its_checker(command):
    passes(*command.split())


def test_the_systemd_unit_is_valid_and_hardened(tmp_path):
    unit = tmp_path / "leadline.service"
    unit.write_text(UNIT.replace("/opt/leadline/bin/leadline", sys.executable).replace("\n#Load", "\nLoad"))
    passes("systemd-analyze", "verify", "--recursive-errors=no", unit)
    passes("systemd-analyze", "security", "--offline=true", "--threshold=20", unit)  # 2.0 out of 10


def test_systemd_lets_the_daemon_outlive_a_helper_that_is_killed_for_memory():
    assert "OOMPolicy=continue" in UNIT.splitlines()


def test_every_alert_has_a_case_that_fires_and_a_row_in_the_manual():
    tests = yaml.safe_load((DEPLOY / "prometheus/alerts_test.yml").read_text())["tests"]
    fired = {case["alertname"] for test in tests for case in test["alert_rule_test"] if "exp_alerts" in case}
    assert {rule["alert"] for rule in RULES} == fired == set(re.findall(r"`(Leadline\w+)`", OPERATIONS))


def test_compose_publishes_only_on_loopback_and_mounts_files_that_exist():
    for service in COMPOSE.values():
        assert all(port.startswith("127.0.0.1:") for port in service.get("ports", []))
        mounts = [volume.partition(":")[0] for volume in service.get("volumes", []) if volume[0] == "."]
        assert all((DEPLOY / mount).exists() for mount in mounts)


def test_the_daemon_starts_with_the_statefulsets_variables(tmp_path):
    for name in ("daemon", "array", "operator"):
        generate(tmp_path / name)
    _, stateful_set = yaml.safe_load_all((DEPLOY / "kubernetes/leadline.yaml").read_text())
    variables = stateful_set["spec"]["template"]["spec"]["containers"][0]["env"]
    env = {v["name"]: v["value"].replace("$(POD_INDEX)", "1").replace("/keys", ".") for v in variables[1:]}
    ServeSettings(**{name: env.pop(f"LEADLINE_{name.upper()}") for name in ("source", "sink", "http")})
    with Daemon(env=env, cwd=tmp_path) as daemon:  # on loopback addresses instead
        status = json.loads(daemon.wait_until(lambda: daemon.get("/healthz")[1]))
        assert status["shard"] == f"1/{stateful_set['spec']['replicas']}"
        assert "variable" not in daemon.stderr


@pytest.fixture(scope="module")
def daemon():
    """Fed by the simulator as the compose file runs it. The completion runs, so that every panel has data."""
    source = free_address()
    simulator = shlex.split(COMPOSE["simulator"]["command"].replace("tcp://0.0.0.0:5550", source))
    with Daemon("--repair", "completion", source=source) as daemon, Process(*simulator) as simulating:
        simulating.wait_until(lambda: daemon.metric("leadline_blocks_processed_total") > 1, "two results")
        yield daemon


def test_the_images_health_check_tells_a_ready_daemon_from_none(daemon):
    command = json.loads(re.search(r"HEALTHCHECK .*\\\n +CMD (.*)", (ROOT / "Dockerfile").read_text())[1])
    assert run(*command, env={"LEADLINE_HTTP": daemon.http}).returncode == 0
    assert run(*command, env={"LEADLINE_HTTP": f"127.0.0.1:{free_port()}"}).returncode == 1


def test_promtool_accepts_the_metrics(daemon):
    passes("promtool", "check", "metrics", input=daemon.get("/metrics")[1])


def test_every_metric_of_the_dashboard_and_rules_exists(daemon):
    expressions = " ".join(QUERIES + [rule["expr"] for rule in RULES])
    named = set(re.findall(r"leadline_\w+", expressions))
    assert len(named) > 15
    assert named <= {sample.name for sample in daemon.samples()}


def test_the_manual_lists_exactly_the_metrics(daemon):
    exported = set(re.findall(r"^# TYPE (leadline_\w+)", daemon.get("/metrics")[1], re.M))
    assert exported == set(re.findall(r"^\| `(leadline_\w+)`", OPERATIONS, re.M))


@pytest.mark.slow
def test_a_real_prometheus_answers_every_query_of_the_dashboard(daemon, tmp_path):
    config = yaml.safe_load((DEPLOY / "prometheus/prometheus.yml").read_text())
    config["global"] = {"scrape_interval": "1s", "evaluation_interval": "1s"}
    config["rule_files"] = [str(DEPLOY / "prometheus/alerts.yml")]
    config["scrape_configs"][0]["static_configs"] = [{"targets": [daemon.http]}]
    (tmp_path / "prometheus.yml").write_text(yaml.safe_dump(config))
    address = f"127.0.0.1:{free_port()}"

    def values(query):
        query = urllib.parse.quote(query.replace("$__rate_interval", "1m"))
        status, page = http_get(f"http://{address}/api/v1/query?query={query}")
        assert status in (None, 200, 503), page
        return [row["value"][1] for row in json.loads(page)["data"]["result"]] if status == 200 else []

    with Process(
        tool("prometheus"),
        f"--web.listen-address={address}",
        "--config.file=prometheus.yml",
        "--storage.tsdb.path=data",
        cwd=tmp_path,
    ) as prometheus:
        prometheus.wait_until(
            lambda: values("rate(leadline_completion_iterations_count[1m]) > 0"), "two scrapes"
        )
        for query in QUERIES:
            assert set(values(query)) - {"NaN"}, query
        assert values('up{job="leadline"}') == ["1"]
        assert values('ALERTS{alertstate="firing"}') == []
