"""What the tests of devices share: enrolment, system programs, and the TCP protocol."""

import os
import shutil
import socket
from contextlib import contextmanager
from typing import NamedTuple

import pytest

from buddyline.store.records import WearerRecord
from buddyline.v1.frames_pb2 import KIND_ECG, Ack, Frame
from buddyline.v1.ingest_pb2 import Hello, Welcome
from buddyline.wall_clock import now_us

S = 1_000_000


class Strap(NamedTuple):
    wearer_id: str
    device_id: str
    token: str


@contextmanager
def enrolled(stack, **details):
    """A wearer and a device that they have had for two hours. Their watch ends with the block."""
    wearer_id = stack.new_id("wearer")
    device_id = stack.new_id("strap")
    stack.registry.add_wearer(WearerRecord(wearer_id, **details))
    stack.registry.add_device(device_id)
    stack.registry.assign(device_id, wearer_id, now_us() - 7200 * S)
    try:
        yield Strap(wearer_id, device_id, stack.registry.new_token(device_id))
    finally:
        stack.end_watch(wearer_id)


def lacking(why):
    """Skip for want of a tool, except in CI."""
    return pytest.fail(why) if os.environ.get("CI") else pytest.skip(why)


def program(name, package):
    path = shutil.which(name, path=f"{os.environ['PATH']}{os.pathsep}/usr/sbin")
    return path or lacking(f"needs {name}, from the Debian package {package}")


def frame(sequence, start_us=None, **fields):
    ecg = {"kind": KIND_ECG, "rate_hz": 100, "samples": [0.0] * 100}
    start_us = start_us or now_us() - S
    return Frame(sequence=sequence, device_time_us=start_us, **({"channels": [ecg]} | fields))


def prefixed(message):
    data = message if isinstance(message, bytes) else message.SerializeToString()
    return len(data).to_bytes(4) + data


class TcpDevice:
    def __init__(self, port, token=None, tls=None):
        self.socket = socket.create_connection(("127.0.0.1", port), timeout=60)
        if tls:
            self.socket = tls.wrap_socket(self.socket, server_hostname="127.0.0.1")
        self.answers = self.socket.makefile("rb")
        if token is not None:
            self.socket.sendall(prefixed(Hello(token=token)))
            self.welcome = self.read(Welcome)

    def read(self, kind=Ack):
        """The next message, or `None` once the gateway has closed the connection."""
        prefix = self.answers.read(4)
        return kind.FromString(self.answers.read(int.from_bytes(prefix))) if prefix else None

    def send(self, message):
        self.socket.sendall(prefixed(message))
        return self.read()

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.answers.close()
        self.socket.close()
