"""A real ECG through the gateway, Kafka and the services."""

import csv
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import wfdb
from aiokafka.partitioner import DefaultPartitioner
from kafka import KafkaProducer
from rigs.live_stack import wait_for

from buddyline import SimulatedWearer, replay
from buddyline.kafka.topics import partition_of
from buddyline.stage.streams import topic

SECONDS = 300


@pytest.fixture
def record(data, tmp_path):
    """The first minutes of an MIT-BIH record with many ectopic beats."""
    ecg_mv = wfdb.rdrecord(data("mitdb") / "200", sampto=SECONDS * 360, channels=[0]).p_signal
    rows = np.column_stack([np.arange(len(ecg_mv)) / 360, ecg_mv])
    np.savetxt(tmp_path / "ecg.csv", rows, "%.6f", ",", header="time_s,ecg_mv", comments="")
    return tmp_path / "ecg.csv"


@pytest.mark.parametrize("kill", [False, True], ids=["undisturbed", "cardiac killed half way"])
def test_a_replay_gives_the_beats_and_rates_of_analyze(stack, record, tmp_path, kill):
    wearer_id = stack.new_id("mitdb")

    with stack.spawn(
        "replay", record, "--wearer", wearer_id, "--speed", 25 if kill else 100
    ) as sender:
        if kill:
            stack.rows_until("cardiac", wearer_id, lambda row: row["time_s"] >= SECONDS / 2)
            stack.kill("cardiac")
        stack.run("analyze", record, "--out", tmp_path)
        assert sender.wait() == 0
    stack.messages_until("cardiac", wearer_id, lambda message: message.header.watch_ended)

    for table, column in (("beats", "time_s"), ("cardiac", "heart_rate_bpm")):
        with (tmp_path / "ecg" / f"{table}.csv").open() as file:
            expected = [float(row[column] or "nan") for row in csv.DictReader(file)]
        live = [row.get(column, np.nan) for row in stack.tail(table, wearer_id, 1)]
        assert np.isfinite(expected).sum() > 0.9 * SECONDS
        np.testing.assert_allclose(live, expected, atol=0.01)


def test_the_consumer_in_the_readme_prints_live_heart_rates(stack, tmp_path):
    readme = (Path(__file__).parents[2] / "README.md").read_text()
    (code,) = [c for c in re.findall(r"```python\n(.*?)```", readme, re.S) if "KafkaConsumer" in c]
    wearer_id = stack.new_id("readme")
    printed = tmp_path / "printed.txt"
    with printed.open("w") as file:
        consumer = subprocess.Popen(
            [sys.executable, "-uc", code, stack.settings.kafka], stdout=file
        )

    def send_and_look():
        """It hears only what is sent after it has connected."""
        replay(SimulatedWearer().recording(20), wearer_id, speed=10, settings=stack.settings)
        return re.search(rf"{wearer_id} (\d+) bpm", printed.read_text())

    try:
        rate_bpm = int(wait_for(send_and_look, "a heart rate")[1])
    finally:
        consumer.kill()
        consumer.wait()

    assert len(code.strip().splitlines()) <= 10
    assert abs(rate_bpm - SimulatedWearer().truth(10)[-1].heart_rate_bpm) < 5


def test_a_message_that_does_not_decode_is_set_aside_and_the_rest_is_processed(stack):
    wearer_id = stack.new_id("rubbish")
    producer = KafkaProducer(bootstrap_servers=stack.settings.kafka)
    sent = producer.send(topic("frames"), b"\xff\xff", wearer_id.encode()).get(30)
    producer.close()

    replay(SimulatedWearer().recording(15), wearer_id, speed=100, settings=stack.settings)

    letters = stack.messages_until("dead-letters", wearer_id, lambda m: m.service == "conditioning")
    assert (letters[-1].payload, letters[-1].offset) == (b"\xff\xff", sent.offset)
    assert stack.rows_until("cardiac", wearer_id, lambda row: "heart_rate_bpm" in row)
    assert sent.partition == partition_of(wearer_id, stack.settings.partitions)


def test_both_kafka_clients_put_a_wearer_on_the_same_partition():
    numbers = list(range(6))

    for wearer_id in (f"wearer-{n}" for n in range(200)):
        expected = DefaultPartitioner()(wearer_id.encode(), numbers, numbers)
        assert partition_of(wearer_id, 6) == expected
