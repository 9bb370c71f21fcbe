"""The MQTT listener: a client of the broker that the devices publish to.

The broker's own acknowledgement promises nothing about Kafka, so each frame is answered with an
`Ack` on its device's topic. Each message carries its token, so the broker is not trusted to say
who wrote it.
"""

import asyncio
import ssl
import time
from collections import Counter
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager, suppress
from functools import partial
from math import inf
from urllib.parse import unquote, urlsplit

import aiomqtt
from google.protobuf.message import DecodeError

from buddyline.errors import BuddylineError
from buddyline.logs import log
from buddyline.settings import Settings
from buddyline.v1.frames_pb2 import Ack
from buddyline.v1.ingest_pb2 import Envelope

from ..ingest import RETRY_AFTER_MS, Ingest, Unauthenticated

FRAMES = "$share/gateways/buddyline/+/frames"
PORTS = {"mqtt": 1883, "mqtts": 8883}
WINDOW = 128
"""Frames of one device that may await their answer. Beyond that it is told to try again."""
MAX_UNREAD = 10_000
RECONNECT_S = 1.0
BRIEF_S = 5 * RECONNECT_S
"""Two gateways with one client id throw each other off within this."""
_THROWN_OFF = (
    "It ended the connection soon after it began. If that goes on, another gateway has the same "
    "client id: give them a listener without use_username_as_clientid."
)
_FIRST_REFUSAL = 0x80


@asynccontextmanager
async def listen(ingest: Ingest, settings: Settings) -> AsyncIterator[None]:
    """Serve while the block runs, if a broker is set. Its absence stops no other listener."""
    if not settings.mqtt_url.get_secret_value():
        yield
        return
    task = asyncio.create_task(_stay_connected(ingest, client_maker(settings)))
    try:
        yield
    finally:
        task.cancel()
        await asyncio.gather(task, return_exceptions=True)


def client_maker(settings: Settings) -> Callable[[], aiomqtt.Client]:
    """Check the settings, and return what makes a client from them."""
    try:
        url = urlsplit(settings.mqtt_url.get_secret_value())
        default_port = PORTS[url.scheme]
        host = url.hostname
        port = url.port or default_port
    except (KeyError, ValueError):
        host = None
    if not host:
        raise BuddylineError(
            "BUDDYLINE_MQTT_URL must look like mqtts://USER:PASSWORD@HOST:PORT, or mqtt://."
        )
    try:
        tls = ssl.create_default_context(cafile=settings.mqtt_ca_file)
    except OSError as error:
        raise BuddylineError(
            f"BUDDYLINE_MQTT_CA_FILE: {settings.mqtt_ca_file} is not a PEM certificate: {error}"
        ) from None
    return partial(
        aiomqtt.Client,
        host,
        port,
        username=url.username and unquote(url.username),
        password=url.password and unquote(url.password),
        tls_context=tls if url.scheme == "mqtts" else None,
        keepalive=10,
        max_queued_incoming_messages=MAX_UNREAD,
    )


async def _stay_connected(ingest: Ingest, make_client: Callable[[], aiomqtt.Client]) -> None:
    last_cause = ""
    while True:
        subscribed_s = -inf
        try:
            async with make_client() as client:
                client.pending_calls_threshold = MAX_UNREAD
                await _subscribe(client)
                log.info("taking frames from the MQTT broker")
                subscribed_s = time.monotonic()
                last_cause = ""
                await _Session(ingest, client).serve()
        except (aiomqtt.MqttError, OSError) as error:
            cause = _THROWN_OFF if time.monotonic() - subscribed_s < BRIEF_S else str(error)
            if cause != last_cause:
                log.warning("no frames come from the MQTT broker; trying again", cause=cause)
            last_cause = cause
        await asyncio.sleep(RECONNECT_S)


async def _subscribe(client: aiomqtt.Client) -> None:
    """A refusal comes as an answer like any other, and the connection stays open."""
    (answer,) = await client.subscribe(FRAMES)
    if (answer if isinstance(answer, int) else answer.value) >= _FIRST_REFUSAL:
        raise aiomqtt.MqttError(
            f"It refuses the subscription to {FRAMES}. Let this user subscribe to that, and turn "
            "on shared subscriptions."
        )


class _Session:
    def __init__(self, ingest: Ingest, client: aiomqtt.Client) -> None:
        self._ingest = ingest
        self._client = client
        self._waiting: Counter[str] = Counter()

    async def serve(self) -> None:
        """Each message has its own task, so that a device that is slowed down delays no other."""
        tasks: set[asyncio.Task[None]] = set()
        try:
            async for message in self._client.messages:
                task = asyncio.create_task(self._answer(message))
                tasks.add(task)
                task.add_done_callback(tasks.discard)
        finally:
            for task in tasks:
                task.cancel()

    async def _answer(self, message: aiomqtt.Message) -> None:
        device_id = message.topic.value.split("/")[1]
        try:
            ack = await self._submit(device_id, Envelope.FromString(message.payload))
        except DecodeError:
            ack = Ack(status=Ack.STATUS_REFUSED, error="envelope: these bytes are not an Envelope")
        with suppress(aiomqtt.MqttError):  # The device sends the frame again.
            await self._client.publish(f"buddyline/{device_id}/acks", ack.SerializeToString())

    async def _submit(self, device_id: str, envelope: Envelope) -> Ack:
        frame = envelope.frame
        retry = partial(
            Ack,
            boot_id=frame.boot_id,
            sequence=frame.sequence,
            status=Ack.STATUS_RETRY,
            retry_after_ms=RETRY_AFTER_MS,
        )
        try:
            credential = self._ingest.authenticate(envelope.token)
            device = self._ingest.directory.device(credential)
            if device is None or device.id != device_id:
                return retry(error="token: it is not that of the device in the topic")
            if self._waiting[device_id] >= WINDOW:
                return retry(error=f"frame: over {WINDOW} are waiting for their answers")
            self._waiting[device_id] += 1
            try:
                return await (await self._ingest.submit(credential, frame))
            finally:
                self._waiting[device_id] -= 1
        except Unauthenticated as error:  # Not a refusal: with a new token the frame is good.
            return retry(error=f"token: {error}")
