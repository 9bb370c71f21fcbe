"""Compiles every stage now and not at its first use: `python -m buddyline.offline.precompile`."""

import fcntl
import os
import subprocess
import sys
import zlib
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

from buddyline.dsp import jit
from buddyline.stage.service import find_service, installed_services


def precompile(name: str) -> None:
    """Fill Numba's cache for one service."""
    find_service(name).load_stage()
    jit.compile_imported()


def compile_in_background() -> bool:
    """See that a new installation is being compiled, by a process that outlives this one.

    False if it is compiled already, or is read-only and so cannot keep a note of that.
    """
    note = _note()
    try:
        note.parent.mkdir(exist_ok=True)  # Python may have been told to write no bytecode.
        with note.open("a") as file:
            if file.tell():
                return False
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)  # The new process inherits it.
            subprocess.Popen(
                [sys.executable, "-P", "-m", __name__],
                stdin=file,
                stdout=subprocess.DEVNULL,
                stderr=subprocess.DEVNULL,
                start_new_session=True,
            )
    except BlockingIOError:
        return True
    except OSError:
        return False
    return True


def wait_until_compiled() -> None:
    """Return when what `compile_in_background` began has ended, well or not."""
    with _note().open() as file:
        fcntl.flock(file, fcntl.LOCK_SH)


def _note() -> Path:
    """A file beside Numba's cache. It is empty until this installation is compiled."""
    source = Path(jit.__file__)
    installation = (source.stat().st_mtime_ns, sys.version, os.environ.get("NUMBA_CACHE_DIR"))
    return source.parent / "__pycache__" / f"compiled-{zlib.crc32(repr(installation).encode()):x}"


if __name__ == "__main__":
    os.nice(5)
    with ProcessPoolExecutor() as pool:
        list(pool.map(precompile, [n for n, s in installed_services().items() if s.stage]))
    if os.access(_note().parent, os.W_OK):
        _note().write_text("Every stage is compiled.\n")
