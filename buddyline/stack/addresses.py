"""Chooses the local stack's ports and secrets, and writes them where other commands look."""

import base64
import json
import os
import random
import secrets
import socket
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from buddyline.errors import BuddylineError
from buddyline.settings import ADDRESSES_FILE, Settings

ADDRESSES_VERSION = 1
PORTS = range(20_000, 32_000)
"""Below the ports that outgoing connections take, so that none is lost during a restart."""
LISTENERS = [n for n in Settings.model_fields if n.endswith("_port") and n != "health_port"]
SERVER_PORTS = ("kafka", "controller", "redis", "models")
_OWN_SERVERS = ("BUDDYLINE_KAFKA", "BUDDYLINE_REDIS_URL", "BUDDYLINE_REGISTRY_URL")


def write_addresses(settings: Settings, services: Iterable[str]) -> dict[str, Any]:
    """Write `stack.json`. Secrets are kept, and so are the ports that are still free."""
    if named := [name for name in _OWN_SERVERS if os.environ.get(name)]:
        raise BuddylineError(
            f"{named[0]} is set, but `up` runs its own servers. Unset it, or start each service "
            "against yours with `buddyline run NAME`."
        )
    path = settings.home / ADDRESSES_FILE
    before = json.loads(path.read_text()) if path.exists() else {}
    if before.get("version", 1) > ADDRESSES_VERSION:
        raise BuddylineError(f"{path} was written by a newer release of Buddyline.")
    ports: dict[str, int] = {}
    for name in LISTENERS:
        if os.environ.get(f"BUDDYLINE_{name.upper()}"):
            ports[name] = getattr(settings, name)
            if not _is_free(ports[name]):
                raise BuddylineError(f"BUDDYLINE_{name.upper()}: port {ports[name]} is in use.")
    for name in (*LISTENERS, *SERVER_PORTS, *services):
        port = before.get("ports", {}).get(name)
        while name not in ports:
            if port and port not in ports.values() and _is_free(port):
                ports[name] = port
            port = random.choice(PORTS)
    password = before.get("redis_password") or secrets.token_hex(24)
    redis_url = f"redis://:{password}@127.0.0.1:{ports['redis']}"
    addresses = {
        "version": ADDRESSES_VERSION,
        "kafka": f"127.0.0.1:{ports['kafka']}",
        "redis_url": f"{redis_url}/0",
        "registry_url": f"{redis_url}/1",
        "models": f"127.0.0.1:{ports['models']}",
        "services": ",".join(services),
        "partitions": 3,  # Each costs every service a little, and one machine needs no more.
        **{name: ports[name] for name in LISTENERS},
        "ports": ports,
        "redis_password": password,
        "cluster_id": before.get("cluster_id") or _new_cluster_id(),
    }
    write_private(path, json.dumps(addresses, indent=2))
    return addresses


def write_private(path: Path, text: str) -> None:
    """Replace a file in one step, readable by its owner alone."""
    draft = path.with_suffix(".draft")
    draft.touch(0o600)
    draft.write_text(text)
    draft.replace(path)


def _is_free(port: int) -> bool:
    with socket.socket() as probe:
        probe.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        try:
            probe.bind(("127.0.0.1", port))
        except OSError:
            return False
    return True


def _new_cluster_id() -> str:
    # The first byte keeps it from beginning with a dash, which Kafka would take for a flag.
    return base64.urlsafe_b64encode(b"b" + secrets.token_bytes(15)).decode().rstrip("=")
