"""One broker and one Redis, started as Compose starts them, serve both deployments in turn."""

import json
import os
import re
import shutil
import ssl
import sys
from contextlib import closing, suppress
from pathlib import Path
from urllib.request import urlopen

import pytest
from google.protobuf import text_format
from kafka import KafkaConsumer, KafkaProducer, errors
from kafka.admin import ScramMechanism, UserScramCredentialUpsertion
from rigs.containers import (
    HEALTH_PORT,
    IMAGE,
    LISTENERS,
    ROOT,
    Host,
    compose_services,
    image_variables,
    manifests,
    run,
    tool,
)
from rigs.live_stack import LiveStack, wait_for

from buddyline.kafka.admin import kafka_admin
from buddyline.kafka.options import kafka_options
from buddyline.settings import Settings, load_settings
from buddyline.stack.programs import find_programs
from buddyline.stage.service import installed_services
from buddyline.store.history import History

CERTIFICATE = "/etc/buddyline/cert.pem"
TLS = {
    "BUDDYLINE_TLS_CERT_FILE": CERTIFICATE,
    "BUDDYLINE_TLS_CA_FILE": CERTIFICATE,
    "BUDDYLINE_TLS_KEY_FILE": "/etc/buddyline/key.pem",
}
NEVER_RUN = {"prometheus", "grafana"}
SERVERS = ("setup", "redis", "kafka-format", "kafka", "kafka-readers")
CLUSTER_USER = {"BUDDYLINE_KAFKA_USER": "buddyline", "BUDDYLINE_KAFKA_PASSWORD": "a-scram-secret"}


def answers(container, path="/readyz"):
    with suppress(OSError):
        return urlopen(f"http://127.0.0.1:{container.ports[HEALTH_PORT]}{path}", timeout=5).read()


class Compose:
    def __init__(self, host):
        self.host = host
        self.started = {}
        self.services = compose_services(**TLS, DEMO_WEARERS="2")

    def start(self, name):
        service = self.services[name]
        command = [*(service.get("entrypoint") or ()), *service["command"]]
        variables = image_variables() | LISTENERS if service["image"] == IMAGE else {}
        variables |= service.get("environment", {})
        folder = service.get("working_dir", "/srv/")
        container = self.host.container(
            name, command, variables, folder, published=name != "gateway-mqtt"
        )
        # For a run of seconds, Java's optimising compiler costs more than it saves.
        container.variables["JAVA_TOOL_OPTIONS"] = "-XX:TieredStopAtLevel=1 -XX:+UseSerialGC"
        if name == "models":  # Our own server stands in, on the folder that the config names.
            models = self.host.local("/srv/serving/models")
            port = next(word for word in container.command if word.startswith("--port"))
            container.command = [sys.executable, "-m", "buddyline.inference.server", port, models]
        self.started[name] = container.start()
        return container

    def wait(self, name):
        """Until the service has ended well, or its own health check passes."""
        service = self.services[name]
        container = self.started[name]
        if service["restart"] == "no":
            return container.finish()
        if service["image"] == IMAGE:
            container.wait_until(lambda: answers(container))  # Cheaper than a Python each time.
        kind, *words = (self.host.local(w, container.ports) for w in service["healthcheck"]["test"])
        check = ["sh", "-c", *words] if kind == "CMD-SHELL" else words
        return container.wait_until(lambda: container.execute(*check).returncode == 0)


@pytest.fixture(scope="module")
def compose(tmp_path_factory):
    tool("mosquitto"), tool("mosquitto_pub"), tool("redis-cli"), tool("java")
    host = Host(tmp_path_factory.mktemp("host"), find_programs(Settings().cache, print).kafka_jars)
    for folder in ("/etc/buddyline", *re.findall(r"/srv/[\w/]+", dockerfile_folders())):
        Path(host.local(folder)).mkdir(parents=True, exist_ok=True)
    cert, key = (host.local(TLS[f"BUDDYLINE_TLS_{name}_FILE"]) for name in ("CERT", "KEY"))
    request = "req -x509 -newkey rsa:2048 -nodes -subj /CN=test -addext subjectAltName=IP:127.0.0.1"
    run(tool("openssl"), *request.split(), "-out", cert, "-keyout", key)
    mqtt = shutil.copytree(ROOT / "gateway/mosquitto", Path(host.local("/etc/mqtt")))
    text = (mqtt / "mosquitto.conf").read_text().replace("listener 8883", "listener 8883 0.0.0.0")
    (mqtt / "mosquitto.conf").write_text(host.local(text) + "user root\n" * (os.geteuid() == 0))
    with closing(host):
        stack = Compose(host)
        for name in SERVERS:
            stack.start(name)
            stack.wait(name)
            if name == "setup":
                add_cluster_listener(host)
                stack.start("model-mirror")
        yield stack


