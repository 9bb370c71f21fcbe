"""Kills, freezes and scales a stack's processes, and compares its results with `Pipeline`'s."""

import random
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field
from itertools import islice

import numpy as np
from kafka import TopicPartition

from buddyline import Pipeline, Publisher, SimulatedWearer
from buddyline.client.replay import enrol_with_device
from buddyline.client.subscribe import open_consumer
from buddyline.simulator.fleet import simulate
from buddyline.simulator.situation import Scenario
from buddyline.stack.status import read_processes
from buddyline.stage.streams import STREAMS, stream_in, stream_of, topic
from buddyline.tables.rows import row_id, rows_in
from buddyline.v1.frames_pb2 import Ack, Frame

SINGLE_INPUT = {"conditioning": "signals", "cardiac": "cardiac", "motion": "motion"}
OUTPUTS = SINGLE_INPUT | {"gateway": "frames", "respiration": "respiration", "risk": "risk"}
EMERGENCIES = {
    "asystole": {"rhythm": "asystole"},
    "tachycardia": {"heart_rate_bpm": 195},
    "bradycardia": {"heart_rate_bpm": 26},
}
PAST_TIMEOUT_S = 9
LAST_ONSET_S = 35
"""Before the end, so that every emergency has the time to be found."""


@dataclass
class Outcome:
    faults: list[str] = field(default_factory=list)
    """What was lost, changed or alerted wrongly. Empty is a pass."""
    frames: int = 0
    results: int = 0
    degraded: int = 0
    repeats: int = 0
    emergencies: int = 0
    unwatched_s: dict[str, float] = field(default_factory=dict)
    """For each killed service, the longest time until a wearer had a result again."""
    flood_per_s: float = 0.0
    delays_s: list[float] = field(default_factory=list)
    """From a frame's last sample to Kafka, before the first fault and beside the flood."""
    cut_records: list[int] = field(default_factory=list)
    """How many records each power cut took."""
    sos_paged_s: list[float] = field(default_factory=list)
    """After a power cut, from the gateway's answers until every SOS had reached a contact."""


def plan_faults(stack, seed, gap_s, kafka_gap_s):
    """Each fault as its time and two words: every process is killed once, in a seeded order."""
    names = [process.name for process in read_processes(stack.home).processes]
    faults = [("kill", name) for name in names if name != "kafka"]
    random.Random(seed).shuffle(faults)
    third = len(faults) // 3
    faults[third:third] = [("scale", "cardiac")]
    faults[2 * third : 2 * third] = [
        ("freeze", "cardiac"),
        ("unscale", "cardiac"),
        ("kill", "kafka"),
    ]
    plan = []
    at_s = 3 * gap_s
    for fault in faults:
        plan.append((at_s, *fault))
        at_s += {("kill", "kafka"): kafka_gap_s, ("freeze", "cardiac"): PAST_TIMEOUT_S}.get(
            fault, 0
        )
        at_s += gap_s
    return plan, round(at_s) + 10


