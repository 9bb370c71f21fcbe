"""A simulated fleet on the whole local stack: CPU, memory, lag and latency."""

import argparse
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from itertools import pairwise
from os import environ
from pathlib import Path
from typing import Any, NamedTuple

import httpx
import numpy as np
import psutil
from kafka import TopicPartition
from prometheus_client.parser import text_string_to_metric_families

from buddyline import Settings, load_settings
from buddyline.client.subscribe import open_consumer
from buddyline.stack.control import start_stack, stop_stack
from buddyline.stack.status import probe_stack
from buddyline.stack.supervisor import SERVERS
from buddyline.stage.streams import STREAMS, topic

from .peer import neurokit_cpu_s_per_s
from .sos import serve_contact, time_sos

HTTP = httpx.Client(timeout=60, trust_env=False)
LOOK_AHEAD_S = 2
"""The frame that ends this long after a second makes that second's risk computable."""


class Reading(NamedTuple):
    at_s: float
    cpu_s: dict[str, float]
    memory_mb: dict[str, float]
    consumed: dict[str, float]
    lag: float


def read_stack(processes: list[Any], simulator_pid: int) -> Reading:
    pids = {process.name: process.pid for process in processes} | {"simulator": simulator_pid}
    pids["supervisor"] = psutil.Process(processes[0].pid).ppid()
    cpu_s = {name: sum(psutil.Process(pid).cpu_times()[:2]) for name, pid in pids.items()}
    memory_mb = {
        name: psutil.Process(pid).memory_full_info().pss / 1e6 for name, pid in pids.items()
    }
    consumed = {}
    lag = 0.0
    for process in (process for process in processes if process.name not in SERVERS):
        page = HTTP.get(f"http://127.0.0.1:{process.port}/metrics")
        for family in text_string_to_metric_families(page.text):
            if family.name.endswith("_lag_messages"):
                lag += sum(sample.value for sample in family.samples)
            elif family.name == "buddyline_consumed_messages":
                consumed[process.name] = family.samples[0].value
    return Reading(time.time(), cpu_s, memory_mb, consumed, lag)


def stored(settings: Settings, stream: str, backfill: bool = False) -> Iterator[tuple[float, Any]]:
    """Every message of a stream, with the time at which Kafka stored it."""
    consumer = open_consumer(settings, consumer_timeout_ms=2000)
    name = topic(stream, backfill=backfill)
    consumer.assign([TopicPartition(name, n) for n in range(settings.partitions)])
    for record in consumer:
        yield record.timestamp / 1e3, STREAMS[stream].FromString(record.value)
    consumer.close()


def latencies(settings: Settings) -> Any:
    """For each frame, when it was received and how long its risk result took: NaN if none came."""
    first_at_s: dict[tuple[str, float], float] = {}
    for at_s, message in stored(settings, "risk"):
        for row in message.results if message.header.HasField("through_s") else ():
            if not {"cardiac", "motion", "respiration"} & set(row.missing):
                first_at_s.setdefault((message.header.watch.id, row.time_s), at_s)
    pairs = []
    for _, stamped in stored(settings, "frames"):
        header = stamped.header
        second = round((header.time_us - header.watch.start_us) / 1e6) - LOOK_AHEAD_S
        if second > 0 and stamped.frame.channels and not stamped.frame.end_of_stream:
            at_s = first_at_s.get((header.watch.id, second), np.nan)
            pairs.append((header.received_us / 1e6, at_s - header.received_us / 1e6))
    return np.array(pairs).T


def cores(first: Reading, last: Reading) -> float:
    return (sum(last.cpu_s.values()) - sum(first.cpu_s.values())) / (last.at_s - first.at_s)


