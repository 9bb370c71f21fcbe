"""TCP, MQTT, TLS and the buzzer, on the running stack."""

import queue
import ssl
from contextlib import ExitStack, suppress
from itertools import count
from types import SimpleNamespace

import httpx
import paho.mqtt.client as paho
import pytest
from rigs.device_rigs import S, TcpDevice, enrolled, frame, prefixed
from rigs.fault_run import read_back
from rigs.live_stack import wait_for
from rigs.mqtt_broker import Mosquitto, accepts, running_mosquitto
from rigs.ports import free_port

from buddyline import Publisher
from buddyline.client.operator import Operator
from buddyline.client.publish import BACKLOG_WINDOW
from buddyline.stage.streams import BACKFILL_AFTER_US
from buddyline.v1.commands_pb2 import Command
from buddyline.v1.frames_pb2 import KIND_ECG, Ack
from buddyline.v1.ingest_pb2 import Envelope, Welcome
from buddyline.wall_clock import now_us


@pytest.fixture(scope="module")
def secure(_shared_stack, tmp_path_factory):
    """A second gateway that speaks only TLS, and Mosquitto with the shipped configuration."""
    stack = _shared_stack
    folder = tmp_path_factory.mktemp("secure")
    broker = Mosquitto(folder)
    cert = broker.cert
    ports = {f"gateway{name}_port": free_port() for name in ("", "_http", "_tcp")}
    variables = ports | {"tls_cert_file": cert, "tls_key_file": folder / "key.pem"}
    variables |= {
        "mqtt_url": f"mqtts://_gateway:p%40ss@127.0.0.1:{broker.gateways_port}",
        "mqtt_ca_file": cert,
    }
    with ExitStack() as held:
        ann = held.enter_context(enrolled(stack))
        bob = held.enter_context(enrolled(stack))
        for user in (("_gateway", "p@ss"), ann[1:], bob[1:]):
            broker.add_user(*user)
        # The gateway starts first, so it has to find the broker by trying again.
        held.enter_context(stack.spawn("run", "gateway", **variables))
        wait_for(lambda: accepts(ports["gateway_tcp_port"]), "the gateway")
        held.enter_context(running_mosquitto(folder, broker.devices_port))
        yield SimpleNamespace(
            settings=stack.settings.model_copy(update=ports | {"tls_ca_file": cert}),
            tls=ssl.create_default_context(cafile=cert),
            mqtt_port=broker.devices_port,
            ann=ann,
            bob=bob,
        )


class MqttDevice:
    def __init__(self, secure, strap):
        self.strap = strap
        self.acks = queue.Queue()
        self.client = client = paho.Client(paho.CallbackAPIVersion.VERSION2)
        client.tls_set_context(secure.tls)
        client.username_pw_set(strap.device_id, strap.token)
        client.on_message = lambda _, __, message: self.acks.put(Ack.FromString(message.payload))
        client.connect("127.0.0.1", secure.mqtt_port)
        client.subscribe("buddyline/+/acks")  # The broker must give it only its own.
        client.loop_start()

    def publish(self, message, token=None, device_id=None):
        envelope = Envelope(token=token or self.strap.token, frame=message)
        topic = f"buddyline/{device_id or self.strap.device_id}/frames"
        self.client.publish(topic, envelope.SerializeToString(), qos=1).wait_for_publish(30)

    def send(self, message, **options):
        """Send until it is answered, as a device must: the gateway may not have subscribed yet."""

        def attempt():
            self.publish(message, **options)
            with suppress(queue.Empty):
                while (ack := self.acks.get(timeout=1)).sequence != message.sequence:
                    pass
                return ack

        return wait_for(attempt, "an answer")

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.client.disconnect()
        self.client.loop_stop()


def test_tcp_frames_are_answered_in_order_however_the_bytes_are_cut(stack, strap):
    data = b"".join(map(prefixed, (frame(0), b"\xff", frame(1)))) + b"\xff\xff\xff\xff"
    with TcpDevice(stack.settings.gateway_tcp_port, strap.token) as device:
        for start in range(0, len(data), 7):
            device.socket.sendall(data[start : start + 7])
        acks = list(iter(device.read, None))

    assert device.welcome.accepted
    assert [ack.status for ack in acks] == [Ack.STATUS_STORED, Ack.STATUS_REFUSED] * 2
    assert acks[3].error == "frame: 4294967295 bytes is over the limit of 262144"
    assert stack.messages_until("frames", strap.wearer_id, lambda m: m.frame.sequence == 1)


