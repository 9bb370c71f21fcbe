"""The package as users get it: built from a git URL, installed, and run outside the checkout."""

import csv
import json
import os
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import psutil
import pytest
from rigs.live_stack import LiveStack, wait_for

from buddyline import SimulatedWearer
from buddyline.stack.status import read_processes

ROOT = Path(__file__).parents[2]
UNLENT = "vectors.angle_deg"
"""No service here needs it, so only the installation's first compiling makes it."""


@pytest.mark.skipif(not (ROOT / ".git").exists(), reason="needs a git checkout to install from")
def test_an_installed_wheel_runs_the_stack_and_leaves_nothing_behind(tmp_path, monkeypatch):
    pip = [sys.executable, "-m", "pip", "--quiet"]
    site = tmp_path / "site"
    build = ["wheel", "--no-deps", "--no-build-isolation", "-w", tmp_path, f"git+{ROOT.as_uri()}"]
    subprocess.run([*pip, *build], check=True)
    wheel = next(tmp_path.glob("*.whl"))
    subprocess.run([*pip, "install", "--no-deps", "--target", site, wheel], check=True)
    for heavy in ("tensorflow", "tensorflow_serving", "keras", "tf2onnx"):  # As a plain install.
        (site / f"{heavy}.py").write_text(f"raise ModuleNotFoundError(name={heavy!r})")
    lend_compiled_code(site)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PYTHONPATH", str(site))
    monkeypatch.setenv("BUDDYLINE_SERVICES", "conditioning,cardiac")
    ecg_mv = SimulatedWearer().recording(30).tracks[0].samples
    rows = np.column_stack([np.arange(len(ecg_mv)) / 200, ecg_mv])
    np.savetxt("ecg.csv", rows, "%.4f", ",", header="time_s,ecg_mv", comments="")
    stack = LiveStack(tmp_path / "a home")

    with stack.spawn("analyze", "ecg.csv", "--out", "out") as analysis:
        stack.run("up", "--detach")
        try:
            first = ready_pids(stack)
            stack.run("restart", "models")
            second = ready_pids(stack)
            stack.run("restart")
            third = ready_pids(stack)
            unknown = stack.run("restart", "modles", check=False)
            again = stack.run("up", "--detach").stdout
            stack.run("replay", "ecg.csv", "--wearer", "ann", "--speed", 100)
            last = stack.rows_until("cardiac", "ann", lambda row: row["time_s"] == 30)[-1]
            os.kill(read_processes(stack.home).supervisor.pid, signal.SIGKILL)
        finally:
            stack.run("down")
        assert analysis.wait() == 0
    stack.run("protos", "--out", "protos")
    pids = [*first.values(), *third.values()]

    assert [name for name in first if first[name] != second[name]] == ["models"]
    assert not {*second.values()} & {*third.values()}
    assert unknown.returncode == 1
    assert "kafka, redis, models" in unknown.stderr
    assert "ONNX twins" in (stack.home / "logs/models.log").read_text()
    assert proto_files(tmp_path) == proto_files(ROOT)
    assert "already running" in again
    assert not last["degraded"]
    *_, analysed = csv.DictReader(Path("out/ecg/cardiac.csv").read_text().splitlines())
    assert float(analysed["heart_rate_bpm"]) == pytest.approx(last["heart_rate_bpm"], abs=0.01)
    assert any(site.glob(f"buddyline/services/motion/__pycache__/{UNLENT}*.nbi"))
    assert wait_for(lambda: not any(map(is_running, pids)), "the end of every process", 5)
    assert stack.run("status", check=False).returncode == 1


def lend_compiled_code(site):
    """It saves a minute. Numba trusts its cache while the source keeps its time and size."""
    for package, installed in (("buddyline", "buddyline"), ("services", "buddyline/services")):
        for cached in (ROOT / package).rglob("*.nb[ic]"):
            copy = site / installed / cached.relative_to(ROOT / package)
            source = f"../{cached.name.partition('.')[0]}.py"
            if (copy.parent / source).exists() and not cached.name.startswith(UNLENT):
                shutil.copy(cached, copy)
                shutil.copystat(cached.parent / source, copy.parent / source)


def ready_pids(stack):
    processes = json.loads(stack.run("status", "--json").stdout)["processes"]
    assert all(process["ready"] for process in processes)
    return {process["name"]: process["pid"] for process in processes}


def proto_files(root):
    return {path.name: path.read_text() for path in root.glob("protos/buddyline/v1/*.proto")}


def is_running(pid):
    try:
        return psutil.Process(pid).status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False
