"""The fault run: a fleet streams while processes are killed, frozen and scaled.

What reached Kafka is then compared with an in-process run over the same frames. Power cuts
follow. The tests run a short one. For the long one: `python tests/fault_run.py [--seed N]`.
"""

import argparse
import tempfile
from pathlib import Path

import numpy as np
from rigs.fault_run import make_fleet, plan_faults, run_faults
from rigs.live_stack import LiveStack
from rigs.power_cut import LONG, run_power_cut


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--wearers", type=int, default=12)
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as home, LiveStack.started(Path(home)) as stack:
        plan, seconds = plan_faults(stack, options.seed, gap_s=12, kafka_gap_s=10)
        fleet = make_fleet(stack, options.wearers, seconds, options.seed)
        outcome = run_faults(stack, fleet, seconds, plan)
        for cut in LONG:
            run_power_cut(stack, cut, outcome)
    print(f"{seconds} s, {len(plan)} faults, then {len(LONG)} power cuts")
    print(f"99% of frames beside the flood within {np.percentile(outcome.delays_s, 99):.2f} s")
    for name, value in vars(outcome).items():
        if name not in ("delays_s", "faults"):
            print(f"{name}: {value}")
    raise SystemExit("\n".join(outcome.faults[:50]) or 0)


if __name__ == "__main__":
    main()
