"""A phone in Chromium, and a gateway and a console that speak TLS to it."""

import base64
import hashlib
import io
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import zxingcpp
from cryptography import x509
from cryptography.hazmat.primitives.serialization import Encoding, PublicFormat
from PIL import Image
from playwright.sync_api import expect

from buddyline.settings import load_settings
from buddyline.simulator import SimulatedWearer
from buddyline.stack.https import open_to_network
from buddyline.stage.channels import channel_values
from buddyline.v1.frames_pb2 import KIND_ECG
from rigs.browser_rig import press
from rigs.live_stack import LiveStack, wait_for
from rigs.motion_signals import HZ
from rigs.mqtt_broker import accepts
from rigs.ports import free_port

PLACE = {"latitude": 60.39299, "longitude": 5.32415, "accuracy": 8}
_PORTS = ("gateway_port", "gateway_http_port", "gateway_tcp_port", "console_port")


def certificates(folder):
    """The settings of `up --https`, but on loopback."""
    open_to_network(folder, "localhost")
    names = {"public_host", "tls_cert_file", "tls_key_file", "tls_ca_file"}
    return load_settings(folder).model_dump(include=names)


def trusting(cert_file):
    """The flag with which Chromium takes this certificate, and no other, for a good one."""
    key = x509.load_pem_x509_certificate(cert_file.read_bytes()).public_key()
    digest = hashlib.sha256(key.public_bytes(Encoding.DER, PublicFormat.SubjectPublicKeyInfo))
    return f"--ignore-certificate-errors-spki-list={base64.b64encode(digest.digest()).decode()}"


@contextmanager
def under_tls(stack, tls):
    """The stack, as seen through a second gateway and console."""
    variables = tls | {name: free_port() for name in _PORTS}

    class Secure(LiveStack):
        settings = stack.settings.model_copy(update=variables)

    with stack.spawn("run", "gateway", **variables), stack.spawn("run", "console", **variables):
        for name in ("gateway_http_port", "console_port"):
            wait_for(lambda name=name: accepts(variables[name]), name)
        yield Secure(stack.home)


def scan(element):
    """The link in a QR code, read from the screen."""
    return zxingcpp.read_barcode(Image.open(io.BytesIO(element.screenshot()))).text


class Phone:
    def __init__(self, new_page):
        self.page = new_page(
            viewport={"width": 360, "height": 720},
            has_touch=True,
            is_mobile=True,
            geolocation=PLACE,
            permissions=["geolocation", "accelerometer", "gyroscope", "screen-wake-lock"],
        )
        self.page.add_init_script(path=Path(__file__).with_name("phone.js"))
        self.devtools = self.page.context.new_cdp_session(self.page)
        for kind, z in (("accelerometer", 9.8), ("linear-acceleration", 0), ("gyroscope", 0)):
            self.devtools.send(
                "Emulation.setSensorOverrideEnabled", {"enabled": True, "type": kind}
            )
            reading = {"type": kind, "reading": {"xyz": {"x": 0, "y": 0, "z": z}}}
            self.devtools.send("Emulation.setSensorOverrideReadings", reading)

    def says(self, headline):
        expect(self.page.get_by_role("heading")).to_have_text(headline)

    def shows(self, text):
        expect(self.page.get_by_text(text)).to_be_visible()

    def rig(self, script, argument=None):
        return self.page.evaluate(f"(argument) => rig.{script}", argument)

    def rest(self):
        """Leave it to Chromium's emulated sensors. They are too slow for a fall, hence `move`."""
        self.rig("rest()")

    def move(self, samples_g, repeated_s):
        self.rig("move(...argument)", [samples_g.tolist(), repeated_s * HZ])

    def hurry(self, seconds):
        """Live through that time at once, and let the storage catch up. Gives its first second."""
        first_s = self.rig(f"hurry({seconds})")
        self.rig("stored()")
        return first_s

    def wear_strap(self, seconds=60):
        frames = SimulatedWearer(1).frames()
        leads = [c for _ in range(seconds) for c in next(frames).channels if c.kind == KIND_ECG]
        ecg_mv = np.concatenate([channel_values(lead)[:, 0] for lead in leads])
        at_130_hz = np.interp(np.arange(0, len(ecg_mv), 200 / 130), range(len(ecg_mv)), ecg_mv)
        self.rig("ecgUv = argument", (at_130_hz * 1000).round().tolist())

    def touch(self, kind, *points):
        fingers = [{"x": x, "y": y, "id": n} for n, (x, y) in enumerate(points)]
        self.devtools.send("Input.dispatchTouchEvent", {"type": kind, "touchPoints": fingers})

    def slide(self, name, share=1.0, hold_s=0.0, fingers=1, until=lambda: None):
        track = self.page.get_by_role("slider", name=name)
        box = track.bounding_box()
        knob_px = track.locator("b").bounding_box()["width"]
        y = box["y"] + box["height"] / 2
        for step in range(4):
            x = box["x"] + knob_px / 2 + share * (box["width"] - knob_px) * step / 3
            self.touch(
                "touchMove" if step else "touchStart", *[(x, y + 9 * n) for n in range(fingers)]
            )
        self.page.wait_for_timeout(1000 * hold_s)
        until()
        self.touch("touchEnd")

    def unlock(self):
        """If the screen has gone dark. The key keeps it from doing so just now."""
        self.page.keyboard.press("Shift")
        unlock = self.page.get_by_role("slider", name="Unlock")
        if unlock.is_visible():
            self.slide("Unlock", until=expect(unlock).to_be_hidden)

    def tap(self, name):
        self.unlock()
        press(self.page, name)
