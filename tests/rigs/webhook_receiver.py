"""A local endpoint that checks each webhook's signature, as a contact's would."""

import json
import threading
import time
from contextlib import suppress
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from queue import Empty, Queue

from standardwebhooks import Webhook

from rigs.live_stack import PATIENCE_S

SECRET = "whsec_" + "dGVzdCBvbmx5" * 3


class Receiver:
    """It gives `answers` in turn, and then 204. `None` hangs up without an answer.

    Without `is_signed` it takes Apprise's json://.
    """

    def __init__(self, answers=(), *, is_signed=True, retry_after=None):
        received = Queue()
        answers = list(answers)

        class Handler(BaseHTTPRequestHandler):
            def do_POST(self):
                body = self.rfile.read(int(self.headers["content-length"]))
                verified = json.loads(body)
                if is_signed:
                    Webhook(SECRET).verify(body, dict(self.headers))
                if answer := answers.pop(0) if answers else 204:
                    self.send_response(answer)
                    if retry_after:
                        self.send_header("Retry-After", retry_after)
                    self.end_headers()
                received.put((self.headers["webhook-id"], verified))

            def log_message(self, *_):
                pass

        self._received = received
        self._server = ThreadingHTTPServer(("127.0.0.1", 0), Handler)
        self.url = f"http://127.0.0.1:{self._server.server_port}/"

    def next(self, accepts=lambda body: True, timeout_s=60):
        """The id and body of the next webhook that `accepts` takes."""
        while not accepts((found := self._received.get(timeout=timeout_s))[1]):
            pass
        return found

    def until_sounding(self, condition, wearer_ids):
        """Every alert's row that comes until this condition has sounded for each of them."""
        rows = []
        awaited = set(wearer_ids)
        deadline = time.monotonic() + PATIENCE_S
        while awaited:
            assert time.monotonic() < deadline, f"no {condition} was paged for {awaited}"
            with suppress(Empty):
                rows.append(row := self.next(timeout_s=1)[1]["data"])
                if row["condition"] == condition and row["sounding"]:
                    awaited.discard(row["wearer_id"])
        return rows

    def contacts(self, folder):
        """Write a file in which this is everybody's contact."""
        path = folder / "contacts.toml"
        path.write_text(
            f"""version = 1
            contacts.mate = {{ url = "{self.url}", secret = "{SECRET}" }}
            teams.default = ["mate"]"""
        )
        return path

    def __enter__(self):
        threading.Thread(target=self._server.serve_forever, args=(0.05,), daemon=True).start()
        return self

    def __exit__(self, *_):
        self._server.shutdown()
        self._server.server_close()
