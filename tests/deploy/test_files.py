"""The files of deploy/, against their schemas and against the program that they start."""

import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import kubernetes_validate
import pytest
import yaml
from cloudcoil.models.prometheus_operator import v1 as prometheus_operator
from typer.main import get_command

from ctbn_stream.cli.main import app
from ctbn_stream.config.load import load_config
from ctbn_stream.config.web import split_address
from deploy.generate import DEPLOY, generated
from tests.support.monitoring import program, promtool

ROOT = DEPLOY.parent
BIN = Path(sys.executable).parent
KUBERNETES = "1.33"


def read(path):
    return yaml.safe_load((DEPLOY / path).read_text())


def succeed(*command):
    done = subprocess.run(list(map(str, command)), capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout + done.stderr


def config_from(arguments, file=None):
    """Parses a command line as the program does, with `file` in place of the one it names."""
    command, arguments = get_command(app), list(arguments)
    while hasattr(command, "commands"):
        command = command.commands[arguments.pop(0)]
    options = command.make_context("ctbn-stream", arguments).params
    assert bool(options["config_file"]) == bool(file)
    return load_config(file, options["assignments"] or ())


def validate_pod(template):
    pod = {"apiVersion": "v1", "kind": "Pod", "metadata": {"name": "pod"}, **template}
    kubernetes_validate.validate(pod, KUBERNETES, strict=True)


@pytest.mark.parametrize("path", generated(), ids=lambda path: path.name)
def test_generated_files_are_current(path):
    assert path.read_text() == generated()[path], "run: python -m deploy.generate"


def test_alert_rules_pass_promtool_and_their_unit_tests():
    promtool("check", "rules", "--lint-fatal", DEPLOY / "prometheus/alerts.yml")
    promtool("test", "rules", DEPLOY / "prometheus/alerts_test.yml")


def test_every_alert_has_a_test_that_fires_and_a_runbook_entry():
    rules = read("prometheus/alerts.yml")["groups"][0]["rules"]
    tests = read("prometheus/alerts_test.yml")["tests"]
    fired = {
        case["alertname"] for t in tests for case in t["alert_rule_test"] if case["exp_alerts"]
    }
    entries = re.findall(r"^## (\w+)$", (ROOT / "docs/runbook.md").read_text(), re.MULTILINE)
    assert {rule["alert"] for rule in rules} == fired == set(entries)
    for rule in rules:
        assert rule["annotations"]["runbook"] == f"docs/runbook.md#{rule['alert'].lower()}"


def test_dockerfile_passes_hadolint_and_is_not_root():
    succeed(BIN / "hadolint", DEPLOY / "Dockerfile")
    steps = dict(re.findall(r"^([A-Z]+) (.*)$", (DEPLOY / "Dockerfile").read_text(), re.MULTILINE))
    assert int(steps["USER"].partition(":")[0]) > 0
    listen = config_from(yaml.safe_load(steps["CMD"])).http.listen
    assert split_address(listen) == ("0.0.0.0", int(steps["EXPOSE"]))


def test_the_files_that_the_dockerfile_copies_make_a_wheel_with_the_page(tmp_path):
    for line in re.findall(r"^COPY (?!--from)(.*)$", (DEPLOY / "Dockerfile").read_text(), re.M):
        for name in line.split()[:-1]:
            copy = shutil.copytree if (ROOT / name).is_dir() else shutil.copy
            copy(ROOT / name, tmp_path / name)
    succeed(sys.executable, "-m", "build", "--wheel", "--no-isolation", tmp_path)
    listing = succeed(sys.executable, "-m", "zipfile", "--list", *tmp_path.glob("dist/*.whl"))
    assert "web/templates/page.html" in listing
    assert "web/static/page.js" in listing


def test_compose_fits_its_schema_and_its_parts_find_each_other():
    path = DEPLOY / "compose/compose.yaml"
    succeed(BIN / "check-jsonschema", "--builtin-schema=vendor.compose-spec", path)
    compose = yaml.safe_load(re.sub(r"\$\{\w+:-([^}]*)\}", r"\1", path.read_text()))
    services = compose["services"]
    for volume in (v.partition(":")[0] for each in services.values() for v in each["volumes"]):
        assert volume in compose["volumes"] or (path.parent / volume).exists()
    assert all(p.startswith("127.0.0.1:") for s in services.values() for p in s.get("ports", ()))

    daemon = config_from(
        services["ctbn-stream"]["command"], path.parent / compose["configs"]["settings"]["file"]
    )
    bridge = config_from(services["bridge"]["command"], ROOT / "config/node_exporter.yaml")
    advertised = services["kafka"]["environment"]["KAFKA_ADVERTISED_LISTENERS"]
    assert daemon.kafka.bootstrap_servers == bridge.kafka.bootstrap_servers
    assert f"://{daemon.kafka.bootstrap_servers}," in advertised
    (job,) = read("compose/prometheus.yml")["scrape_configs"]
    port = split_address(daemon.http.listen)[1]
    assert job["static_configs"][0]["targets"] == [f"ctbn-stream:{port}"]
    (provider,) = read("grafana/provisioning/dashboards/ctbn-stream.yml")["providers"]
    mount = f"../grafana/dashboards:{provider['options']['path']}:ro"
    assert mount in services["grafana"]["volumes"]


def test_composes_prometheus_and_alertmanager_accept_their_settings():
    promtool("check", "config", "--syntax-only", DEPLOY / "compose/prometheus.yml")
    succeed(program("amtool"), "check-config", DEPLOY / "compose/alertmanager.yml")


def test_kubernetes_manifests_fit_their_schemas_and_the_daemon():
    daemon, service = yaml.safe_load_all((DEPLOY / "kubernetes/daemon.yaml").read_text())
    for resource in (daemon, service):
        kubernetes_validate.validate(resource, KUBERNETES, strict=True)
    pod = daemon["spec"]["template"]
    (container,) = pod["spec"]["containers"]
    config = config_from(container["args"], DEPLOY / "kubernetes/config.yaml")
    assert split_address(config.http.listen) == ("0.0.0.0", container["ports"][0]["containerPort"])
    assert {"name": "state", "mountPath": config.state_dir} in container["volumeMounts"]
    assert service["spec"]["selector"] == pod["metadata"]["labels"]
    monitor = read("kubernetes/service-monitor.yaml")["spec"]
    assert monitor["selector"]["matchLabels"] == service["metadata"]["labels"]
    assert monitor["endpoints"][0]["port"] == service["spec"]["ports"][0]["name"]


@pytest.mark.parametrize("name", ["service-monitor.yaml", "alerts.yaml"])
def test_prometheus_operator_resources_fit_their_schemas(name):
    resource = read(f"kubernetes/{name}")
    parsed = getattr(prometheus_operator, resource["kind"]).model_validate(resource, extra="forbid")
    assert parsed.metadata.name == "ctbn-stream"


def test_the_commented_kafka_login_is_valid(tmp_path):
    text = (DEPLOY / "kubernetes/config.yaml").read_text()
    (tmp_path / "config.yaml").write_text(re.sub(r"(?m)^  # (?!With)", "  ", text))
    assert load_config(tmp_path / "config.yaml").kafka.protocol == "SASL_SSL"


@pytest.mark.parametrize("folder", ["kubernetes", "kuberay"])
def test_kustomizations_name_every_file(folder):
    plan = read(f"{folder}/kustomization.yaml")
    named = {*plan["resources"], *(patch["path"] for patch in plan.get("patches", ()))}
    named |= {file for each in plan.get("configMapGenerator", ()) for file in each["files"]}
    present = {path.name for path in (DEPLOY / folder).iterdir()} - {"kustomization.yaml"}
    assert named - {"../kubernetes"} == present


def test_kuberay_pods_fit_the_schema_and_the_driver_finds_the_cluster():
    cluster, driver = read("kuberay/ray-cluster.yaml"), read("kuberay/driver.yaml")["spec"]
    (workers,) = cluster["spec"]["workerGroupSpecs"]
    pods = [group["template"] for group in (cluster["spec"]["headGroupSpec"], workers, driver)]
    for pod in pods:
        validate_pod(pod)
    assert len({pod["spec"]["containers"][0]["image"] for pod in pods}) == 1
    join, _, run = pods[-1]["spec"]["containers"][0]["args"][0].partition("exec ctbn-stream")
    settings = config_from(shlex.split(run), DEPLOY / "kubernetes/config.yaml").cluster
    assert settings.address == f"{cluster['metadata']['name']}-head-svc:6379"
    assert f"--address={settings.address} " in join
    assert settings.workers == workers["replicas"]


@pytest.mark.parametrize("instance", ["", "prometheus", "alertmanager"])
def test_systemd_accepts_the_units(instance, tmp_path):
    name = "ctbn-stream-bridge@.service" if instance else "ctbn-stream.service"
    text = (DEPLOY / "systemd" / name).read_text().replace("/opt/ctbn-stream/bin", str(BIN))
    unit = tmp_path / name.replace("@", f"@{instance}")
    unit.write_text(text)
    assert "ctbn-stream" not in succeed(program("systemd-analyze"), "verify", unit)
    command = re.search(r"^ExecStart=(.*)$", text, re.MULTILINE)[1]
    command = command.replace("%i", instance).replace("%S", "/var/lib")
    config = config_from(shlex.split(command)[1:], ROOT / "config/node_exporter.yaml")
    assert config.state_dir == (f"/var/lib/ctbn-stream-{instance}" if instance else None)
