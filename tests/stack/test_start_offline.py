"""Ships have no network, so a second start must find all that the first one fetched."""

import os
import socket
import sys
from pathlib import Path
from types import SimpleNamespace

import pytest

from buddyline.errors import BuddylineError
from buddyline.stack.programs import find_programs


class Installer:
    """Stands in for conda-forge. Its Maven leaves a jar, and like it works only while online."""

    def __init__(self, online):
        self.online = online
        self.VirtualPackage = SimpleNamespace(detect=list)

    async def solve(self, *_, **__):
        if not self.online.exists():
            raise ConnectionError("no route")
        return []

    async def install(self, _, prefix, **__):
        program = prefix / "bin" / prefix.name
        program.parent.mkdir(parents=True)
        program.write_text(f"#!/bin/sh\ntest -e '{self.online}' && : > kafka_2.13.jar\n")
        program.chmod(0o755)


@pytest.fixture
def online(tmp_path, monkeypatch):
    """A file that stands for the network, on a machine without Java, Redis or Maven."""
    monkeypatch.setenv("PATH", os.devnull)
    monkeypatch.setitem(sys.modules, "rattler", Installer(tmp_path / "online"))
    return tmp_path / "online"


def test_what_was_fetched_once_is_found_without_a_network(online, tmp_path):
    online.touch()
    first = find_programs(tmp_path / "cache", print)
    online.unlink()

    assert find_programs(tmp_path / "cache", pytest.fail) == first
    assert all(path.exists() for path in (first.java, first.redis, first.kafka_jars))


def test_a_first_start_without_a_network_says_that_it_needs_one(online, tmp_path):
    with pytest.raises(BuddylineError, match="Connect to a network for the first start"):
        find_programs(tmp_path / "cache", print)


def test_the_real_stack_needs_no_network_once_it_has_started(stack, monkeypatch):
    monkeypatch.setitem(sys.modules, "rattler", None)
    monkeypatch.setattr(socket, "socket", None)

    programs = find_programs(stack.settings.cache, pytest.fail)

    assert any(Path(programs.kafka_jars).glob("kafka_*.jar"))
    addresses = (stack.settings.kafka, stack.settings.models, stack.settings.gateway_address)
    assert all(address.startswith("127.0.0.1:") for address in addresses)