def report(readings: list[Reading], wearers: int, peer_s: float, timed: Any) -> None:
    first = readings[0]
    last = readings[-1]
    wearer_s = wearers * (last.at_s - first.at_s)
    cost_us = {name: (last.cpu_s[name] - first.cpu_s[name]) / wearer_s * 1e6 for name in last.cpu_s}
    print(
        "| Process | µs a wearer-second | Messages read a wearer-second | MB |\n|---|---|---|---|"
    )
    for name, each_us in cost_us.items():
        count = (last.consumed.get(name, 0) - first.consumed.get(name, 0)) / wearer_s
        read = f"{count:.1f}" if count else ""
        print(f"| {name} | {each_us:.0f} | {read} | {last.memory_mb[name]:.0f} |")
    total_us = sum(cost_us.values()) - cost_us["simulator"]
    memory_mb = [sum(r.memory_mb.values()) - r.memory_mb["simulator"] for r in readings]
    print(f"\nWithout the simulator: {total_us:.0f} µs a wearer-second, {max(memory_mb):.0f} MB")
    print(
        f"NeuroKit2, ECG alone: {peer_s * 1e6:.0f} µs; ours is {total_us / peer_s / 1e6:.0%} of it"
    )
    print(f"Cores: {total_us * wearers / 1e6:.2f}, and with the simulator {cores(first, last):.2f}")
    print("Memory, MB:", *(f"{each:.0f}" for each in memory_mb))
    print("Lag, messages:", *(f"{reading.lag:.0f}" for reading in readings))
    received_s, latency_s = timed
    least, median, high, most = np.nanpercentile(latency_s, [0, 50, 99, 100])
    print(
        f"Frame to risk: least {least:.2f}, median {median:.2f}, 99% {high:.2f}, "
        f"most {most:.2f} s; {np.isnan(latency_s).sum()} of {len(latency_s)} without a whole result"
    )
    tenths = [
        latency_s[(a.at_s < received_s) & (received_s <= b.at_s)] for a, b in pairwise(readings)
    ]
    print("Its 99% in each tenth, s:", *(f"{np.nanpercentile(each, 99):.1f}" for each in tenths))
    print("Cores in each tenth:", *(f"{cores(*pair):.2f}" for pair in pairwise(readings)))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--wearers", type=int, default=500)
    parser.add_argument("--seconds", type=int, default=600)
    parser.add_argument("--settle", type=int, default=20, help="seconds before CPU is counted")
    parser.add_argument("--light", action="store_true", help="as if without TensorFlow")
    options = parser.parse_args()
    peer_s = neurokit_cpu_s_per_s()
    with tempfile.TemporaryDirectory() as name:
        home = Path(name)
        environ["BUDDYLINE_CONTACTS"] = str(serve_contact(home / "contacts.toml"))
        if options.light:
            (home / "hidden").mkdir()
            (home / "hidden" / "tensorflow.py").write_text("raise ImportError('hidden')")
            environ["PYTHONPATH"] = str(home / "hidden")
        began_s = time.time()
        start_stack(load_settings(home), lambda _: None, detach=False)
        print(f"Ready after {time.time() - began_s:.0f} s\n")
        try:
            processes = probe_stack(home) or []
            seconds = options.settle + options.seconds + 5
            fleet = ["simulate", f"--wearers={options.wearers}", f"--seconds={seconds}"]
            with subprocess.Popen(
                [sys.executable, "-m", "buddyline", *fleet], env={**environ, "BUDDYLINE_HOME": name}
            ) as simulator:
                time.sleep(options.settle + 3)
                readings = [read_stack(processes, simulator.pid)]
                sos_s = []
                for tenth in range(1, 11):
                    sos_s.append(time_sos(load_settings(home), f"sos-{tenth}"))
                    time.sleep(
                        max(0, readings[0].at_s + options.seconds * tenth / 10 - time.time())
                    )
                    readings.append(read_stack(processes, simulator.pid))
            while read_stack(processes, psutil.Process().pid).lag:
                time.sleep(2)
            print(f"No lag {time.time() - readings[-1].at_s:.0f} s after the last reading\n")
            time.sleep(3)
            timed = latencies(load_settings(home))
        finally:
            stop_stack(home)
    report(readings, options.wearers, (peer_s + neurokit_cpu_s_per_s()) / 2, timed)
    print("From an SOS to a webhook, s:", *(f"{each:.2f}" for each in sorted(sos_s)))


if __name__ == "__main__":
    main()
