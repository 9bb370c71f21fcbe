"""A real Redis without the rest of a stack, for what needs no Kafka."""

import subprocess
from contextlib import contextmanager

from buddyline.settings import Settings
from buddyline.stack.programs import find_programs
from buddyline.stack.status import is_ready
from buddyline.store.connections import connect_redis
from rigs.live_stack import wait_for
from rigs.ports import free_port


@contextmanager
def bare_redis(folder):
    """Gives its address, without a database's number."""
    port = free_port()
    program = find_programs(Settings().cache, print).redis
    options = ["--bind", "127.0.0.1", "--port", str(port), "--requirepass", "test", "--save", ""]
    with subprocess.Popen([program, *options], cwd=folder, stdout=subprocess.DEVNULL) as server:
        try:
            wait_for(lambda: is_ready("redis", port), "Redis")
            yield f"redis://:test@127.0.0.1:{port}"
        finally:
            server.kill()


def empty_stack(url, home, database=0):
    """The settings of a stack with nothing in it."""
    settings = Settings(home=home, redis_url=f"{url}/{database}", registry_url=f"{url}/{database}")
    connect_redis(settings).flushdb()
    return settings
