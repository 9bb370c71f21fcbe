"""How long an SOS takes from a strap to a contact's webhook."""

import json
import socket
import time
from base64 import b64encode
from http.server import BaseHTTPRequestHandler, HTTPServer
from pathlib import Path
from queue import Queue
from secrets import token_bytes
from threading import Thread

from buddyline import Settings
from buddyline.client.tcp import PREFIX_BYTES
from buddyline.store.records import WearerRecord
from buddyline.store.registry import Registry
from buddyline.v1.frames_pb2 import Frame
from buddyline.v1.ingest_pb2 import Hello
from buddyline.wall_clock import now_us

_HEARD = Queue[tuple[str, float]]()


class _Contact(BaseHTTPRequestHandler):
    def do_POST(self) -> None:
        alert = json.loads(self.rfile.read(int(self.headers["content-length"])))["data"]
        _HEARD.put((alert["wearer_id"], time.time()))
        self.send_response(204)
        self.end_headers()

    def log_message(self, format: str, *args: object) -> None:
        """Keep the figures readable."""


def serve_contact(file: Path) -> Path:
    """Write a contacts file whose one contact is this process."""
    server = HTTPServer(("127.0.0.1", 0), _Contact)
    Thread(target=server.serve_forever, daemon=True).start()
    file.write_text(
        f'version = 1\n[teams]\ndefault = ["mate"]\n[contacts.mate]\nleast_priority = "high"\n'
        f'url = "http://127.0.0.1:{server.server_port}"\n'
        f'secret = "whsec_{b64encode(token_bytes(32)).decode()}"\n'
    )
    return file


def time_sos(settings: Settings, wearer_id: str) -> float:
    """Enrol somebody, press their button, and give the seconds until the contact has heard."""
    registry = Registry(settings)
    registry.add_wearer(WearerRecord(wearer_id))
    token = registry.add_device(wearer_id, wearer_id=wearer_id)
    time.sleep(3)  # For the gateway to learn of them.
    with socket.create_connection(("127.0.0.1", settings.gateway_tcp_port)) as strap:

        def exchange(message: Hello | Frame) -> None:
            strap.sendall(message.ByteSize().to_bytes(PREFIX_BYTES) + message.SerializeToString())
            strap.recv(4096)

        exchange(Hello(token=token))
        frame = Frame(boot_id=1, device_time_us=now_us(), duration_us=1_000_000)
        time.sleep(1)
        exchange(frame)
        frame.sequence += 1
        frame.device_time_us += frame.duration_us
        frame.presses.add(name="sos", offset_us=frame.duration_us - 1)
        time.sleep(1)
        pressed_s = time.time()
        exchange(frame)
    while (heard := _HEARD.get(timeout=60))[0] != wearer_id:
        pass
    return heard[1] - pressed_s
