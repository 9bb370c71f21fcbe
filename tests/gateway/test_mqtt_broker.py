"""The gateway's MQTT listener and the shipped configuration, on the real Mosquitto."""

import asyncio
import json
import ssl
from contextlib import AsyncExitStack
from pathlib import Path

import aiomqtt
import pytest
from buddyline.gateway.ingest import Unauthenticated
from buddyline.gateway.listeners import mqtt
from rigs.device_rigs import lacking
from rigs.mqtt_broker import Mosquitto, running_mosquitto

from buddyline.settings import Settings
from buddyline.v1.ingest_pb2 import Envelope

SUBSCRIBED = "taking frames from the MQTT broker"


class Counting:
    """An ingest that counts the messages that reach it."""

    messages = 0

    def authenticate(self, _):
        self.messages += 1
        raise Unauthenticated


@pytest.fixture
def broker(tmp_path):
    broker = Mosquitto(tmp_path)
    for name in ("_gateway", "ann", "bob"):
        broker.add_user(name, "secret")
    return broker


def gateway(broker, port, ingest=None):
    url = f"mqtts://_gateway:secret@127.0.0.1:{port}"
    return mqtt.listen(ingest or Counting(), Settings(mqtt_url=url, mqtt_ca_file=broker.cert))


def device(broker, name, client_id):
    tls = ssl.create_default_context(cafile=broker.cert)
    options = {"username": name, "password": "secret", "identifier": client_id, "tls_context": tls}
    return aiomqtt.Client("127.0.0.1", broker.devices_port, **options)


@pytest.fixture(autouse=True)
def _all_lines(caplog):
    caplog.set_level("INFO", "buddyline")


def logs_of(broker, scenario, caplog):
    with running_mosquitto(broker.folder, broker.gateways_port):
        asyncio.run(asyncio.wait_for(scenario(caplog), 60))
    return [record for record in caplog.records if record.name == "buddyline"]


async def until(logs, text, times=1):
    while sum(text in line for line in logs.messages) < times:
        await asyncio.sleep(0.05)


def test_two_gateways_share_the_frames_and_no_device_pushes_another_off(broker, caplog):
    ingests = [Counting(), Counting()]

    async def scenario(logs):
        async with AsyncExitStack() as held:
            for ingest in ingests:
                await held.enter_async_context(gateway(broker, broker.gateways_port, ingest))
            await until(logs, SUBSCRIBED, 2)
            ann = await held.enter_async_context(device(broker, "ann", "ann"))
            await ann.subscribe("buddyline/ann/acks")
            await held.enter_async_context(device(broker, "bob", client_id="ann"))
            for _ in range(10):
                await ann.publish("buddyline/ann/frames", Envelope(token="x").SerializeToString())
                await anext(ann.messages)

    logs = logs_of(broker, scenario, caplog)

    assert [ingest.messages for ingest in ingests] == [5, 5]
    assert [entry.message for entry in logs] == [SUBSCRIBED] * 2


def test_gateways_that_throw_each_other_off_the_devices_listener_say_why(broker, caplog):
    async def scenario(logs):
        async with gateway(broker, broker.devices_port), gateway(broker, broker.devices_port):
            await until(logs, "same client id")

    assert any(
        "use_username_as_clientid" in entry.message for entry in logs_of(broker, scenario, caplog)
    )


def test_a_refused_subscription_is_named_and_not_taken_for_a_working_one(broker, caplog):
    plugin = next(Path("/usr/lib").glob("*/mosquitto_dynamic_security.so"), None)
    plugin = plugin or lacking("needs the dynamic security plugin of Debian's mosquitto")
    (broker.folder / "rights.json").write_text(
        json.dumps({"defaultACLAccess": {"subscribe": False}})
    )
    config = broker.folder / "mosquitto.conf"
    plugged = f"plugin {plugin}\nplugin_opt_config_file rights.json"
    config.write_text(config.read_text().replace("acl_file acl", plugged))

    async def scenario(logs):
        async with gateway(broker, broker.gateways_port):
            await until(logs, "MQTT broker")

    (entry,) = logs_of(broker, scenario, caplog)

    assert entry.levelname == "WARNING"
    assert f"refuses the subscription to {mqtt.FRAMES}" in entry.message
