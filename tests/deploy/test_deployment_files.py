import json
import os
import re
from contextlib import closing
from importlib import import_module
from pathlib import Path

import kubernetes_validate
import pytest
from prometheus_client import REGISTRY
from rigs.containers import IMAGE, LISTENERS, ROOT, Host, compose_services, manifests, run, tool
from rigs.mqtt_broker import running_mosquitto

from buddyline.settings import Settings
from buddyline.stage.service import installed_services

MONITORING = ROOT / "deploy/monitoring"
SETTINGS = {f"BUDDYLINE_{name.upper()}" for name in Settings.model_fields}
STAGES = {name for name, service in installed_services().items() if service.stage}


@pytest.fixture(scope="module")
def services():
    return compose_services()


@pytest.fixture(scope="module")
def objects():
    return manifests()


def of_kind(objects, kind):
    return {item["metadata"]["name"]: item["spec"] for item in objects if item["kind"] == kind}


def test_compose_runs_every_service_and_each_stage_can_be_scaled(services):
    for name in installed_services():
        assert services[name]["command"] == ["buddyline", "run", name]
    assert not any({"ports", "container_name"} & services[name].keys() for name in STAGES)


def test_compose_publishes_only_the_gateway_the_console_and_the_readers_listener(services):
    ports = [(n, p) for n, s in services.items() if "profiles" not in s for p in s.get("ports", ())]

    assert {name for name, _ in ports} == {"gateway", "console", "kafka"}
    assert {port["target"] for _, port in ports} == {*LISTENERS.values(), 9094}
    assert {port["host_ip"] for _, port in ports} == {"127.0.0.1"}


def test_every_container_is_unprivileged_pinned_and_checked(services):
    for name, service in services.items():
        assert service["user"] == "1000:1000", name
        assert re.search(r":v?\d+\.\d+", service["image"]), name
        assert "healthcheck" in service or service["restart"] == "no" or name == "demo", name
        assert {v for v in service.get("environment", ()) if "BUDDYLINE" in v} <= SETTINGS


def test_every_folder_that_a_container_names_is_mounted_and_owned_by_its_user(services):
    made = set(re.findall(r"/srv/[\w/]+", (ROOT / "deploy/Dockerfile").read_text()))
    for name, service in services.items():
        mounts = {mount["target"]: mount["type"] for mount in service["volumes"]}
        assert {target for target, kind in mounts.items() if kind == "volume"} <= made, name
        used = json.dumps({key: value for key, value in service.items() if key != "volumes"})
        for path in re.findall(r"/(?:srv|etc)/\w[\w/]*", used):
            assert path.startswith(tuple(mounts)), (name, path)


def test_the_images_agree_with_the_package(services):
    assert f'version = "{IMAGE.partition(":")[2]}"' in (ROOT / "pyproject.toml").read_text()
    kafka = services["kafka"]["image"].partition(":")[2]
    assert f"<version>{kafka}</version>" in (ROOT / "buddyline/stack/kafka/pom.xml").read_text()


def test_setup_keeps_its_secrets_and_needs_no_certificate(services, tmp_path):
    host = Host(tmp_path, None)
    for mount in services["setup"]["volumes"]:
        Path(host.local(mount["target"])).mkdir(parents=True)
    for name in ("acl", "mosquitto.conf"):
        (tmp_path / "etc/mqtt" / name).write_text((ROOT / "gateway/mosquitto" / name).read_text())
    variables = {"BUDDYLINE_HOME": "/srv/buddyline"}

    def set_up():
        with closing(host):
            host.container("setup", services["setup"]["command"], variables).start().finish()
        return {path: path.read_text() for path in tmp_path.glob("srv/**/*") if path.is_file()}

    written = set_up()

    assert set_up() == written
    secrets = [text for path, text in written.items() if path.parent.name == "secrets"]
    assert len({secret for secret in secrets if len(secret) >= 32}) == 5
    assert "READERS:SASL_PLAINTEXT" in written[tmp_path / "srv/kafka/server.properties"]
    mosquitto = written[tmp_path / "srv/mosquitto/mosquitto.conf"]
    assert "allow_anonymous false" in mosquitto
    assert not re.search("^(certfile|listener 8883)", mosquitto, re.M)

    folder = tmp_path / "srv/mosquitto"
    port = host.ports[1883]
    (folder / "mosquitto.conf").write_text(f"user root\n{mosquitto}")
    with running_mosquitto(folder, port):
        check = host.local(services["mosquitto"]["healthcheck"]["test"][1])
        run("sh", "-c", check)
    opened = re.findall(r"listen socket on port (\d+)", (folder / "log").read_text())
    assert set(opened) == {str(port)}


def test_no_working_folder_gives_its_owner_to_a_new_volume(services):
    """Docker makes it as root, in an image that lacks it, and copies that to an empty volume."""
    mounts = [
        mount
        for service in services.values()
        for mount in service["volumes"]
        if service.get("working_dir", "").startswith(mount["target"]) and service["image"] != IMAGE
    ]

    assert mounts
    assert all(mount["volume"].get("nocopy") for mount in mounts)


