"""Starts services as copies of the supervisor, so that all share the libraries that it has loaded.

That saves two fifths of a small stack's memory, and most of the work of its start.
"""

import gc
import multiprocessing
import os
import runpy
import signal
import sys
from collections.abc import Callable, Mapping, Sequence
from importlib import import_module
from pathlib import Path

from setproctitle import setproctitle

_SHARED = (
    "buddyline.client.subscribe",
    "buddyline.dsp.ranks",  # Its compiled loops bring in Numba.
    "buddyline.kafka.internals.faust_group",
    "buddyline.stage.driver",
    "buddyline.store.registry",
    "prometheus_client",
    "structlog",
    "typer",
    "uvloop",
)
"""None of them starts a thread or opens a connection, which a copy would not inherit whole."""


def load_shared() -> None:
    """Load what most services need. Call it before the first `Fork`."""
    from buddyline.dsp.jit import compile_imported

    for name in _SHARED:
        import_module(name)
    compile_imported()
    gc.freeze()  # A collection writes to each object, and so would copy the pages.


class Fork:
    """A `python -m buddyline` command line, run in a copy of this process."""

    def __init__(
        self,
        command: Sequence[str],
        folder: Path,
        variables: Mapping[str, str],
        log: Path,
        first: Callable[[], None],
    ) -> None:
        def run() -> None:
            for number in (signal.SIGTERM, signal.SIGINT, signal.SIGHUP):
                signal.signal(number, signal.SIG_DFL)
            first()
            os.setpgid(0, 0)
            os.chdir(folder)
            os.environ.update(variables)
            with log.open("ab") as file:
                os.dup2(file.fileno(), sys.stdout.fileno())
                os.dup2(file.fileno(), sys.stderr.fileno())
            sys.argv = list(command[command.index("-m") + 1 :])
            setproctitle(" ".join(sys.argv))
            runpy.run_module("buddyline", run_name="__main__")

        self._process = multiprocessing.get_context("fork").Process(target=run)
        self._process.start()
        self.pid = self._process.pid

    def poll(self) -> int | None:
        """Its exit code, once it has ended."""
        return self._process.exitcode
