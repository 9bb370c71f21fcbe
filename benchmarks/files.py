"""The command line: `analyze` against NeuroKit2, its memory, its use of cores, and `--help`."""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.csv

from buddyline import SimulatedWearer
from buddyline.offline.precompile import wait_until_compiled

from .peer import RATE_HZ, neurokit_cpu_s_per_s

_PEAK = """
import os, sys
_, status, used = os.wait4(os.posix_spawn(sys.executable, [sys.executable, *sys.argv[1:]], os.environ), 0)
print(used.ru_utime + used.ru_stime, used.ru_maxrss / 1024)
sys.exit(bool(status))
"""  # noqa: E501


class Cost(NamedTuple):
    wall_s: float
    cpu_s: float
    peak_mb: float


def run(*arguments: object) -> Cost:
    """Run `buddyline` from a small process, because a child inherits its parent's peak memory."""
    command = [sys.executable, "-S", "-c", _PEAK, "-m", "buddyline", *map(str, arguments)]
    began_s = time.perf_counter()
    cpu_s, peak_mb = subprocess.check_output(command, text=True).split()[-2:]
    return Cost(time.perf_counter() - began_s, float(cpu_s), float(peak_mb))


def write_ecg(path: Path, seconds: int) -> Path:
    ecg_mv = SimulatedWearer().recording(min(seconds, 1800)).tracks[0].samples
    ecg_mv = np.resize(ecg_mv.astype(float).round(3), seconds * RATE_HZ)
    table = pa.table({"time_s": np.arange(len(ecg_mv)) / RATE_HZ, "ecg_mv": ecg_mv})
    pyarrow.csv.write_csv(table, path)
    return path


def main() -> None:
    peer_s = neurokit_cpu_s_per_s()
    print(f"NeuroKit2: {1 / peer_s:.0f} s of ECG a CPU second\n")
    print("| ECG as CSV | CPU s | Seconds a CPU second | Times NeuroKit2 | Peak MB |")
    print("|---|---|---|---|---|")
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        out = ("--out", folder / "out", "--quiet")
        run("analyze", write_ecg(folder / "warm.csv", 60), *out)
        for seconds in (60, 1800, 4 * 3600, 24 * 3600):
            cost = run("analyze", write_ecg(folder / f"{seconds}.csv", seconds), *out)
            speed = seconds / cost.cpu_s
            print(
                f"| {seconds / 60:.0f} min | {cost.cpu_s:.1f} | {speed:.0f} | {speed * peer_s:.1f} "
                f"| {cost.peak_mb:.0f} |"
            )
        cost = run("analyze", *[folder / f"{4 * 3600}.csv"] * 4, *out)
        os.environ["NUMBA_CACHE_DIR"] = str(folder / "empty")  # As after an installation.
        began_s = time.perf_counter()
        first = run("analyze", folder / "60.csv", *out)
        wait_until_compiled()
        print(f"\nA first minute: {first.wall_s:.1f} s")
        print(f"All is compiled after {time.perf_counter() - began_s:.0f} s")
        print(f"A later minute: {run('analyze', folder / '60.csv', *out).wall_s:.1f} s")
    print(f"\nFour files: {cost.cpu_s / cost.wall_s:.2f} of {os.cpu_count()} cores in use")
    print(f"--help: {min(run('--help').wall_s for _ in range(5)):.2f} s")


if __name__ == "__main__":
    main()
