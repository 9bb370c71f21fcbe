"""What the supervisor has written of its processes, and whether each answers."""

import os
import socket
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import msgspec
import psutil

from buddyline.kafka.bootstrap import API_VERSIONS_REQUEST
from buddyline.settings import Settings

PROCESSES_FILE = "processes.json"
PROBE_TIMEOUT_S = 2.0

# A question in each server's own protocol, and what its answer holds. An open port alone would
# also pass a process that is frozen.
_PROBES = {
    "kafka": (API_VERSIONS_REQUEST, b"budd"),
    "redis": (b"PING\r\n", b"NOAUTH"),
    "models": (
        b"PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n" + bytes.fromhex("000000 04 00 00000000"),
        b"\x04",
    ),
}
_SERVICE_PROBE = (b"GET /readyz HTTP/1.0\r\n\r\n", b" 200 ")


class Process(msgspec.Struct):
    """One supervised process. `started_s` tells it from a later one with the same pid."""

    name: str
    pid: int | None = None
    started_s: float = 0.0
    port: int = 0
    restarts: int = 0
    ready: bool = False

    def find(self) -> psutil.Process | None:
        """The running process, if it is still this one."""
        try:
            found = psutil.Process(self.pid) if self.pid else None
            if found and abs(started_s(found) - self.started_s) < 0.1:
                return found if found.status() != psutil.STATUS_ZOMBIE else None
        except psutil.Error:
            pass
        return None


class Processes(msgspec.Struct):
    """The content of `processes.json`."""

    supervisor: Process
    processes: list[Process] = []
    version: int = 1


def started_s(process: psutil.Process) -> float:
    """Seconds from boot to a process's start, which setting the clock does not change."""
    return float(process.create_time() - psutil.boot_time())


def read_processes(home: Path) -> Processes | None:
    """The supervisor's last word, if it has left any."""
    try:
        return msgspec.json.decode((home / PROCESSES_FILE).read_bytes(), type=Processes)
    except (FileNotFoundError, msgspec.DecodeError):
        return None


def is_ready(name: str, port: int) -> bool:
    """Ask one process."""
    question, expected = _PROBES.get(name, _SERVICE_PROBE)
    try:
        with socket.create_connection(("127.0.0.1", port), PROBE_TIMEOUT_S) as connection:
            connection.sendall(question)
            return expected in connection.recv(4096)
    except OSError:
        return False


def probe_stack(home: Path) -> list[Process] | None:
    """Every process as it is now, or `None` if no stack is running in `home`."""
    written = read_processes(home)
    if written is None or written.supervisor.find() is None:
        return None

    def probe(process: Process) -> Process:
        process.pid = process.pid if process.find() else None
        process.ready = process.pid is not None and is_ready(process.name, process.port)
        return process

    with ThreadPoolExecutor(8) as pool:
        return list(pool.map(probe, written.processes))


def unapplied_settings(home: Path) -> str:
    """A warning if the running stack was started with other settings than this process has."""
    written = read_processes(home)
    if not (written and (supervisor := written.supervisor.find())):
        return ""
    try:
        started = supervisor.environ()
    except psutil.Error:
        return ""
    names = [f"BUDDYLINE_{name.upper()}" for name in Settings.model_fields if name != "home"]
    changed = [name for name in names if started.get(name, "") != os.environ.get(name, "")]
    if not changed:
        return ""
    return (
        f"The stack was started with another {', '.join(changed)}, so what is shown here may be "
        "wrong. Use its settings in this shell, or apply these with `buddyline down` and `up`."
    )
