"""The manifests, held against Kubernetes' schemas and against the program. No cluster is involved."""

import re
import shutil
from types import SimpleNamespace

import kubernetes_validate
import pytest
import typer
import yaml

from shiftwatch.pipeline.cli.main import app
from shiftwatch.pipeline.runtime.files import scratch_bytes
from tests.support.program import ROOT

FOLDER = ROOT / "infra/kubernetes"
KUSTOMIZATION = yaml.safe_load((FOLDER / "kustomization.yaml").read_text())
OBJECTS = [
    each for file in KUSTOMIZATION["resources"] for each in yaml.safe_load_all((FOLDER / file).read_text())
]
SETTINGS = dict(line.split("=", 1) for line in KUSTOMIZATION["configMapGenerator"][0]["literals"])
COMMANDS = typer.main.get_command(app).commands


def of_kind(kind):
    return {each["metadata"]["name"]: each for each in OBJECTS if each["kind"] == kind}


@pytest.mark.filterwarnings("ignore::DeprecationWarning")
def test_every_object_of_kubernetes_own_meets_its_schema():
    own = [each for each in OBJECTS if each["kind"] not in ("ScaledObject", "PodMonitor", "PrometheusRule")]
    assert len(own) == 6
    for each in own:
        kubernetes_validate.validate(each, "1.33", strict=True)
    with pytest.raises(kubernetes_validate.ValidationError):
        kubernetes_validate.validate(own[0] | {"spec": own[0]["spec"] | {"replica": 1}}, "1.33", strict=True)


@pytest.mark.parametrize("stage", ["ingest", "learn", "local", "global"])
def test_an_agent_listens_where_it_is_probed_and_scraped(stage):
    pod = of_kind("Deployment")[f"shiftwatch-{stage}"]["spec"]["template"]
    (container,) = pod["spec"]["containers"]
    command, *flags = container["args"]
    given = COMMANDS[command].make_context(command, flags).params
    (port,) = container["ports"]
    assert (command, given["host"], given["port"]) == (stage, "0.0.0.0", port["containerPort"])
    monitor = of_kind("PodMonitor")["shiftwatch"]["spec"]
    (scrape,), (token, *_) = monitor["podMetricsEndpoints"], container["env"]
    assert monitor["selector"]["matchLabels"].items() <= pod["metadata"]["labels"].items()
    assert (scrape["port"], token["name"]) == (port["name"], "SHIFTWATCH_TOKEN")
    assert scrape["authorization"]["credentials"] == token["valueFrom"]["secretKeyRef"]
    for probe in ("startupProbe", "readinessProbe", "livenessProbe"):
        assert (container[probe].get("httpGet") or container[probe]["tcpSocket"])["port"] == port["name"]


@pytest.mark.filterwarnings("ignore::DeprecationWarning")
def test_kube_prometheus_lets_in_the_pods_that_deliver_and_keda_on_the_ports_that_they_use():
    objects = list(yaml.safe_load_all((FOLDER / "kube-prometheus.yaml").read_text()))
    for each in objects:
        kubernetes_validate.validate(each, "1.33", strict=True)
    (alerts,), (queries,) = (each["spec"]["ingress"] for each in objects[:2])
    (sender,), pod = alerts["from"], of_kind("Deployment")["shiftwatch-global"]["spec"]["template"]
    assert sender["podSelector"]["matchLabels"] == pod["metadata"]["labels"]
    ours = (
        *sender["namespaceSelector"]["matchLabels"].values(),
        *(o["metadata"]["namespace"] for o in objects[2:]),
    )
    assert set(ours) == {KUSTOMIZATION["namespace"]}
    assert SETTINGS["SHIFTWATCH_ALERTMANAGER"].endswith(f".monitoring:{alerts['ports'][0]['port']}")
    for each in of_kind("ScaledObject").values():
        address = each["spec"]["triggers"][0]["metadata"]["serverAddress"]
        assert address.endswith(f".monitoring:{queries['ports'][0]['port']}")


def test_learning_keeps_within_its_volume_however_much_room_the_node_has(monkeypatch):
    pod = of_kind("Deployment")["shiftwatch-learn"]["spec"]["template"]["spec"]
    monkeypatch.setattr(shutil, "disk_usage", lambda _: SimpleNamespace(free=1 << 40))
    assert scratch_bytes() == 1 << 40
    monkeypatch.setenv(*pod["containers"][0]["env"][1].values())
    limit = int(pod["volumes"][1]["emptyDir"]["sizeLimit"].removesuffix("Gi")) << 30
    assert limit / 2 < scratch_bytes() == scratch_bytes(used=5) + 5 < limit


def test_the_program_reads_every_setting():
    read = {flag.envvar for command in COMMANDS.values() for flag in command.params}
    assert SETTINGS.keys() <= read


def test_the_installed_rules_are_those_that_promtool_tests():
    rules = yaml.safe_load((ROOT / "infra/prometheus/rules.yml").read_text())
    assert of_kind("PrometheusRule")["shiftwatch"]["spec"] == rules, "Run `make rules`."


def test_every_alertmanager_replica_becomes_a_receiver(monkeypatch):
    monkeypatch.setenv("SHIFTWATCH_ALERTMANAGER", SETTINGS["SHIFTWATCH_ALERTMANAGER"])
    assert len(set(COMMANDS["global"].make_context("global", []).params["alertmanager"])) == 3


def test_each_worker_is_scaled_on_its_own_lag_and_by_nothing_else():
    scaled = of_kind("ScaledObject").values()
    assert len(scaled) == 2
    for each in scaled:
        target, (trigger,) = each["spec"]["scaleTargetRef"]["name"], each["spec"]["triggers"]
        assert "replicas" not in of_kind("Deployment")[target]["spec"]
        labels = dict(re.findall(r'(\w+)="(.*?)"', trigger["metadata"]["query"]))
        assert labels == {"deployment": SETTINGS["SHIFTWATCH_NAME"], "stage": target.rpartition("-")[2]}
