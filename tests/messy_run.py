"""Runs many seeds and sums them up, or replays one with all that happened."""

import argparse
import sys
from collections import Counter, defaultdict
from concurrent.futures import ProcessPoolExecutor
from pprint import pprint

import numpy as np
from rigs.messy_world.story import draw
from rigs.messy_world.trial import play, try_seed

from buddyline.v1.risk_pb2 import Alerts, Status


def replay(seed):
    outcome, _, sent = play(draw(seed))
    pprint(outcome.story, compact=True, width=100)
    shown = None
    for second, message in sent:
        if isinstance(message, Alerts):
            alert = message.results[0]
            lane = "history" if message.header.backfill else "late" if alert.late_s else "live"
            print(f"{second:4} s  {alert.condition} {alert.state}, {alert.priority}, {lane}")
        elif isinstance(message, Status) and message.level and shown != message.level:
            shown = message.level
            print(f"{second:4} s  level {shown} {message.reason}")
    print(outcome.due, *outcome.faults or ["The promise holds."], sep="\n")
    return bool(outcome.faults)


def survey(seeds, processes):
    drawn = Counter()
    delays_s = defaultdict(list)
    failed = 0
    hours = 0.0
    with ProcessPoolExecutor(processes) as pool:
        for story, seconds, faults, due, sounded_s in pool.map(try_seed, seeds, chunksize=10):
            name = story.emergency or "well"
            drawn[name] += 1
            hours += seconds / 3600
            if due:
                delays_s[name].append(np.inf if sounded_s is None else sounded_s - story.onset_s)
            if faults:
                failed += 1
                print(f"seed {story.seed} ({name}): {'; '.join(faults)}", flush=True)
    print(
        "\n| Story | Seeds | Shown by the samples | Sounded | Median delay |\n|---|---|---|---|---|"
    )
    for name, seen in sorted(drawn.items()):
        found = np.array(delays_s[name])
        median = f"{np.median(found):.0f} s" if len(found) else ""
        print(f"| {name} | {seen} | {len(found)} | {np.isfinite(found).sum()} | {median} |")
    print(f"\n{failed} of {len(seeds)} seeds failed, in {hours:.0f} simulated hours.")
    return bool(failed)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--replay", type=int, metavar="SEED", help="run one seed, and tell it")
    parser.add_argument("--seeds", type=int, default=1000, help="how many to run")
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument("--processes", type=int, default=2)
    options = parser.parse_args()
    if options.replay is not None:
        sys.exit(replay(options.replay))
    sys.exit(survey(range(options.first, options.first + options.seeds), options.processes))
