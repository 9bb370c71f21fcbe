"""What every long-running process shares: probes, metrics, a watchdog and the signal to stop."""

import ctypes
import gc
import os
import platform
import resource
import signal
import threading
import time
from contextlib import suppress
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

from prometheus_client import CONTENT_TYPE_LATEST, Gauge, generate_latest

from buddyline.logs import log, log_as_json

STUCK_AFTER_S = 60.0
DRAIN_S = 15.0
"""How long a stop may take. Leaving earlier loses nothing: the next process does the work again."""
_M_TRIM_THRESHOLD = -1
_M_MMAP_THRESHOLD = -3
_REUSED_BYTES = 16 * 2**20


class Health:
    """A process is ready when it says so, and alive while its main loop keeps calling `beat`."""

    def __init__(self) -> None:
        self.ready = False
        self.stopping = threading.Event()
        self._beat_at: float | None = None

    def beat(self) -> None:
        """Note that the main loop is making progress, or rightly has nothing to do."""
        self._beat_at = time.monotonic()

    @property
    def alive(self) -> bool:
        return self._beat_at is None or time.monotonic() - self._beat_at < STUCK_AFTER_S

    @property
    def serving(self) -> bool:
        return self.ready and self.alive and not self.stopping.is_set()


HEALTH = Health()
Gauge("buddyline_ready", "1 while /readyz says yes.").set_function(lambda: HEALTH.serving)


class _Probes(BaseHTTPRequestHandler):
    def handle(self) -> None:
        with suppress(ConnectionError):  # A prober that has given up is no fault of ours.
            super().handle()

    def do_GET(self) -> None:
        status = 404
        body = b"Try /livez, /readyz or /metrics.\n"
        if self.path == "/metrics":
            status = 200
            body = generate_latest()
        elif self.path in ("/livez", "/readyz"):
            good = HEALTH.alive if self.path == "/livez" else HEALTH.serving
            status, body = (200, b"yes\n") if good else (503, b"no\n")
        self.send_response(status)
        self.send_header("Content-Type", CONTENT_TYPE_LATEST)
        self.send_header("Content-Length", str(len(body)))
        self.end_headers()
        self.wfile.write(body)

    def log_message(self, format: str, *args: object) -> None:
        """Probes are too frequent to log."""


def start_process(name: str, host: str, health_port: int, log_level: str) -> None:
    """Set up JSON logs, probes and a watchdog. SIGTERM and SIGINT set `HEALTH.stopping`."""
    log_as_json(name, log_level)
    prepare_for_a_fleet()
    for number in (signal.SIGTERM, signal.SIGINT):
        signal.signal(number, lambda *_: HEALTH.stopping.set())
    threading.Thread(target=_leave_if_stuck, daemon=True).start()
    if health_port:
        server = ThreadingHTTPServer((host, health_port), _Probes)
        threading.Thread(target=server.serve_forever, args=(30,), daemon=True).start()


def prepare_for_a_fleet() -> None:
    """Allow a socket for each device, collect garbage seldom, and reuse large buffers."""
    most_files = resource.getrlimit(resource.RLIMIT_NOFILE)[1]
    with suppress(ValueError):  # macOS has no hard limit, and refuses that as a soft one.
        resource.setrlimit(resource.RLIMIT_NOFILE, (most_files, most_files))
    gc.set_threshold(50_000)
    if platform.libc_ver()[0] == "glibc":  # It would map fresh pages for each copy of a batch.
        libc = ctypes.CDLL(None)
        libc.mallopt(_M_MMAP_THRESHOLD, _REUSED_BYTES)
        libc.mallopt(_M_TRIM_THRESHOLD, 4 * _REUSED_BYTES)


def _leave_if_stuck() -> None:
    """The watchdog: a main loop that hangs, or a stop that cannot drain, ends the process."""
    while HEALTH.alive:
        if HEALTH.stopping.wait(STUCK_AFTER_S / 12):
            time.sleep(DRAIN_S)
            break
    try:
        log.error("no progress; leaving, so that a fresh process takes over")
    finally:  # The log's disk may be full.
        os._exit(1)
