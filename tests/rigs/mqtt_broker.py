"""The real Mosquitto, with the shipped configuration."""

import socket
import subprocess
from contextlib import contextmanager, suppress
from importlib.resources import files

from rigs.device_rigs import program
from rigs.live_stack import wait_for
from rigs.ports import free_port

_CERTIFICATE = (
    "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:prime256v1 -nodes -days 1 -subj /CN=test "
    "-addext subjectAltName=IP:127.0.0.1 -keyout key.pem -out cert.pem"
)


class Mosquitto:
    """Its files in a folder. Only the ports are changed."""

    def __init__(self, folder):
        self.folder = folder
        self.cert = folder / "cert.pem"
        self.devices_port = free_port()
        self.gateways_port = free_port()
        self._run(program("openssl", "openssl"), *_CERTIFICATE.split())
        shipped = files("buddyline.gateway") / "mosquitto"
        config = (shipped / "mosquitto.conf").read_text()
        config = config.replace("listener 8883", f"listener {self.devices_port} 127.0.0.1")
        config = config.replace("listener 8884", f"listener {self.gateways_port}")
        # Started by root it would change to a user who cannot read the folder.
        (folder / "mosquitto.conf").write_text(f"user root\n{config}")
        (folder / "acl").write_text((shipped / "acl").read_text())
        (folder / "passwords").touch()

    def add_user(self, name, password):
        self._run(program("mosquitto_passwd", "mosquitto"), "-b", "passwords", name, password)

    def _run(self, *command):
        subprocess.run(command, cwd=self.folder, check=True, capture_output=True)


def accepts(port):
    with suppress(OSError), socket.create_connection(("127.0.0.1", port)):
        return True


@contextmanager
def running_mosquitto(folder, port):
    """Runs the folder's `mosquitto.conf`, and writes its `log` there."""
    command = [program("mosquitto", "mosquitto"), "-c", "mosquitto.conf"]
    with (
        (folder / "log").open("w") as log,
        subprocess.Popen(command, cwd=folder, stderr=log) as process,
    ):
        try:
            wait_for(lambda: process.poll() is not None or accepts(port), "Mosquitto")
            assert process.poll() is None, (folder / "log").read_text()
            yield
        finally:
            process.terminate()
