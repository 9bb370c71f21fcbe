"""Finds the bootstrap servers that answer.

A lost machine refuses no connection: it is silent. kafka-python would spend all its patience on
that one server, and aiokafka a whole time-out, while the others could have answered at once.
"""

import socket
import ssl
import threading
import time
from contextlib import ExitStack, suppress

ANSWER_S = 1.0
STRAGGLERS_S = 0.2
"""How much longer than the quickest the others may take."""
API_VERSIONS_REQUEST = bytes.fromhex("0000000a 0012 0000 62756464 ffff")
"""A broker answers it before any sign-in, and repeats its correlation id, which is `budd`."""


def answering(servers: list[str], tls: ssl.SSLContext | None) -> list[str]:
    """Those of the servers that answer. If none does, all of them, so that the client says why."""
    if len(servers) == 1:
        return servers
    found: set[str] = set()
    first = threading.Event()

    def ask(server: str) -> None:
        host, _, port = server.rpartition(":")
        host = host.strip("[]")
        with suppress(OSError), ExitStack() as stack:
            link = stack.enter_context(socket.create_connection((host, int(port)), 2 * ANSWER_S))
            if tls:
                link = stack.enter_context(tls.wrap_socket(link, server_hostname=host))
            link.sendall(API_VERSIONS_REQUEST)
            if link.recv(4096):
                found.add(server)
                first.set()

    asking = [threading.Thread(target=ask, args=(server,), daemon=True) for server in servers]
    for thread in asking:
        thread.start()
    first.wait(ANSWER_S)
    deadline = time.monotonic() + STRAGGLERS_S
    for thread in asking:
        thread.join(max(0.0, deadline - time.monotonic()))
    return [server for server in servers if server in found] or servers