def dockerfile_folders():
    return (ROOT / "deploy/Dockerfile").read_text().partition("install --directory")[2]


def add_cluster_listener(host):
    """A listener as a cluster's own Kafka has: TLS and SCRAM."""
    path = Path(host.local("/srv/kafka/server.properties"))
    known = dict(line.split("=", 1) for line in path.read_text().splitlines() if "=" in line)
    own = "listener.name.cluster"
    address = host.local("CLUSTER://kafka:9095")
    added = {name: f"{known[name]},{address}" for name in ("listeners", "advertised.listeners")} | {
        (name := "listener.security.protocol.map"): f"{known[name]},CLUSTER:SASL_SSL",
        f"{own}.sasl.enabled.mechanisms": "SCRAM-SHA-512",
        f"{own}.scram-sha-512.sasl.jaas.config": "org.apache.kafka.common.security.scram."
        "ScramLoginModule required;",
        f"{own}.ssl.keystore.type": "PEM",
        f"{own}.ssl.keystore.location": known["listener.name.readers.ssl.keystore.location"],
    }
    path.write_text(path.read_text() + "".join(f"{k}={v}\n" for k, v in added.items()))


def home(compose):
    return Path(compose.host.local("/srv/buddyline"))


def secret(compose, name):
    return (home(compose) / "secrets" / name).read_text()


def stop_cleanly(containers):
    for container in containers:
        container.process.terminate()
    for container in containers:
        container.finish()


@pytest.fixture(scope="class")
def running(compose):
    later = ["models", "demo"]
    names = sorted(compose.services.keys() - {*compose.started, *NEVER_RUN, *later})
    try:
        for name in names:
            compose.start(name)
        compose.wait("model-mirror")
        compose.start("models")
        for name in (*names, "models"):
            compose.wait(name)
        compose.start("demo")
        assert compose.started.keys() == compose.services.keys() - NEVER_RUN
        yield compose.started
    finally:
        for name in compose.started.keys() - SERVERS:
            compose.started[name].process.kill()


class TestCompose:
    def test_the_demo_reaches_the_models_risk_and_the_history(self, compose, running):
        stack = LiveStack(home(compose))
        wearer_id = wait_for(stack.registry.wearers, "the demo's wearers")[0].id

        stack.rows_until("risk", wearer_id, lambda row: row["time_s"] >= 1)
        served = b'buddyline_model_requests_total{model="beats",outcome="answered"}'
        wait_for(lambda: served in answers(running["cardiac"], "/metrics"), "a model's answer")
        history = History(stack.settings.history_folder)
        assert wait_for(lambda: wearer_id in history.wearers(), "the history")
        assert "taking frames from the MQTT broker" in running["gateway-mqtt"].log.read_text()

    def test_the_model_config_is_one_that_tensorflow_serving_reads(self, compose, running):
        from tensorflow_serving.config.model_server_config_pb2 import ModelServerConfig

        flags = dict(word.split("=") for word in compose.services["models"]["command"])
        text = Path(compose.host.local(flags["--model_config_file"])).read_text()
        models = text_format.Parse(text, ModelServerConfig()).model_config_list.config

        shipped = ROOT.glob("services/*/models/*/*/saved_model.pb")
        assert {model.name for model in models} == {path.parts[-3] for path in shipped}
        assert all(any(Path(m.base_path).glob("*/saved_model.pb")) for m in models)

    def test_a_backup_restores_into_the_stack_and_the_doctor_finds_no_fault(self, running):
        sample = ROOT / "tests/formats/samples/backup-1/backup.zip"
        restored = running["console"].execute("buddyline", "restore", sample)
        examined = running["console"].execute("buddyline", "doctor")

        assert "Wearers: 1. Devices: 1." in restored.stdout, restored.stderr
        assert examined.returncode == 0, examined.stdout
        assert re.search(r"^ok +models", examined.stdout, re.M)

    def test_a_reader_can_read_and_do_nothing_else(self, compose, running):
        settings = reader(compose, "reader", secret(compose, "reader"))
        options = kafka_options(settings)
        frames = "buddyline.frames"

        def consume(group):
            timing = {"auto_offset_reset": "earliest", "consumer_timeout_ms": 60_000}
            with closing(KafkaConsumer(frames, group_id=group, **timing, **options)) as consumer:
                return next(consumer)

        assert consume("reader.test").key.startswith(b"demo")
        with pytest.raises(errors.GroupAuthorizationFailedError):
            consume("buddyline.conditioning")
        with (
            closing(KafkaProducer(enable_idempotence=False, **options)) as producer,
            pytest.raises(errors.TopicAuthorizationFailedError),
        ):
            producer.send("buddyline.commands", b"").get(30)
        with kafka_admin(settings) as admin, pytest.raises(errors.TopicAuthorizationFailedError):
            admin.delete_topics([frames])

    def test_the_platforms_password_does_not_open_the_readers_listener(self, compose, running):
        settings = reader(compose, "buddyline", secret(compose, "kafka"))

        with pytest.raises(errors.KafkaError):
            KafkaConsumer(**kafka_options(settings), bootstrap_timeout_ms=1500)

    def test_each_process_drains_on_sigterm_and_logs_json_without_secrets(self, compose, running):
        ours = [c for n, c in running.items() if compose.services[n]["command"][1:2] == ["run"]]
        assert all(answers(c, "/livez") and b"process_" in answers(c, "/metrics") for c in ours)
        stop_cleanly([running["demo"]])
        stop_cleanly([c for c in (*ours, running["model-mirror"]) if c.name != "recorder"])
        stop_cleanly([running["recorder"]])  # It gives way to the others when cores are short.

        secrets = [path.read_text() for path in (home(compose) / "secrets").iterdir()]
        for container in ours:
            text = container.log.read_text()
            assert all("event" in json.loads(line) for line in text.splitlines()), text
            assert not any(word in text for word in (*secrets, "bl_")), container.name
        examined = running["console"].execute("buddyline", "doctor")
        assert "No instance of cardiac is running" in examined.stdout


