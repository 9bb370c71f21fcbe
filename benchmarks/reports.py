"""`buddyline report` over a week of history, with every wearer on watch day and night.

One wearer's week is written and then linked for the others, so the page cache is always warm. It
holds the tables that these commands read. Today's files are still hourly, and each wearer has ten
minutes of every stream in the spool, as the average wearer of a running fleet has.
"""

import argparse
import json
import os
import random
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

from buddyline.offline import Pipeline, stamp_recording
from buddyline.simulator import SimulatedWearer
from buddyline.stage.streams import stream_of
from buddyline.store.history import History
from buddyline.store.history.parquet import DAY_US
from buddyline.store.history.spool import Entry
from buddyline.tables.rows import format_time
from buddyline.v1.header_pb2 import Header
from buddyline.v1.risk_pb2 import Alerts, Risk
from buddyline.v1.signals_pb2 import Signals
from buddyline.wall_clock import now_us

from .files import run

TEAM = "Deck"
WATCH_S = 12 * 3600
WATCHES = 14
SPOOLED_S = 600
ALERTS_IN_A_WATCH = 10
LEAD_OFF_S = 120


def past_watch(start_us: int, chance: random.Random) -> Iterator[Entry]:
    """A result for each second, and some alerts for a loose lead, each of them acknowledged."""
    header = Header(through_s=WATCH_S, time_us=start_us + WATCH_S * 1_000_000)
    header.watch.id = str(start_us)
    header.watch.start_us = start_us
    header.wearer.team = TEAM
    risk = Risk(header=header)
    for second in range(1, WATCH_S + 1):
        risk.results.add(time_s=second, score=chance.random() * 20, level="normal")
    for raised_s in chance.sample(range(0, WATCH_S, 2 * LEAD_OFF_S), ALERTS_IN_A_WATCH):
        for row in risk.results[raised_s : raised_s + LEAD_OFF_S]:
            row.level = "unknown"
            row.reason = "lead_off"
        alert_id = f"{chance.getrandbits(48):012x}"
        alerts = Alerts(header=header)
        steps = ("raised", 0), ("acknowledged", chance.randint(5, 90)), ("cleared", LEAD_OFF_S)
        for number, (state, after_s) in enumerate(steps, 1):
            change = alerts.results.add(id=f"{alert_id}-{number}", alert_id=alert_id, state=state)
            change.time_s = raised_s + after_s
            change.sounding = state == "raised"
            change.condition = "lead_off"
            change.kind = "technical"
            change.priority = "medium"
            change.team = TEAM
        yield "alerts", alerts.SerializeToString()
    yield "risk", risk.SerializeToString()


def running_watch(start_us: int) -> Iterator[Entry]:
    wearer = SimulatedWearer(1)
    pipeline = Pipeline()
    recording = wearer.recording(SPOOLED_S)
    recording.start_us = start_us
    for frame in stamp_recording(recording, wearer.details, 1):
        frame.header.wearer.team = TEAM
        for message in (frame, *pipeline.push(frame)):
            if not isinstance(message, Signals):
                yield stream_of(message), message.SerializeToString()


def write_history(history: History, wearers: int, start_us: int) -> None:
    chance = random.Random(0)
    end_us = start_us + WATCHES * WATCH_S * 1_000_000
    for watch_us in range(start_us, end_us, WATCH_S * 1_000_000):
        history.add("w0", past_watch(watch_us, chance))
    history.tidy("w0", end_us)
    history.append("w0", list(running_watch(end_us)))
    for number in range(1, wearers):
        shutil.copytree(history.folder("w0"), history.folder(f"w{number}"), copy_function=os.link)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--wearers", type=int, default=100)
    wearers = parser.parse_args().wearers
    start_us = (now_us() // DAY_US - 8) * DAY_US + DAY_US * 23 // 24
    with tempfile.TemporaryDirectory() as name:
        home = Path(name)
        os.environ["BUDDYLINE_HOME"] = name
        history = History(home / "history")
        write_history(history, wearers, start_us)
        period = "--team", TEAM, "--start", format_time(start_us)
        command = [sys.executable, "-m", "buddyline", "report", "summary", *period, "--json"]
        found = json.loads(subprocess.check_output(command))
        hours = found["watched_hours"] + found["unwatched_hours"]
        print(f"{found['wearers']} wearers, {hours:,.0f} hours, {found['total']['alerts']} alerts")
        alerts = history.open("w0").table("alerts")
        assert alerts is not None
        print("\n| Command | Seconds | CPU s | Peak MB |\n|---|---|---|---|")
        for words in (
            ["summary", *period],
            ["alerts", *period, "--out", home / "alerts.csv"],
            ["incident", alerts["alert_id"][0], "--out", home / "incident.html"],
        ):
            cost = run("report", *words)
            print(f"| {words[0]} | {cost.wall_s:.1f} | {cost.cpu_s:.1f} | {cost.peak_mb:.0f} |")


if __name__ == "__main__":
    main()
