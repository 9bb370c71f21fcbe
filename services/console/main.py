"""Runs the console."""

import asyncio
import gc
import shutil

import uvicorn

from buddyline.health import HEALTH
from buddyline.kafka.topics import wait_for_topics
from buddyline.logs import log
from buddyline.settings import Settings
from buddyline.store.history.arrow import free_memory_promptly

from .app import create_app
from .console import Console
from .feeds import announce_lost_watches, follow_paging, follow_registry, follow_status


def main(settings: Settings) -> None:
    """Serve until SIGTERM."""
    free_memory_promptly()
    console = Console(settings)
    shutil.rmtree(console.transfers_folder, ignore_errors=True)
    if not console.accounts.all():
        log.warning("nobody can sign in yet; run `buddyline user add NAME --role administrator`")
    console.partitions = wait_for_topics(settings).partitions
    config = uvicorn.Config(
        create_app(console),
        host=settings.listen_host,
        port=settings.console_port,
        ssl_certfile=settings.tls_cert_file,
        ssl_keyfile=settings.tls_key_file,
        log_config=None,
        access_log=False,
        server_header=False,
        lifespan="off",
        ws_max_size=4096,
        ws_per_message_deflate=False,
        timeout_graceful_shutdown=2,
    )
    gc.freeze()
    asyncio.run(_serve(uvicorn.Server(config), console))


async def _serve(server: uvicorn.Server, console: Console) -> None:
    feeds = follow_status, follow_registry, follow_paging, announce_lost_watches
    work = server.serve(), *(feed(console) for feed in feeds)
    serving, *_ = tasks = [asyncio.create_task(coroutine) for coroutine in work]
    while not (HEALTH.stopping.is_set() or any(task.done() for task in tasks)):
        HEALTH.beat()
        HEALTH.ready = server.started and console.fleet.connected
        await asyncio.sleep(0.25)
    server.should_exit = True
    await serving
    for task in tasks:
        if task.done():
            task.result()  # A feed that failed ends the process, so that it is started afresh.