def reader(compose, user, password):
    return Settings(
        kafka=compose.host.local("kafka:9094"),
        kafka_protocol="SASL_SSL",
        kafka_ca_file=compose.host.local(CERTIFICATE),
        kafka_user=user,
        kafka_password=password,
    )


def test_the_pods_work_against_a_kafka_with_tls_and_scram(compose, tmp_path):
    host = compose.host
    objects = manifests()
    platform = load_settings(home(compose))
    with kafka_admin(platform) as admin:
        user, password = CLUSTER_USER.values()
        scram = UserScramCredentialUpsertion(user, ScramMechanism.SCRAM_SHA_512, password)
        assert admin.alter_user_scram_credentials([scram]) == {user: None}
    shutil.copy(host.local(CERTIFICATE), host.local("/etc/buddyline/kafka-ca.pem"))
    config = next(item["data"] for item in objects if item["kind"] == "ConfigMap")
    variables = image_variables() | LISTENERS | config | CLUSTER_USER
    variables["BUDDYLINE_KAFKA"] = "kafka:9095"
    own = {"BUDDYLINE_HOME": str(tmp_path)}  # A pod has no stack.json.
    own["BUDDYLINE_REDIS_URL"] = platform.redis_url.get_secret_value()[:-1] + "2"
    pods = {}
    for deployment in (item for item in objects if item["kind"] == "Deployment"):
        pod = deployment["spec"]["template"]["spec"]
        name = deployment["metadata"]["name"]
        commands = [
            [*container["command"], *container.get("args", ())]
            for container in (*pod.get("initContainers", ()), *pod["containers"])
        ]
        if name == "models":  # These have just been run, and know nothing of Kafka.
            mirror = compose.services["model-mirror"]
            server = compose.services["models"]
            assert commands == [mirror["command"], server["entrypoint"] + server["command"]]
        elif installed_services()[name].stage and name != "conditioning":
            assert commands == [compose.services[name]["command"]]  # All stages share one client.
        else:
            pods[name] = host.container(name, commands[0], variables)
            pods[name].variables |= own
            pods[name].start()
    for container in pods.values():
        container.wait_until(lambda container=container: answers(container))

    sent = pods["console"].execute("buddyline", "simulate", "--prefix=pod", "--seconds=1")
    assert sent.returncode == 0, sent.stderr
    LiveStack(home(compose)).messages_until("signals", "pod-001", lambda m: m.header.through_s)
    stop_cleanly(pods.values())

    untrusting = kafka_options(reader(compose, "reader", secret(compose, "reader")))
    untrusting["ssl_context"] = ssl.create_default_context()
    with pytest.raises(errors.KafkaError):
        KafkaConsumer(**untrusting, bootstrap_timeout_ms=1000)
