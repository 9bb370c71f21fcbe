"""Runs the local stack's processes, starts again any that dies, and leaves none behind.

`buddyline up` runs it as `python -m buddyline.stack.supervisor`, with `BUDDYLINE_HOME` set.
"""

import ctypes
import fcntl
import os
import shutil
import signal
import subprocess
import sys
import threading
import time
from collections.abc import Sequence
from contextlib import suppress
from functools import cache
from pathlib import Path

import msgspec
import psutil

from buddyline.errors import BuddylineError
from buddyline.settings import Settings, load_settings
from buddyline.stack.addresses import write_addresses, write_private
from buddyline.stack.forking import Fork, load_shared
from buddyline.stack.plan import Plan, plan_stack
from buddyline.stack.programs import find_programs
from buddyline.stack.status import PROCESSES_FILE, Process, Processes, read_processes, started_s
from buddyline.stage.service import chosen_services

SERVERS = ("kafka", "redis", "models")
STOP_S = 12.0
STEADY_S = 20.0
"""A process that lived this long is started again at once. Others wait longer each time."""
LONGEST_WAIT_S = 5.0
MAX_LOG_BYTES = 10 * 2**20
FORKED_FROM = 3
"""Fewer services than this gain nothing by sharing their libraries."""


def end_with_parent() -> None:
    """Run in a new process, so that Linux ends it even if its parent is killed outright."""
    if sys.platform == "linux":
        ctypes.CDLL(None).prctl(1, signal.SIGTERM)  # PR_SET_PDEATHSIG


def stop_processes(processes: Sequence[Process]) -> None:
    """Stop services before the servers that they save to. What will not go is killed."""
    for is_server in (False, True):
        group = [p for p in processes if (p.name in SERVERS) == is_server]
        for numbers in ((signal.SIGTERM, signal.SIGCONT), (signal.SIGKILL,)):
            for found in filter(None, (process.find() for process in group)):
                for number in numbers:
                    with suppress(psutil.Error):
                        found.send_signal(number)
            deadline = time.monotonic() + STOP_S
            while any(process.find() for process in group) and time.monotonic() < deadline:
                time.sleep(0.05)


class _Child:
    def __init__(self, plan: Plan, home: Path, *, may_fork: bool) -> None:
        self.process = Process(plan.name, port=plan.port, restarts=-1)
        self._plan = plan
        self._home = home
        self._may_fork = may_fork
        self._log = home / "logs" / f"{plan.name}.log"
        self._popen: subprocess.Popen[bytes] | Fork | None = None
        self._started_at = self._due_at = self._wait_s = 0.0

    def tend(self) -> bool:
        """Start it if that is due. True if its pid changed."""
        now = time.monotonic()
        if self._popen is not None:
            if (code := self._popen.poll()) is None:
                self._rotate_log()
                return False
            _say(f"{self._plan.name} ended with code {code}; see {self._log}")
            was_steady = now - self._started_at > STEADY_S
            self._wait_s = 0.0 if was_steady else min(2 * self._wait_s or 0.25, LONGEST_WAIT_S)
            self._popen = None
            self.process.pid = None
            self._due_at = now + self._wait_s
            return True
        if now < self._due_at:
            return False
        self._started_at = now
        self._due_at = now + LONGEST_WAIT_S
        self.process.restarts += 1
        if folder := self._plan.folder:
            folder.mkdir(exist_ok=True)
            if self._plan.prepare and not any(folder.iterdir()):
                self._spawn(self._plan.prepare).wait()
        # A later start is a new program, so that it runs the code that is installed by then.
        if self._may_fork and not self.process.restarts and _has_loaded_shared():
            plan = self._plan
            self._popen = Fork(plan.command, self._home, plan.variables, self._log, end_with_parent)
        else:
            self._popen = self._spawn(self._plan.command)
        self.process.pid = self._popen.pid
        self.process.started_s = started_s(psutil.Process(self._popen.pid))
        return True

    def _spawn(self, command: list[str]) -> subprocess.Popen[bytes]:
        with self._log.open("ab") as log:
            return subprocess.Popen(
                command,
                cwd=self._home,
                env={**os.environ, **self._plan.variables},
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=log,
                # Ctrl-C reaches only the supervisor, which stops them in order. A session each
                # would do that too, but Linux weighs `nice` only within a session.
                process_group=0,
                preexec_fn=end_with_parent,
            )

    def _rotate_log(self) -> None:
        with suppress(OSError):
            if self._log.stat().st_size > MAX_LOG_BYTES:
                shutil.copy(self._log, self._log.with_suffix(".old"))
                os.truncate(self._log, 0)


@cache
def _has_loaded_shared() -> bool:
    try:
        load_shared()
    except Exception as error:  # noqa: BLE001 - each service that it concerns will say so itself
        _say(f"the services cannot share their libraries: {error!r}")
        return False
    return True


def supervise(settings: Settings) -> None:
    """Run the stack until SIGTERM, SIGINT or SIGHUP."""
    home = settings.home
    stopping = threading.Event()
    for number in (signal.SIGTERM, signal.SIGINT, signal.SIGHUP):
        signal.signal(number, lambda *_: stopping.set())
    lock = (home / "lock").open("w")
    try:
        fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        raise BuddylineError(f"A stack is already running in {home}.") from None
    if left := read_processes(home):
        stop_processes(left.processes)
    wanted = chosen_services(os.environ.get("BUDDYLINE_SERVICES", ""))
    names = dict.fromkeys(["gateway", *(s.name for s in wanted if s.stage or s.main)])
    programs = find_programs(settings.cache, _say)
    plans = plan_stack(settings, programs, write_addresses(settings, names))
    os.register_at_fork(after_in_child=lock.close)
    forked = names if sys.platform == "linux" and len(names) >= FORKED_FROM else {}
    children = [_Child(plan, home, may_fork=plan.name in forked) for plan in plans]
    myself = Process("supervisor", os.getpid(), started_s(psutil.Process()))
    written = Processes(myself, [child.process for child in children])
    unwritten = False
    try:
        while not stopping.is_set():
            for child in children:
                try:
                    unwritten |= child.tend()
                except (OSError, psutil.Error) as error:
                    _say(f"{child.process.name} could not be started: {error}")
            if unwritten:
                with suppress(OSError):  # A full disk must not end the watch.
                    write_private(home / PROCESSES_FILE, msgspec.json.encode(written).decode())
                    unwritten = False
            stopping.wait(0.25)
    finally:
        stop_processes(written.processes)
        (home / PROCESSES_FILE).unlink(missing_ok=True)


def _say(text: str) -> None:
    with suppress(OSError):
        print(text, file=sys.stderr, flush=True)


if __name__ == "__main__":
    try:
        supervise(load_settings())
    except BuddylineError as failure:
        sys.exit(str(failure))
