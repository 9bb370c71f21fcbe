"""The countdown on the wearer's page, in Chromium, before a gateway that only ever buzzes."""

import json
import threading
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

import pytest
from playwright.sync_api import expect
from rigs.browser_rig import assert_accessible, press
from rigs.live_stack import wait_for
from rigs.phone_rig import Phone

WEB = Path(__file__).parents[3] / "gateway" / "phone" / "web"


class Gateway(SimpleHTTPRequestHandler):
    def do_GET(self):
        if self.path != "/status":
            return super().do_GET()
        return self.answer({"wearer_id": "liv", "name": "Liv", "state": "watched", "alerts": []})

    def do_POST(self):
        body = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
        if self.path == "/enrol":
            return self.answer({"token": "token"})
        self.server.presses += [own["name"] for frame in body for own in frame.get("presses", [])]
        buzz_ms = 0 if self.server.presses else 20_000
        return self.answer([{"status": "stored", "buzz_ms": buzz_ms} for _ in body])

    def answer(self, value):
        self.send_response(200)
        self.end_headers()
        self.wfile.write(json.dumps(value).encode())


@pytest.fixture
def gateway():
    with ThreadingHTTPServer(("127.0.0.1", 0), partial(Gateway, directory=WEB)) as server:
        server.presses = []
        threading.Thread(target=server.serve_forever, daemon=True).start()
        yield server
        server.shutdown()


def test_a_finger_can_say_ok_and_a_pocket_cannot(gateway, new_page):
    phone = Phone(new_page)
    phone.page.goto(f"http://127.0.0.1:{gateway.server_port}/#code")
    press(phone.page, "Start watch")
    phone.says("Are you OK?")
    for name in ("I'm OK", "SOS"):
        expect(phone.page.get_by_role("slider", name=name)).to_be_in_viewport(ratio=1)
    assert_accessible(phone.page)

    phone.page.get_by_text("I'm OK").tap()
    for pocket in ({"share": 0, "hold_s": 0.3}, {"share": 0.6}, {"fingers": 2}):
        phone.slide("I'm OK", **pocket)
    phone.says("Are you OK?")
    assert gateway.presses == []

    phone.slide("I'm OK")
    expect(phone.page.get_by_role("slider", name="I'm OK")).to_be_hidden()
    wait_for(lambda: gateway.presses, "the answer")
    assert gateway.presses == ["cancel"]
