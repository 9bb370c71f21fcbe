"""A real local stack, driven as its users drive it."""

import json
import os
import secrets
import signal
import subprocess
import sys
import time
from contextlib import contextmanager, suppress

import pytest

from buddyline.client.operator import Operator
from buddyline.client.subscribe import subscribe, subscribe_rows
from buddyline.settings import ADDRESSES_FILE, load_settings
from buddyline.stack.addresses import LISTENERS, SERVER_PORTS
from buddyline.stack.control import start_stack, stop_stack
from buddyline.stack.status import probe_stack, read_processes
from buddyline.stage.service import installed_services
from buddyline.store.registry import Registry
from rigs.ports import free_port

PATIENCE_S = 90


def wait_for(find, what, timeout_s=PATIENCE_S):
    """Call `find` until it gives something true, and return that."""
    deadline = time.monotonic() + timeout_s
    while not (found := find()):
        assert time.monotonic() < deadline, f"{what} did not come within {timeout_s} s"
        time.sleep(0.2)
    return found


def _choose_ports(home):
    """Left to themselves, two stacks that start at once may choose the same port."""
    if not (path := home / ADDRESSES_FILE).exists():
        names = (*LISTENERS, *SERVER_PORTS, *installed_services())
        home.mkdir(mode=0o700, parents=True, exist_ok=True)
        path.write_text(json.dumps({"ports": {name: free_port() for name in names}}))


class LiveStack:
    def __init__(self, home):
        self.home = home

    @classmethod
    @contextmanager
    def started(cls, home, **variables):
        """A stack of its own, which ends with the block. `variables` lack the BUDDYLINE_ prefix."""
        _choose_ports(home)
        with pytest.MonkeyPatch.context() as patch:
            for name, value in variables.items():
                patch.setenv(f"BUDDYLINE_{name.upper()}", str(value))
            supervisor = start_stack(load_settings(home), print, detach=False)
        try:
            yield cls(home)
        finally:
            if supervisor:
                stop_stack(home)
                supervisor.wait()

    @property
    def settings(self):
        return load_settings(self.home)

    @property
    def registry(self):
        return Registry(self.settings)

    @property
    def environment(self):
        return {**os.environ, "BUDDYLINE_HOME": str(self.home)}

    @staticmethod
    def new_id(stem):
        """A wearer or device id that no other test has used."""
        return f"{stem}-{secrets.token_hex(3)}"

    def run(self, *arguments, check=True, **options):
        """Run `buddyline` to its end."""
        done = subprocess.run(
            [sys.executable, "-m", "buddyline", *map(str, arguments)],
            env=self.environment,
            capture_output=True,
            text=True,
            timeout=3 * PATIENCE_S,
            **options,
        )
        assert not (check and done.returncode), done.stderr
        return done

    @contextmanager
    def spawn(self, *arguments, **variables):
        """Run `buddyline` while the block runs."""
        process = subprocess.Popen(
            [sys.executable, "-m", "buddyline", *map(str, arguments)],
            env=self.environment | {f"BUDDYLINE_{k.upper()}": str(v) for k, v in variables.items()},
            stdout=subprocess.PIPE,
            text=True,
        )
        try:
            yield process
        finally:
            process.terminate()
            process.communicate()

    def tail(self, table, wearer_id, idle_exit_s=2):
        """What `buddyline tail` prints from the start."""
        options = ("--wearer", wearer_id, "--from-start", "--idle-exit", idle_exit_s)
        return [json.loads(line) for line in self.run("tail", table, *options).stdout.splitlines()]

    def rows_until(self, table, wearer_id, is_last, timeout_s=PATIENCE_S, **options):
        """A wearer's rows from the start, up to the first that `is_last` accepts."""
        return self._until(subscribe_rows, table, wearer_id, is_last, timeout_s, options)

    def messages_until(self, stream, wearer_id, is_last, timeout_s=PATIENCE_S, **options):
        """The same for whole messages. Repeats are left in."""
        return self._until(subscribe, stream, wearer_id, is_last, timeout_s, options)

    def end_watch(self, wearer_id):
        """End a watch if one is open, so that its silence raises no alert in later tests."""
        with Operator("test", self.settings) as operator:
            if operator.registry.wearer(wearer_id).open_watch:
                operator.end_watch(wearer_id)

    def pid(self, name):
        return next(p.pid for p in read_processes(self.home).processes if p.name == name)

    def kill(self, name):
        """SIGKILL a process, and return once the supervisor has started another."""
        pid = self.pid(name)
        os.kill(pid, signal.SIGKILL)
        wait_for(lambda: self.pid(name) not in (pid, None), f"a new {name}")

    @contextmanager
    def frozen(self, name, wait=True):
        """Stop a process while the block runs, and then wait for the stack to recover."""
        pid = self.pid(name)
        os.kill(pid, signal.SIGSTOP)
        try:
            yield
        finally:
            with suppress(ProcessLookupError):
                os.kill(pid, signal.SIGCONT)
        if wait:
            self.wait_until_ready()

    def wait_until_ready(self):
        wait_for(lambda: all(process.ready for process in probe_stack(self.home)), "readiness")

    def _until(self, read, name, wearer_id, is_last, timeout_s, options):
        found = []
        deadline = time.monotonic() + timeout_s
        options |= {"wearer_id": wearer_id, "from_start": True, "idle_exit_s": timeout_s}
        for item in read(name, settings=self.settings, **options):
            found.append(item)
            if is_last(item):
                return found
            if time.monotonic() > deadline:
                break
        pytest.fail(f"the awaited {name} did not come; the last were {found[-3:]}")
