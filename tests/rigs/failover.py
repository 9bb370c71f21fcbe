"""A Redis with a replica, behind one address that follows the primary, as managed ones have."""

import socket
import threading
from contextlib import ExitStack, contextmanager, suppress
from socketserver import BaseRequestHandler, ThreadingTCPServer
from urllib.parse import urlsplit

from redis import Redis

from rigs.bare_redis import bare_redis
from rigs.live_stack import wait_for


class ReplicatedRedis:
    def __init__(self, urls):
        self.servers = [Redis.from_url(url) for url in urls]
        self._ports = [urlsplit(url).port for url in urls]
        self.primary = self.addressed = 0
        for server in self.servers:
            server.config_set("masterauth", "test", "repl-diskless-sync-delay", 0)
        self.servers[1].replicaof("127.0.0.1", self._ports[0])

    def fail_over(self, *, move_address=True):
        """The old primary lives on as a replica, and keeps its clients' connections open."""
        old = self.servers[self.primary]
        new = self.servers[1 - self.primary]
        wait_for(lambda: new.info()["master_link_status"] == "up", "replication")
        written = old.info()["master_repl_offset"]
        wait_for(lambda: new.info()["master_repl_offset"] >= written, "the replica")
        self.primary = 1 - self.primary
        new.replicaof("NO", "ONE")
        old.replicaof("127.0.0.1", self._ports[self.primary])
        if move_address:
            self.addressed = self.primary

    def forward(self, client):
        with socket.create_connection(("127.0.0.1", self._ports[self.addressed])) as server:
            threading.Thread(target=_pump, args=(server, client), daemon=True).start()
            _pump(client, server)


def _pump(source, target):
    with suppress(OSError):
        while data := source.recv(1 << 16):
            target.sendall(data)
    with suppress(OSError):
        target.shutdown(socket.SHUT_RDWR)


@contextmanager
def replicated_redis(folder):
    """Gives the pair, whose `url` has no database's number."""
    with ExitStack() as stack:
        folders = [folder / name for name in ("first", "second")]
        for each in folders:
            each.mkdir()
        pair = ReplicatedRedis([stack.enter_context(bare_redis(each)) for each in folders])

        class Handler(BaseRequestHandler):
            def handle(self):
                pair.forward(self.request)

        front = stack.enter_context(ThreadingTCPServer(("127.0.0.1", 0), Handler))
        front.daemon_threads = True
        threading.Thread(target=front.serve_forever, args=(0.05,), daemon=True).start()
        stack.callback(front.shutdown)
        pair.url = f"redis://:test@127.0.0.1:{front.server_address[1]}"
        yield pair
