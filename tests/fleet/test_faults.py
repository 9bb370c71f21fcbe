"""Nothing acknowledged is lost, whatever is killed, frozen, scaled or wiped."""

import shutil
from contextlib import closing
from itertools import cycle

import pytest
from buddyline.gateway.limits import MAX_FRAMES_PER_S
from kafka import TopicPartition
from rigs.fault_run import Outcome, make_fleet, plan_faults, run_faults
from rigs.live_stack import wait_for
from rigs.power_cut import SHORT, Button, open_sos, run_power_cut

from buddyline import Publisher, SimulatedWearer
from buddyline.client.operator import Operator
from buddyline.client.replay import enrol_with_device
from buddyline.client.subscribe import open_consumer
from buddyline.kafka.admin import kafka_admin
from buddyline.simulator.situation import Scenario
from buddyline.stage.streams import topic
from buddyline.store.connections import connect_redis
from buddyline.v1.commands_pb2 import Command
from buddyline.wall_clock import now_us


def test_the_fault_run_loses_nothing(stack):
    plan, seconds = plan_faults(stack, seed=1, gap_s=3, kafka_gap_s=14)

    outcome = run_faults(stack, make_fleet(stack, 6, seconds, seed=1), seconds, plan)

    assert outcome.faults == []
    assert outcome.results - outcome.degraded > 5 * outcome.frames
    assert outcome.emergencies == 3
    assert 0 < outcome.flood_per_s < 1.2 * MAX_FRAMES_PER_S


def test_a_partition_whose_alerts_keep_changing_is_committed_too(stack):
    button = Button(stack, "busy", partition=0)
    button.send(1, sos=True)
    frames = TopicPartition(topic("frames"), 0)
    with closing(open_consumer(stack.settings)) as consumer:
        end = consumer.end_offsets([frames])[frames]
    actions = cycle([Command.ACTION_SHELVE, Command.ACTION_UNSHELVE])

    with Operator("mate", stack.settings) as operator, kafka_admin(stack.settings) as admin:

        def is_committed():
            operator.send(button.id, next(actions), condition="sos", note="Again.")
            at = admin.list_group_offsets(["buddyline.risk"])["buddyline.risk"]
            return frames in at and at[frames].offset >= end

        alert = wait_for(lambda: open_sos(stack, [button]), "the SOS")[button.id]
        wait_for(is_committed, "risk's commit")
        operator.send(button.id, Command.ACTION_ACKNOWLEDGE, alert_id=alert.alert_id)
    stack.end_watch(button.id)


def test_after_a_power_cut_a_new_sos_alerts_and_no_old_one_does(stack):
    outcome = Outcome()

    run_power_cut(stack, SHORT, outcome)

    assert outcome.faults == []
    assert outcome.cut_records[0] > 100


@pytest.fixture
def arrest(stack):
    """A wearer whose heart has stopped and been alerted, and a way to send their next seconds."""
    wearer_id = stack.new_id("arrest")
    token = enrol_with_device(stack.registry, wearer_id, wearer_id, sends_recordings=True)
    story = Scenario("arrest", "", {0: {"activity": "standing"}, 45: {"rhythm": "asystole"}})
    frames = SimulatedWearer(0, story).frames()
    start_us = now_us()
    with Publisher(token, stack.settings) as device:

        def send(seconds, end=False):
            for left in reversed(range(seconds)):
                frame = next(frames)
                frame.playback.start_us = start_us
                frame.end_of_stream = end and not left
                device.send(frame)
            device.flush()

        send(60)
        raised = stack.rows_until("alerts", wearer_id, lambda row: row["condition"] == "asystole")
        yield wearer_id, send, raised[-1]["alert_id"]


def wipe(stack, name):
    """Kill a server, and let it come back to an empty folder."""
    with stack.frozen(name, wait=False):
        shutil.rmtree(stack.home / name)
        stack.kill(name)


def open_alerts_after(stack, wearer_id, time_us):
    status = stack.messages_until("status", wearer_id, lambda m: m.data_us > time_us)[-1]
    return [key for key, alert in status.open_alerts.items() if alert.condition == "asystole"]


def test_with_kafka_wiped_stages_go_on_from_their_snapshots(stack, arrest):
    wearer_id, send, alert_id = arrest
    stack.rows_until("cardiac", wearer_id, lambda row: row["time_s"] >= 58)

    wipe(stack, "kafka")
    wiped_us = now_us()
    send(200)  # Past the old offsets, which must not be taken for places in the new topics.

    rows = stack.rows_until("cardiac", wearer_id, lambda row: row["time_s"] >= 258)
    assert [row["time_s"] for row in rows] == list(range(59, 259))
    assert open_alerts_after(stack, wearer_id, wiped_us) == [alert_id]
    send(1, end=True)


def test_with_redis_wiped_risk_recovers_its_open_alerts_from_kafka(stack, arrest):
    wearer_id, send, alert_id = arrest
    redis = connect_redis(stack.settings)
    wait_for(lambda: redis.get(f"buddyline:baseline:{wearer_id}"), "the baseline")

    with stack.frozen("risk"):  # Or it would write its state again before it is killed.
        wipe(stack, "redis")
        stack.kill("risk")
    wiped_us = now_us()
    send(20)

    assert open_alerts_after(stack, wearer_id, wiped_us) == [alert_id]
    rows = stack.rows_until("cardiac", wearer_id, lambda row: row["time_s"] >= 78)
    assert [row["time_s"] for row in rows] == list(range(1, 79))
    assert wait_for(lambda: redis.get(f"buddyline:baseline:{wearer_id}"), "the baseline, again")
    send(1, end=True)
