"""Starts, restarts and stops a local stack."""

import os
import subprocess
import sys
import time
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

import psutil

from buddyline.errors import BuddylineError
from buddyline.progress import doing, showing
from buddyline.settings import Settings
from buddyline.stack.programs import Say, find_programs
from buddyline.stack.status import PROCESSES_FILE, Process, probe_stack, read_processes
from buddyline.stack.supervisor import SERVERS, STOP_S, end_with_parent, stop_processes

START_S = 600.0
"""Generous, because a service compiles whatever signal code has changed."""
MAX_FAILED_STARTS = 3
_VARIABLES = {
    "MALLOC_ARENA_MAX": "2",
    "OMP_NUM_THREADS": "1",
    "OPENBLAS_NUM_THREADS": "1",
    "SPT_NOENV": "1",  # A process's title does not take the place of its variables.
}
"""For every process of the stack. They are read at the start, so a fork cannot set them."""


def start_stack(settings: Settings, say: Say, *, detach: bool) -> subprocess.Popen[bytes] | None:
    """Return when every process is ready. Gives the supervisor, unless one was running already.

    Without `detach`, the stack ends when this process does.
    """
    from buddyline.offline.precompile import compile_in_background, wait_until_compiled

    home = settings.home
    if probe_stack(home) is not None:
        _wait_until_ready(home, None, say)
        return None
    home.mkdir(mode=0o700, parents=True, exist_ok=True)
    (home / "logs").mkdir(exist_ok=True)
    if is_compiling := compile_in_background():
        say("Compiling the signal code. It takes a minute or two, once.")
    find_programs(settings.cache, say)  # Here, so that the user sees the progress.
    if is_compiling:
        with showing("Compiling"), doing("the signal code"):
            wait_until_compiled()
    say(f"Starting the stack in {home} ...")
    with (home / "logs" / "supervisor.log").open("ab") as log:
        supervisor = subprocess.Popen(
            [sys.executable, "-P", "-m", "buddyline.stack.supervisor"],
            env={**_VARIABLES, **os.environ, "BUDDYLINE_HOME": str(home)},
            stdin=subprocess.DEVNULL,
            stdout=log,
            stderr=log,
            start_new_session=True,
            preexec_fn=None if detach else end_with_parent,
        )
    try:
        _wait_until_ready(home, supervisor, say)
    except BaseException:
        supervisor.terminate()
        supervisor.wait()
        raise
    return supervisor


def stop_stack(home: Path) -> bool:
    """Stop everything, also what a killed supervisor left. False if nothing was running."""
    written = read_processes(home)
    if written is None:
        return False
    was_running = any(p.find() for p in (written.supervisor, *written.processes))
    if supervisor := written.supervisor.find():
        with suppress(psutil.NoSuchProcess):
            supervisor.terminate()
            deadline = time.monotonic() + 4 * STOP_S
            while written.supervisor.find() and time.monotonic() < deadline:
                time.sleep(0.05)
            supervisor.kill()
    stop_processes((read_processes(home) or written).processes)
    (home / PROCESSES_FILE).unlink(missing_ok=True)
    return was_running


def restart_stack(home: Path, name: str | None, say: Say) -> None:
    """Stop one process or all, and return when the supervisor has made them ready again.

    The servers go first, and are back before the services stop, so that those can save.
    """
    processes = probe_stack(home)
    if processes is None:
        raise BuddylineError(f"No stack is running in {home}. Run `buddyline up`.")
    chosen = [process for process in processes if name in (None, process.name)]
    if name is not None and not chosen:
        names = ", ".join(process.name for process in processes)
        raise BuddylineError(f"No process is called {name!r}. This stack runs: {names}.")
    for is_server in (True, False):
        names_now = {p.name for p in chosen if (p.name in SERVERS) == is_server}
        # Read again, because a service may have ended while the servers were away.
        if group := [p for p in probe_stack(home) or () if p.name in names_now]:
            say(f"Restarting {', '.join(process.name for process in group)} ...")
            stop_processes(group)
            _wait_until_ready(home, None, say, group)


def _wait_until_ready(
    home: Path,
    supervisor: subprocess.Popen[bytes] | None,
    say: Say,
    restarted: Sequence[Process] = (),
) -> None:
    """Wait for every process, or only for those that were `restarted`."""
    restarts_before = {process.name: process.restarts + 1 for process in restarted}
    began_at = said_at = time.monotonic()
    while True:
        processes = probe_stack(home)
        if processes is None and (supervisor is None or supervisor.poll() is not None):
            raise BuddylineError(f"The stack stopped. {_last_words(home, 'supervisor', 1)}")
        waiting = [process for process in processes or () if not process.ready]
        if restarted:
            waiting = [process for process in waiting if process.name in restarts_before]
        if processes and not waiting:
            return
        for process in waiting if supervisor or restarted else ():
            if process.restarts - restarts_before.get(process.name, 0) >= MAX_FAILED_STARTS:
                words = _last_words(home, process.name, 5)
                raise BuddylineError(f"{process.name} does not start. {words}")
        names = ", ".join(process.name for process in waiting) or "the supervisor"
        if time.monotonic() - began_at > START_S:
            raise BuddylineError(f"Not ready after {START_S:.0f} s: {names}. See {home / 'logs'}.")
        if time.monotonic() - said_at > 10:
            said_at = time.monotonic()
            say(f"  waiting for {names}")
        time.sleep(0.4)


def _last_words(home: Path, name: str, count: int) -> str:
    log = home / "logs" / f"{name}.log"
    lines = log.read_text(errors="replace").splitlines()[-count:] if log.exists() else []
    return "\n".join([f"The end of {log}:", *lines])