def test_tcp_needs_a_hello_with_a_token_that_is_still_valid(stack, strap):
    port = stack.settings.gateway_tcp_port
    with TcpDevice(port, "wrong") as device:
        assert (device.welcome.accepted, device.welcome.error[:6]) == (False, "token:")
        assert device.read() is None
    with TcpDevice(port) as device:
        device.socket.sendall(b"GET ")
        assert device.read(Welcome).error.startswith("hello:")
    with TcpDevice(port, strap.token) as device:
        stack.registry.revoke(strap.device_id)
        wait_for(lambda: device.send(frame(0)) is None, "the end of the connection")


def test_a_live_frame_whose_answer_was_lost_is_not_stored_again_as_backfill(stack):
    with ExitStack() as held:
        # The frame must be stored live, and then grow old. A slow machine gets more time for that.
        for spare_s in (2, 10, 30):
            strap = held.enter_context(enrolled(stack))
            device = held.enter_context(TcpDevice(stack.settings.gateway_tcp_port, strap.token))
            old_us = now_us() + spare_s * S
            start_us = old_us - BACKFILL_AFTER_US - S
            device.send(frame(5, start_us))
            if now_us() < old_us:
                break
        wait_for(lambda: now_us() > old_us, "the frame's old age")
        acks = [device.send(frame(5, start_us)), device.send(frame(4, start_us - S))]
        late = stack.messages_until("frames", strap.wearer_id, bool, backfill=True)

    assert [ack.status for ack in acks] == [Ack.STATUS_STORED] * 2
    assert late[0].frame.sequence == 4


def test_every_listener_speaks_tls_and_carries_the_buzzer_to_the_right_wearer(stack, secure):
    settings = secure.settings
    strap = secure.ann
    sequences = count()
    url = f"https://127.0.0.1:{settings.gateway_http_port}/v1/frames"
    headers = {"Authorization": f"Bearer {strap.token}"}
    grpc_acks = queue.Queue()
    with (
        TcpDevice(settings.gateway_tcp_port, strap.token, secure.tls) as tcp,
        TcpDevice(settings.gateway_tcp_port, secure.bob.token, secure.tls) as other,
        MqttDevice(secure, strap) as mqtt,
        Publisher(strap.token, settings, on_ack=grpc_acks.put) as grpc,
        httpx.Client(verify=secure.tls, headers=headers, trust_env=False, timeout=60) as http,
        Operator("test", settings) as operator,
    ):
        assert mqtt.send(frame(next(sequences))).buzz_ms == 0
        operator.send(strap.wearer_id, Command.ACTION_BUZZ, duration_s=100)
        first_ms = wait_for(lambda: tcp.send(frame(next(sequences))).buzz_ms, "the buzz")
        grpc.send(frame(next(sequences)))
        later_ms = [
            grpc_acks.get(timeout=60).buzz_ms,
            mqtt.send(frame(next(sequences))).buzz_ms,
            http.post(url, json={"sequence": next(sequences)}).json()["buzz_ms"],
        ]

        assert first_ms == 100_000
        assert all(0 < each_ms < first_ms for each_ms in later_ms)
        assert other.send(frame(0)).buzz_ms == 0
        assert tcp.send(frame(next(sequences), presses=[{"name": "cancel"}])).buzz_ms == 0


def test_with_tls_no_listener_answers_in_the_clear(secure):
    settings = secure.settings
    for port in (settings.gateway_port, settings.gateway_http_port, settings.gateway_tcp_port):
        with TcpDevice(port) as device, suppress(ConnectionResetError):
            device.socket.sendall(b"POST /v1/frames HTTP/1.1\r\nHost: x\r\n\r\n")
            assert device.answers.read()[:1] in (b"", b"\x15")  # Nothing, or a TLS alert.


