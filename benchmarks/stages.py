"""Each stage without Kafka: its time and state for a wearer, and whether a day makes it grow."""

import argparse
import time
from collections import Counter, defaultdict
from itertools import islice
from typing import Any

import psutil

from buddyline import Pipeline, SimulatedWearer
from buddyline.health import prepare_for_a_fleet
from buddyline.inference import LocalModels
from buddyline.stage import codec
from buddyline.stage.driver import Driver
from buddyline.stage.requests import run_together
from buddyline.stage.service import installed_services, shipped_model_folders
from buddyline.stage.streams import STREAMS, stream_of
from buddyline.v1.frames_pb2 import StampedFrame
from buddyline.v1.header_pb2 import Header, Watch

WARM_UP_S = 330
"""Every window is full by then."""
MEASURED_S = 60
MODELS = LocalModels(shipped_model_folders())


def stamped_frames(seed: int) -> Any:
    wearer = SimulatedWearer(seed)
    header = Header(wearer_id=f"w{seed}", wearer=wearer.details, watch=Watch(id=f"w{seed}-0"))
    for frame in wearer.frames():
        header.time_us = header.received_us = frame.device_time_us + frame.duration_us
        yield StampedFrame(header=header, frame=frame, device_id="d", start_us=frame.device_time_us)


def record_traffic(wearers: int) -> list[list[tuple[str, bytes]]]:
    """For each second, every message on every stream."""
    pipeline = Pipeline(answer=MODELS.answer)
    traffic = []
    seconds = zip(*map(stamped_frames, range(wearers)), strict=True)
    for second, frames in enumerate(islice(seconds, WARM_UP_S + MEASURED_S), 1):
        messages = [*frames, *pipeline.push(*frames), *pipeline.tick(second * 1_000_000)]
        traffic.append([(stream_of(message), message.SerializeToString()) for message in messages])
    return traffic


def measure_stage(name: str, traffic: list[list[tuple[str, bytes]]]) -> str:
    stage = installed_services()[name].load_stage()
    drivers = dict[str, Driver[Any]]()
    spent_s: dict[str, float] = defaultdict(float)

    def answer(requests: Any) -> Any:
        began_s = time.process_time()
        answers = MODELS.answer(requests)
        spent_s["models"] += time.process_time() - began_s
        return answers

    for second, messages in enumerate(traffic):
        if second == WARM_UP_S:
            spent_s.clear()
        began_s = time.process_time()
        for stream, value in (item for item in messages if item[0] in stage.inputs):
            message = STREAMS[stream].FromString(value)
            if (wearer_id := message.header.wearer_id) not in drivers:
                drivers[wearer_id] = Driver(stage, message.header)
            drivers[wearer_id].receive(stream, message)
        for driver in drivers.values():
            driver.tick((second + 1) * 1_000_000, 1.0)
        run_together([driver.advance() for driver in drivers.values()], answer)
        for driver in drivers.values():
            for message in driver.take_outputs():
                message.SerializeToString()
        spent_s["all"] += time.process_time() - began_s
    began_s = time.process_time()
    size_bytes = sum(len(driver.snapshot()) for driver in drivers.values())
    snapshot_us = (time.process_time() - began_s) / len(drivers) * 1e6
    each_us = 1e6 / MEASURED_S / len(drivers)
    own_us = (spent_s["all"] - spent_s["models"]) * each_us
    models_us = spent_s["models"] * each_us
    size_kb = size_bytes / len(drivers) / 1e3
    return f"| {name} | {own_us:.0f} | {models_us:.0f} | {size_kb:.1f} | {snapshot_us:.0f} |"


def measure_day(names: list[str], hours: int) -> None:
    pipeline = Pipeline(answer=MODELS.answer)
    frames = stamped_frames(0)
    print("\n| Hour | State of all stages, kB | Process, MB |\n|---|---|---|")
    for hour in range(1, hours + 1):
        for _ in range(60):
            pipeline.push(*islice(frames, 60))
        if hour in (1, 2, 6, 12, 18, hours):
            size_kb = sum(len(codec.encode(pipeline.state(name, "w0"))) for name in names) / 1e3
            print(f"| {hour} | {size_kb:.0f} | {psutil.Process().memory_info().rss / 1e6:.0f} |")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--wearers", type=int, default=40)
    parser.add_argument("--hours", type=int, default=24)
    options = parser.parse_args()
    prepare_for_a_fleet()
    names = [name for name, service in installed_services().items() if service.stage]
    traffic = record_traffic(options.wearers)
    counts = Counter[str]()
    sizes = Counter[str]()
    for stream, value in (item for second in traffic[WARM_UP_S:] for item in second):
        counts[stream] += 1
        sizes[stream] += len(value)
    each = 1 / MEASURED_S / options.wearers
    print("| Stream | Messages a wearer-second | Bytes a wearer-second |\n|---|---|---|")
    for stream in counts:
        print(f"| {stream} | {counts[stream] * each:.2f} | {sizes[stream] * each:.0f} |")
    print("\n| Stage | µs a wearer-second | Its models, µs | State, kB | A snapshot, µs |")
    print("|---|---|---|---|---|")
    for name in names:
        print(measure_stage(name, traffic), flush=True)
    if options.hours:
        measure_day(names, options.hours)


if __name__ == "__main__":
    main()
