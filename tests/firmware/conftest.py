import os
import subprocess
from pathlib import Path

import pytest
from rigs.device_rigs import lacking, program

FIRMWARE = Path(__file__).parents[2] / "firmware"


@pytest.fixture(scope="session")
def make(tmp_path_factory):
    """Runs the firmware's Makefile. `make.folder` holds what it built."""
    for name, package in (("make", "make"), ("cc", "gcc"), ("protoc-gen-nanopb", "nanopb")):
        program(name, package)
    if not (FIRMWARE / os.environ.get("NANOPB", "build/nanopb") / "pb_encode.c").exists():
        lacking("needs nanopb's C sources: run `make -C firmware nanopb`")

    def run(target):
        command = ["make", "-s", "-j2", "-C", FIRMWARE, f"BUILD={run.folder}", target]
        done = subprocess.run(command, capture_output=True, text=True)
        assert done.returncode == 0, done.stdout + done.stderr
        return done.stdout

    run.folder = tmp_path_factory.mktemp("firmware")
    return run
