"""Run every benchmark of speed in a fresh process. One alone: `python -m benchmarks.NAME`."""

import subprocess
import sys

for name, *options in (
    ["stages"],
    ["files"],
    ["fleet", "--wearers=10", "--seconds=100", "--light"],
    ["fleet", "--wearers=500", "--seconds=240"],
    ["fleet", "--wearers=800", "--seconds=1500"],
    ["fleet", "--wearers=1600", "--seconds=60"],
    ["backfill"],
    ["backfill", "--divers=10", "--others=10"],
    ["console"],
    ["reports"],
):
    print(f"\n## {name} {' '.join(options)}\n", flush=True)
    subprocess.run([sys.executable, "-m", f"benchmarks.{name}", *options], check=True)