def test_every_shared_volume_is_given_to_the_pods_user(objects, tmp_path):
    claims = of_kind(objects, "PersistentVolumeClaim")
    shared = {name for name, claim in claims.items() if "ReadWriteMany" in claim["accessModes"]}
    pod = of_kind(objects, "Job")["own-volumes"]["template"]["spec"]
    (container,) = pod["containers"]
    paths = {mount["name"]: mount["mountPath"] for mount in container["volumeMounts"]}
    mounted = {v["persistentVolumeClaim"]["claimName"]: paths[v["name"]] for v in pod["volumes"]}
    recorder = of_kind(objects, "Deployment")["recorder"]["template"]["spec"]

    assert mounted.keys() == shared
    assert container["args"] == list(mounted.values())
    assert container["image"] == recorder["containers"][0]["image"]
    if os.geteuid() == 0:
        run(*container["command"], tmp_path)
        assert tmp_path.stat().st_uid == recorder["securityContext"]["runAsUser"]


def test_the_manifests_fit_the_schemas_of_kubernetes(objects):
    own = [item for item in objects if not item["apiVersion"].startswith("keda.sh")]
    for item in own:
        kubernetes_validate.validate(item, "1.33", strict=True)

    with pytest.raises(kubernetes_validate.ValidationError):
        kubernetes_validate.validate(own[-1] | {"spec": {"mistyped": 1}}, "1.33", strict=True)


def test_every_pod_has_probes_resources_and_no_root(objects):
    deployments = of_kind(objects, "Deployment")

    assert deployments.keys() == {*installed_services(), "models"}
    for name, deployment in deployments.items():
        pod = deployment["template"]["spec"]
        (container,) = pod["containers"]
        assert pod["securityContext"]["runAsNonRoot"], name
        assert {"startupProbe", "livenessProbe", "readinessProbe"} <= container.keys(), name
        assert container["resources"]["requests"].keys() == {"cpu", "memory"}, name
        assert {m["name"] for m in container["volumeMounts"]} <= {v["name"] for v in pod["volumes"]}
    assert next(item for item in objects if item["kind"] == "ConfigMap")["data"].keys() <= SETTINGS


def test_each_stage_scales_on_its_own_lag_and_has_a_budget(objects):
    scalers = of_kind(objects, "ScaledObject")
    deployments = of_kind(objects, "Deployment")
    budgets = [
        b["selector"]["matchLabels"] for b in of_kind(objects, "PodDisruptionBudget").values()
    ]
    config = next(item["data"] for item in objects if item["kind"] == "ConfigMap")

    assert scalers.keys() == STAGES
    for name, scaler in scalers.items():
        assert scaler["scaleTargetRef"]["name"] == name
        assert scaler["triggers"][0]["metadata"]["consumerGroup"] == f"buddyline.{name}"
        assert 1 <= scaler["minReplicaCount"] < scaler["maxReplicaCount"]
        assert scaler["maxReplicaCount"] == int(config["BUDDYLINE_PARTITIONS"])
    for name in (*STAGES, "gateway", "models", "notifier"):
        labels = deployments[name]["template"]["metadata"]["labels"]
        assert sum(budget.items() <= labels.items() for budget in budgets) == 1, name


def test_promtool_accepts_the_configuration_and_every_alert_has_a_passing_test():
    cases = Path(__file__).with_name("alert_cases.yml")
    run(tool("promtool"), "check", "config", MONITORING / "prometheus.yml")
    run(tool("promtool"), "test", "rules", cases)

    alerts = re.findall(r"- alert: (\w+)", (MONITORING / "alerts.yml").read_text())
    assert set(alerts) == set(re.findall(r'alertname="(\w+)"', cases.read_text()))


def test_prometheus_looks_for_every_service():
    names = re.findall(r"^ +- ([\w-]+)$", (MONITORING / "prometheus.yml").read_text(), re.M)

    assert set(names) == {*installed_services(), "gateway-mqtt"}


def dashboard_queries():
    panels = json.loads((MONITORING / "grafana/dashboards/buddyline.json").read_text())["panels"]
    return [t["expr"].replace("$__rate_interval", "1m") for p in panels for t in p["targets"]]


def test_the_dashboards_queries_parse(tmp_path):
    rules = [{"record": f"panel:{n}", "expr": expr} for n, expr in enumerate(dashboard_queries())]
    (tmp_path / "rules.yml").write_text(json.dumps({"groups": [{"name": "all", "rules": rules}]}))

    assert "SUCCESS" in run(tool("promtool"), "check", "rules", tmp_path / "rules.yml")


def test_the_dashboard_the_alerts_and_the_manual_name_only_metrics_that_exist():
    for module in (
        "fleet.metrics",
        "gateway.ingest",
        "services.notifier.main",
        "services.recorder.main",
    ):
        import_module(f"buddyline.{module}")
    endings = {"counter": ["_total"], "gauge": [""], "histogram": ["", "_bucket"]}
    exported = {m.name + end for m in REGISTRY.collect() for end in endings.get(m.type, ())}
    files = (MONITORING / "alerts.yml", ROOT / "docs/operations.md")

    for text in (" ".join(dashboard_queries()), *(path.read_text() for path in files)):
        named = set(
            re.findall(r"\b(?:buddyline|process)_\w+", re.sub(r"docker volume rm \w+", "", text))
        )
        assert named
        assert named <= exported


def test_the_manual_lists_every_setting():
    listed = set(re.findall(r"`([A-Z_]+)`", (ROOT / "docs/operations.md").read_text()))

    assert {name.removeprefix("BUDDYLINE_") for name in SETTINGS} <= listed
