"""Run every benchmark in a fresh process. Each also runs alone: `python -m benchmarks.NAME`."""

import subprocess
import sys

for name, *options in (
    ["stages"],
    ["files"],
    ["fleet", "--wearers=50", "--seconds=60"],
    ["fleet", "--wearers=400", "--seconds=240"],
    ["fleet", "--wearers=500", "--seconds=600"],
    ["fleet", "--wearers=1000", "--seconds=60"],
    ["backfill"],
    ["console"],
    ["reports"],
):
    print(f"\n## {name} {' '.join(options)}\n", flush=True)
    subprocess.run([sys.executable, "-m", f"benchmarks.{name}", *options], check=True)
