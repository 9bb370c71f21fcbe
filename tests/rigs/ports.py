"""Ports for servers that tests start. A port is often bound long after it was chosen, so none is
given twice, each worker has its own, and all lie below those of a stack or an outgoing connection.
"""

import itertools
import os
import random
import socket
from contextlib import suppress

_WORKER = int(os.environ.get("PYTEST_XDIST_WORKER", "gw0").removeprefix("gw"))
_OWN = range(10_000 + _WORKER, 20_000, int(os.environ.get("PYTEST_XDIST_WORKER_COUNT", "1")))
_candidates = itertools.cycle(random.SystemRandom().sample(_OWN, len(_OWN)))


def free_port():
    while True:
        with socket.socket() as probe, suppress(OSError):
            probe.bind(("127.0.0.1", port := next(_candidates)))
            return port
