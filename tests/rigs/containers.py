"""Runs containers' commands and variables as local processes. Only places are changed: folders
move under one root, and hosts and ports become free ports of this machine."""

import json
import os
import re
import shlex
import shutil
import subprocess
import sys
import time
from dataclasses import dataclass, field
from pathlib import Path

import pytest
import yaml

from buddyline.settings import Settings
from buddyline.stack import addresses
from rigs.ports import free_port

ROOT = Path(__file__).parents[2]
IMAGE = "buddyline:0.1.0"
HEALTH_PORT = 9400
LISTENERS = {
    f"BUDDYLINE_{name.upper()}": Settings.model_fields[name].default for name in addresses.LISTENERS
}
_PORTS = (*LISTENERS.values(), 1883, 6379, 8500, 8883, 9092, 9093, 9094, 9095)
_HOSTS = r"\b(kafka|redis|models|gateway|mosquitto)(?=:\d)|0\.0\.0\.0"


def tool(name):
    """A program that checks need. Without it a test skips, except in CI."""
    if found := shutil.which(name) or shutil.which(name, path=f"{sys.prefix}/tools/bin:/usr/sbin"):
        return found
    why = f"needs {name} on the PATH; .ci/run shows where it comes from"
    return pytest.fail(why) if os.environ.get("CI") else pytest.skip(why)


def run(*command, **options):
    done = subprocess.run(command, capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def compose_services(**variables):
    """The services as Compose itself reads them, with every profile."""
    config = ("--env-file", os.devnull, "--profile", "*", "config", "--format", "json")
    text = run(tool("docker-compose"), *config, cwd=ROOT, env=variables)
    return json.loads(text.replace("$$", "$"))["services"]


def manifests():
    return list(yaml.safe_load_all(run(tool("kustomize"), "build", ROOT / "deploy/kubernetes")))


def image_variables():
    """What the Dockerfile sets, without the place of Numba's cache, which is warm here."""
    text = (ROOT / "deploy/Dockerfile").read_text().replace("\\\n", " ")
    pairs = (word.split("=", 1) for word in shlex.split(re.search(r"^ENV (.*)", text, re.M)[1]))
    return {name: value for name, value in pairs if not name.startswith(("PATH", "NUMBA"))}


@dataclass
class Container:
    name: str
    command: list[str]
    variables: dict[str, str]
    folder: Path
    log: Path
    ports: dict[int, int] = field(default_factory=dict)
    process: subprocess.Popen | None = None

    def start(self):
        with self.log.open("w") as log:
            options = {"env": self.variables, "cwd": self.folder, "stdout": log, "stderr": log}
            self.process = subprocess.Popen(self.command, **options)
        return self

    def finish(self):
        assert self.process.wait(300) == 0, self.log.read_text()

    def wait_until(self, is_ready):
        deadline = time.monotonic() + 400
        while not is_ready():
            assert self.process.poll() is None, f"{self.name} ended: {self.log.read_text()}"
            assert time.monotonic() < deadline, f"{self.name} is not ready: {self.log.read_text()}"
            time.sleep(0.5)

    def execute(self, *command):
        """As `docker compose exec`."""
        options = {"capture_output": True, "text": True, "stdin": subprocess.DEVNULL}
        return subprocess.run(command, env=self.variables, cwd=self.folder, **options)


class Host:
    def __init__(self, root, kafka_jars):
        self.root = root
        self._jars = kafka_jars
        self.ports = {port: free_port() for port in _PORTS}
        self._containers = []

    def local(self, text, ports=None):
        ports = ports or self.ports
        text = re.sub(_HOSTS, "127.0.0.1", text)
        text = re.sub(r"\b\d{4}\b", lambda found: str(ports.get(int(found[0]), found[0])), text)
        text = re.sub(r"/srv/|/etc/(buddyline|mqtt)", lambda found: f"{self.root}{found[0]}", text)
        return text.replace("/opt/kafka/libs", str(self._jars))

    def container(self, name, command, variables, folder="/srv/", *, published=True):
        """Each has its own health port, and unless it is published its own listeners too."""
        own = [HEALTH_PORT, *(() if published else LISTENERS.values())]
        ports = self.ports | {port: free_port() for port in own}
        variables = {name: self.local(str(value), ports) for name, value in variables.items()}
        variables["PATH"] = f"{Path(sys.executable).parent}:{os.environ['PATH']}:/usr/sbin"
        command = [self.local(word, ports) for word in command]
        log = self.root / f"{name}-{len(self._containers)}.log"
        self._containers.append(
            Container(name, command, variables, Path(self.local(folder)), log, ports)
        )
        return self._containers[-1]

    def close(self):
        for container in self._containers:
            if container.process:
                container.process.kill()
                container.process.wait()
