"""Runs the gateway."""

import asyncio
import gc
from contextlib import AsyncExitStack, suppress

import uvloop
from kafka.errors import KafkaError

from buddyline.health import HEALTH
from buddyline.kafka.topics import ensure_topics, wait_for_topics
from buddyline.settings import Settings
from buddyline.stage.streams import topic
from buddyline.store.registry import Registry

from .buzzer import follow_commands
from .directory import REFRESH_S, Directory
from .ingest import Ingest
from .listeners import grpc_stream, http_json, mqtt, tcp
from .rounds import Rounds
from .sink import KafkaSink
from .tls import server_context

LISTENERS = (grpc_stream.listen, http_json.listen, tcp.listen, mqtt.listen)


def main(settings: Settings) -> None:
    """Serve until SIGTERM."""
    server_context(settings)
    directory = Directory(Registry(settings, timeout_s=0.5))
    partitions = wait_for_topics(settings).partitions
    directory.refresh()
    while not directory.loaded:  # Without it every token would be refused.
        if HEALTH.stopping.wait(REFRESH_S):
            return
        directory.refresh()
    settings = settings.model_copy(update={"partitions": partitions})  # As the topics have them.
    gc.freeze()
    uvloop.run(_serve(settings, directory, partitions))


async def _serve(settings: Settings, directory: Directory, partitions: int) -> None:
    sink = KafkaSink(settings, partitions)
    sink.warm_up([topic("frames"), topic("frames", backfill=True)])
    ingest = Ingest(directory, sink, Rounds(settings.batch_ms / 1000))
    async with AsyncExitStack() as stack:
        stack.callback(sink.close)
        commands = asyncio.create_task(follow_commands(settings, partitions, ingest.buzzer))
        stack.callback(commands.cancel)
        for listen in LISTENERS:
            await stack.enter_async_context(listen(ingest, settings))
        stack.callback(asyncio.create_task(_mend_topics(settings, sink)).cancel)
        while not HEALTH.stopping.is_set():
            HEALTH.ready = not sink.failing
            HEALTH.beat()
            directory.refresh()
            directory.sync_sites(ingest.sites)
            await asyncio.sleep(REFRESH_S)


async def _mend_topics(settings: Settings, sink: KafkaSink) -> None:
    """While sends fail, look for Kafka. One that comes back empty needs its topics again."""
    while True:
        await asyncio.sleep(2)
        if sink.failing:
            with suppress(KafkaError, OSError):
                await asyncio.to_thread(ensure_topics, settings)
                sink.failing = False
