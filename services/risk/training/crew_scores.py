"""The load on a supervisor: every alert that a simulated crew raises in an ordinary hour.

The hour's faults are packed into a quarter of an hour, to save time. Alerts that follow from faults
are therefore an hour's already, and only the physiological ones are scaled up.
"""

from collections import Counter
from collections.abc import Iterator
from typing import Any

import numpy as np

from buddyline.evaluation.table import Cell, Table
from buddyline.evaluation.task import Job
from buddyline.offline import Pipeline
from buddyline.simulator import Scenario, SimulatedWearer
from buddyline.stage.streams import BACKFILL_AFTER_US
from buddyline.v1.frames_pb2 import StampedFrame
from buddyline.v1.header_pb2 import Header, Watch
from buddyline.v1.risk_pb2 import Alerts

WEARERS = 40
SECONDS = 900
SWAPS = 3
"""In the hour. A strap that lasts 12 hours gives 40 people about this many."""
LONG_LOSSES = 1
"""People who walk out of reach for two minutes."""
SHARED_LOSS = range(10, 22)
"""Those behind an access point that fails once, for 90 s."""
START_US = 1_800_000_000_000_000


def story(number: int, random: np.random.Generator) -> Scenario:
    """Everybody has four dropouts of 1 to 8 s and a burst of noise; some also have the above."""
    slots = iter(random.permutation(np.arange(40, SECONDS - 300, 100)) + random.integers(20))
    troubles: list[tuple[dict[str, Any], int]] = [
        *(({"link": "down"}, int(length_s)) for length_s in random.integers(1, 9, 4)),
        ({"electrodes": "noisy"}, int(random.integers(3, 16))),
    ]
    fine = {"link": "up", "electrodes": "on", "powered": True}
    changes: dict[int, dict[str, Any]] = {}
    for change, length_s in troubles:
        start_s = int(next(slots))
        changes |= {start_s: change, start_s + length_s: fine}
    if number < SWAPS:  # Off the chest, switched off, and the new one switched on before it fits.
        start_s = int(next(slots))
        changes[start_s] = {"electrodes": "off"}
        changes[start_s + 15] = {"powered": False}
        changes[start_s + 60] = {"powered": True}
        changes[start_s + 75] = fine
    if SWAPS <= number < SWAPS + LONG_LOSSES:
        changes |= {SECONDS - 250: {"link": "down"}, SECONDS - 130: fine}
    if number in SHARED_LOSS:
        changes |= {SECONDS - 200: {"link": "down"}, SECONDS - 110: fine}
    return Scenario(f"crew-{number}", "An ordinary hour.", changes)


def arrivals(wearer_id: str, wearer: SimulatedWearer) -> Iterator[list[StampedFrame]]:
    """What a gateway would pass on at the end of each second."""
    watch = Watch(id=wearer_id, start_us=START_US)
    for second, frames in enumerate(wearer.transmissions(START_US), 1):
        now_us = START_US + second * 1_000_000
        stamped = []
        for frame in frames:
            header = Header(wearer_id=wearer_id, wearer=wearer.details, watch=watch)
            header.id = f"{wearer_id}/{frame.sequence}"
            header.received_us = now_us
            header.time_us = frame.device_time_us + frame.duration_us
            header.backfill = frame.waited_us > BACKFILL_AFTER_US
            start_us = frame.device_time_us
            stamped.append(
                StampedFrame(header=header, frame=frame, device_id=wearer_id, start_us=start_us)
            )
        yield stamped


def evaluate(job: Job) -> Table:
    random = np.random.default_rng(job.seed)
    crew = [
        arrivals(f"w{n}", SimulatedWearer(job.seed + n, story(n, random), random.uniform(20, 60)))
        for n in range(WEARERS)
    ]
    pipeline = Pipeline(["risk"], model_folders=job.model_folders)
    per_hour: Counter[tuple[str, str, str]] = Counter()
    for second in range(1, SECONDS + 1):
        messages = pipeline.push(*(frame for wearer in crew for frame in next(wearer)))
        messages += pipeline.tick(START_US + second * 1_000_000 + 500_000)
        for message in messages:
            for alert in message.results if isinstance(message, Alerts) else ():
                if alert.state == "raised" and alert.sounding:
                    scale = 3600 // SECONDS if alert.kind == "physiological" else 1
                    per_hour[alert.condition, alert.kind, alert.priority] += scale
    rows: list[list[Cell]] = [[*key, count] for key, count in per_hour.most_common()]
    columns = ("Condition", "Kind", "Priority", "Alerts an hour")
    rows.append(["All", "", "", per_hour.total()])
    return Table(f"A simulated crew of {WEARERS}", columns, rows)