def make_fleet(stack, wearers, seconds, seed):
    """Every other wearer has an emergency, each at another moment."""
    choose = random.Random(seed)
    fleet = {}
    for index in range(wearers):
        changes = {0: {"activity": "standing"}}
        alerts = ()
        if index % 2:
            alerts = (list(EMERGENCIES)[index // 2 % len(EMERGENCIES)],)
            changes[choose.randint(20, seconds - LAST_ONSET_S)] = EMERGENCIES[alerts[0]]
        story = Scenario("faults", "", changes, alerts)
        fleet[stack.new_id(f"fault{index}")] = SimulatedWearer(seed + index, story)
    return fleet


def run_faults(stack, fleet, seconds, plan):
    """Stream the fleet through the plan, and judge what came of it."""
    outcome = Outcome()
    killed = []
    with ThreadPoolExecutor() as pool, ExitStack() as extras, flooding(stack, pool, outcome):
        sending = pool.submit(simulate, fleet, seconds, stack.settings)
        began_s = time.time()
        for at_s, action, name in plan:
            time.sleep(max(0, began_s + at_s - time.time()))
            if action == "kill":
                killed.append((name, time.time()))
                stack.kill(name)
            elif action == "freeze":
                with stack.frozen(name, wait=False):
                    time.sleep(PAST_TIMEOUT_S)
            elif action == "scale":
                for _ in range(2):
                    extras.enter_context(stack.spawn("run", name))
            else:
                extras.close()
        sending.result()
    for wearer_id in fleet:
        for stream in ("cardiac", "motion", "risk"):
            stack.messages_until(stream, wearer_id, lambda message: message.header.watch_ended)
    stored = read_back(stack, fleet, {*OUTPUTS.values(), "alerts"})
    compare(fleet, seconds, stored, SINGLE_INPUT, outcome)
    count_alerts(fleet, stored["alerts"], outcome)
    for name, at_s in (kill for kill in killed if kill[0] in OUTPUTS):
        later = [(s, m.header) for s, m in stored[OUTPUTS[name]] if m.header.time_us > at_s * 1e6]
        outcome.unwatched_s[name] = max(
            min((s for s, header in later if header.wearer_id == wearer_id), default=np.inf) - at_s
            for wearer_id in fleet
        )
    first_fault_s = began_s + plan[0][0]
    outcome.delays_s = [
        s - m.header.time_us / 1e6 for s, m in stored["frames"] if s < first_fault_s
    ]
    stack.wait_until_ready()
    return outcome


@contextmanager
def flooding(stack, pool, outcome):
    """One more device sends frames that must be refused, as fast as it is let."""
    name = stack.new_id("flood")
    acks = []
    going = True
    token = enrol_with_device(stack.registry, name, name)
    device = Publisher(token, stack.settings, on_ack=acks.append)
    began_s = time.time()

    def flood():
        sequence = 0
        while going:
            device.send(
                Frame(sequence=(sequence := sequence + 1), channels=[{"samples": [1] * 999}])
            )

    flooder = pool.submit(flood)
    try:
        yield
    finally:
        going = False
        flooder.result()
        device.close()
    outcome.flood_per_s = len(acks) / (time.time() - began_s)
    if any(ack.status != Ack.STATUS_REFUSED for ack in acks):
        outcome.faults.append("rubbish was accepted")


def read_back(stack, fleet, streams):
    """The fleet's messages on each stream, in Kafka's order, with the time that it stored them.

    Under `late` are the frames that an outage held up for so long that they became backfill.
    """
    consumer = open_consumer(stack.settings)
    stored = {}
    names = {stream: topic(stream) for stream in streams} | {"late": topic("frames", backfill=True)}
    for stream, name in names.items():
        assigned = [TopicPartition(name, n) for n in range(stack.settings.partitions)]
        consumer.assign(assigned)
        ends = consumer.end_offsets(assigned)
        records = []
        while any(consumer.position(tp) < end for tp, end in ends.items()):
            records += [r for batch in consumer.poll(200).values() for r in batch]
        mine = [record for record in records if record.key.decode() in fleet]
        parse = STREAMS[stream_in(name)].FromString
        stored[stream] = [(record.timestamp / 1e3, parse(record.value)) for record in mine]
    consumer.close()
    return stored


def compare(fleet, seconds, stored, services, outcome):
    """No acknowledged frame may be missing, and no result missing or changed unless degraded."""
    frames = [message for _, message in stored["frames"]]
    late = [message for _, message in stored["late"]]
    kept = {(m.header.wearer_id, m.frame.sequence): m.frame.channels for m in frames + late}
    for wearer_id, wearer in fleet.items():  # The fleet ends only when all are acknowledged.
        for frame in islice(wearer.frames(), seconds):
            outcome.frames += 1
            if kept.get((wearer_id, frame.sequence)) != frame.channels:
                outcome.faults.append(f"frame {frame.sequence} of {wearer_id} is missing")
    pipeline = Pipeline(services)
    streams = [SINGLE_INPUT[name] for name in services]
    # The end of a watch lets the live lane's last seconds go, also when it came as backfill.
    ends = [message for message in late if message.frame.end_of_stream]
    expected = dict(results(message for frame in frames + ends for message in pipeline.push(frame)))
    live = {}
    for key, row in results(message for stream in streams for _, message in stored[stream]):
        outcome.repeats += key in live
        live.setdefault(key, row)
    for key in sorted(expected.keys() | live.keys()):
        outcome.results += 1
        found = live.get(key) or stand_in(key, live)
        if found.get("degraded"):
            outcome.degraded += 1
        elif not is_same(live.get(key), expected.get(key)):
            outcome.faults.append(f"{key} is {live.get(key)}, not {expected.get(key)}"[:900])


def results(messages):
    """Each result by its watch, table, time and id. A second of a signal counts as one."""
    for message in (m for m in messages if not m.header.backfill):
        header = message.header
        for table, row in rows_in(message):
            yield (header.watch.id, table, round(row["time_s"], 3), row_id(table, row, header)), row
        for signal in message.signals if stream_of(message) == "signals" else ():
            for index, second in enumerate(
                np.array_split(np.frombuffer(signal.samples, "u4"), len(signal.quality))
            ):
                row = {"samples": hash(second.tobytes()), "quality": signal.quality[index]}
                yield (header.watch.id, "signals", message.start_s + index, str(signal.kind)), row


def stand_in(key, live):
    """A beat or an event that a degraded second moved has no row to say so. That second has."""
    watch_id, table, time_s, _ = key
    name = "cardiac" if table == "beats" else "motion"
    second = int(time_s) + 1
    return live.get((watch_id, name, second, f"{watch_id}/{name}/{second:.3f}"), {})


def is_same(found, expected):
    """Batches of another size may round a network's sums differently."""
    if found is None or expected is None or found.keys() != expected.keys():
        return False
    return all(
        np.isclose(found[name], value, 1e-3, 1e-3) if type(value) is float else found[name] == value
        for name, value in expected.items()
    )


def count_alerts(fleet, messages, outcome):
    """Each emergency is raised once, and nobody else has one."""
    rows = {a.id: (m.header.wearer_id, a) for _, m in messages for a in m.results}.values()
    for wearer_id, wearer in fleet.items():
        raised = [a.condition for w, a in rows if w == wearer_id and a.state == "raised"]
        outcome.emergencies += len(wearer.story.alerts)
        if [name for name in raised if name in EMERGENCIES] != list(wearer.story.alerts):
            outcome.faults.append(f"{wearer_id} had {wearer.story.alerts}, and raised {raised}")