def test_over_mqtt_a_device_writes_only_as_itself(stack, secure):
    ann = secure.ann
    bob = secure.bob
    with MqttDevice(secure, ann) as anns, MqttDevice(secure, bob) as bobs:
        assert bobs.send(frame(100)).status == Ack.STATUS_STORED
        anns.publish(frame(101), token=bob.token, device_id=bob.device_id)
        errors = [
            anns.send(frame(102), token=bob.token).error,
            anns.send(frame(103), token="wrong").error,
            anns.send(frame(104, device_id=bob.device_id)).error,
        ]
        bobs.send(frame(105))
        seen_by_ann = {ack.sequence for ack in anns.acks.queue}

    stored = stack.messages_until("frames", bob.wearer_id, lambda m: m.frame.sequence == 105)
    assert [error.partition(":")[0] for error in errors] == ["token", "token", "device_id"]
    assert not {m.frame.sequence for m in stored} & {101, 102, 103, 104}
    assert not seen_by_ann & {100, 105}


def test_mqtt_and_tcp_acknowledge_only_what_kafka_has(stack, secure):
    strap = secure.bob
    with (
        MqttDevice(secure, strap) as mqtt,
        TcpDevice(secure.settings.gateway_tcp_port, strap.token, secure.tls) as tcp,
    ):
        mqtt.send(frame(200))
        with stack.frozen("kafka"):
            mqtt.publish(frame(201))
            tcp.socket.sendall(prefixed(frame(202)))
            tcp.socket.settimeout(1)
            with pytest.raises(TimeoutError):
                tcp.socket.recv(1)
            assert all(ack.sequence != 201 for ack in mqtt.acks.queue)
        tcp.socket.settimeout(60)
        wait_for(lambda: any(ack.sequence == 201 for ack in mqtt.acks.queue), "the answer")

        assert (mqtt.acks.queue[-1].status, tcp.read().status) == (Ack.STATUS_STORED,) * 2


def test_a_live_frame_overtakes_an_hour_of_backlog_which_takes_its_own_lane(stack, strap):
    start_us = now_us() - 3631 * S
    acks = []
    pulse = {"kind": "KIND_HEART_RATE", "rate_hz": 1, "samples": [60.0] * 10}
    with (
        Publisher(strap.token, stack.settings, window=1000, on_ack=acks.append) as device,
        stack.frozen("gateway"),  # So that the whole backlog still waits when the live frame comes.
    ):
        for index in range(360):
            old = frame(index, start_us + index * 10 * S, channels=[pulse])
            old.waited_us = now_us() - old.device_time_us - 10 * S
            device.send(old)
        device.send(frame(400, channels=[pulse | {"samples": [60.0]}]))

    assert [ack.sequence for ack in acks].index(400) <= 2 * BACKLOG_WINDOW
    (live,) = stack.messages_until("frames", strap.wearer_id, bool)
    assert live.frame.sequence == 400
    rows = stack.rows_until(
        "cardiac", strap.wearer_id, lambda row: row["time_s"] >= 3590, backfill=True
    )
    assert sum(row.get("heart_rate_bpm") == 60 for row in rows) > 3500
    live_lane = read_back(stack, [strap.wearer_id], ["cardiac"])["cardiac"]
    assert all(row.time_s > 3600 for _, message in live_lane for row in message.results)


def test_device_check_shows_rates_units_clock_and_refusals(stack, strap):
    start_us = now_us() - 4 * S
    ecg = {"kind": KIND_ECG, "rate_hz": 200, "unit": "uV", "samples": [0, 900] * 50}
    with TcpDevice(stack.settings.gateway_tcp_port, strap.token) as device:
        device.send(frame(9, channels=[{"kind": KIND_ECG}]))
        for index in range(3):
            device.send(frame(index, start_us + index * S, channels=[ecg]))

    done = stack.run("device", "check", strap.device_id, check=False)

    assert done.returncode == 1
    assert "ecg 200 100 uV mv 0 0.9 0" in " ".join(done.stdout.split())
    assert "Clock    offset -" in done.stdout
    assert "Refused (1): channels[0].rate_hz" in done.stdout
    assert "rate_hz is 200, but 100 samples come a second" in done.stdout
