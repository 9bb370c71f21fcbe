"""The merge and the driver, through a stage that only notes what it is given."""

import msgspec
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from buddyline import Request, Stage
from buddyline.stage import codec
from buddyline.stage.driver import Driver
from buddyline.stage.merge import MAX_HELD, PATIENCE_S
from buddyline.stage.requests import Answer, run_together
from buddyline.stage.streams import STREAMS
from buddyline.v1.cardiac_pb2 import CardiacResult
from buddyline.v1.header_pb2 import Header, Watch
from buddyline.v1.motion_pb2 import MotionResult
from buddyline.v1.risk_pb2 import Risk


class Notes(msgspec.Struct):
    seconds: list[tuple[int, bool, bool]] = []
    arrived: int = 0
    starts: int = 0


class Noting(Stage):
    inputs = ("cardiac", "motion")
    output = "risk"
    state_type = Notes

    def start(self, header, previous):
        return Notes(starts=previous.starts + 1 if previous else 0)

    def receive(self, state, message):
        state.arrived += 1
        return ()

    def step(self, state, step):
        heart = step.rows_by_second(CardiacResult)
        motion = step.rows_by_second(MotionResult)
        state.seconds += [(s, s in heart, s in motion) for s in step.seconds]
        return [Risk(results=[{"time_s": second} for second in step.seconds])]


def header(wearer_id="ann", watch="w", **fields):
    return Header(wearer_id=wearer_id, watch=Watch(id=watch), **fields)


def send(driver, stream, after_s, through_s, answer=None, **fields):
    rows = [{"time_s": second + 1} for second in range(after_s, through_s)]
    stamped = header(after_s=after_s, through_s=through_s, **fields)
    driver.receive(stream, STREAMS[stream](header=stamped, results=rows))
    run_together([driver.advance()], answer)


@given(st.lists(st.tuples(st.sampled_from(Noting.inputs), st.integers(0, 4), st.integers(1, 9))))
def test_each_second_comes_once_and_whole_however_inputs_are_cut_and_repeated(moves):
    driver = Driver(Noting(), header())
    sent_s = dict.fromkeys(Noting.inputs, 0)

    for stream, again_s, new_s in moves:
        send(driver, stream, max(0, sent_s[stream] - again_s), sent_s[stream] + new_s)
        sent_s[stream] += new_s
        driver = Driver.restore(driver.stage, driver.snapshot())

    assert driver.state.seconds == [(s + 1, True, True) for s in range(min(sent_s.values()))]


def test_a_message_that_comes_twice_is_seen_once():
    driver = Driver(Noting(), header())

    send(driver, "cardiac", 0, 1)
    send(driver, "motion", 0, 1)
    before = driver.state.arrived
    send(driver, "cardiac", 0, 1)

    assert driver.state.arrived == before
    assert len(driver.take_outputs()) == 1


def test_a_silent_input_is_given_up_only_by_ticks_and_is_taken_back_when_it_catches_up():
    driver = Driver(Noting(), header())
    send(driver, "cardiac", 0, 100)
    assert driver.state.seconds == []

    assert not driver.tick(0, PATIENCE_S - 1)
    assert driver.tick(0, 1)
    send(driver, "cardiac", 100, 101)
    assert driver.state.seconds[-1] == (101, True, False)

    send(driver, "motion", 0, 102)
    send(driver, "cardiac", 101, 103)
    assert driver.state.seconds[-2:] == [(101, True, False), (102, True, True)]


def test_a_dead_input_cannot_make_the_state_grow_without_bound():
    driver = Driver(Noting(), header())

    for second in range(MAX_HELD + 1):
        send(driver, "cardiac", second, second + 1)

    assert len(driver.state.seconds) == MAX_HELD + 1


def test_nothing_waits_for_an_input_that_promised_to_be_quiet():
    driver = Driver(Noting(), header())

    send(driver, "motion", 0, 1, quiet_until_s=9)
    send(driver, "cardiac", 0, 20)

    assert driver.state.seconds[-1] == (9, True, False)


def test_the_end_of_a_watch_is_passed_on_and_the_next_watch_starts_afresh():
    driver = Driver(Noting(), header())
    for stream in Noting.inputs:
        send(driver, stream, 0, 3, end_s=2.5, watch_ended=True)
    (last,) = driver.take_outputs()

    for stream in Noting.inputs:
        send(driver, stream, 0, 1, watch="next")

    assert last.header.watch_ended
    assert [row.time_s for row in last.results] == [1, 2]
    assert driver.state.seconds == [(1, True, True)]


def test_an_error_resets_the_wearer_loudly_and_keeps_what_the_stage_carries_over():
    class Failing(Noting):
        def step(self, state, step):
            if step.through_s == 2:
                raise ZeroDivisionError
            return super().step(state, step)

    errors = []
    driver = Driver(Failing(), header(), inputs=["cardiac"], on_error=lambda _, e: errors.append(e))

    for second in range(3):
        send(driver, "cardiac", second, second + 1)

    assert [type(error) for error in errors] == [ZeroDivisionError]
    assert driver.state.seconds == [(3, True, False)]
    assert driver.state.starts == 2


def test_waiting_wearers_share_one_model_call():
    calls = []
    answers = []

    def wearer(value):
        answer = yield Request("double", {"x": np.array([value])})
        answers.append(answer.outputs["y"][0])

    def answer(requests):
        calls.append(len(requests))
        return [Answer({"y": 2 * request.inputs["x"]}, 1) for request in requests]

    run_together(map(wearer, range(3)), answer)

    assert (calls, answers) == ([3], [0, 2, 4])


def test_wearers_that_pause_go_in_step_and_still_share_one_model_call():
    events = []

    def wearer(name, pauses):
        for pause in range(pauses):
            events.append(f"{name}{pause}")
            assert (yield None) is None
        answer = yield Request(name, {})
        events.append(answer)

    def answer(requests):
        events.append(len(requests))
        return [request.model for request in requests]

    run_together([wearer("a", 3), wearer("b", 1)], answer)

    assert events == ["a0", "b0", "a1", "a2", 2, "b", "a"]


def test_messages_commands_and_ticks_reach_the_stage_in_the_order_that_they_came():
    seen = []

    class Listening(Noting):
        def receive(self, state, message):
            yield None
            seen.append(message.header.through_s)
            return ()

        def command(self, state, command):
            seen.append("command")
            return ()

        def tick(self, state, tick):
            seen.append("tick")
            return ()

    driver = Driver(Listening(), header())
    driver.receive("cardiac", STREAMS["cardiac"](header=header(through_s=1)))
    driver.command(STREAMS["commands"](header=header()))
    driver.tick(1, 1.0)
    send(driver, "cardiac", 1, 2)

    assert seen == [1, "command", "tick", 2]


def test_a_state_of_an_unknown_version_is_refused_not_misread():
    class Newer(Noting):
        state_version = 2

    with pytest.raises(ValueError, match="state version 2"):
        Driver.restore(Noting(), Driver(Newer(), header()).snapshot())


def test_arrays_and_messages_survive_the_codec_and_stay_writable():
    class State(msgspec.Struct):
        values: np.ndarray
        last: Header
        count: int

    state = State(np.array([[1, np.nan]], "f4"), header(), np.int64(3))

    copy = codec.decode(codec.encode(state), State)

    np.testing.assert_array_equal(copy.values, state.values, strict=True)
    assert (copy.last, copy.count, copy.values.flags.writeable) == (header(), 3, True)


def test_an_input_that_always_trails_is_taken_back_after_an_outage():
    driver = Driver(Noting(), header())
    send(driver, "motion", 0, 20)
    driver.tick(0, PATIENCE_S)

    for second in range(20, 30):
        send(driver, "motion", second, second + 1)
        send(driver, "cardiac", 0, second - 1)

    assert driver.state.seconds[-1] == (28, True, True)


def test_nobody_waits_for_the_first_step_of_a_slow_stage():
    class Slow(Noting):
        inputs = ("cardiac",)
        output = "motion"
        step_s = 10

    slow = Driver(Slow(), header())
    reader = Driver(Noting(), header())

    send(slow, "cardiac", 0, 1)
    reader.receive("motion", *slow.take_outputs())
    send(reader, "cardiac", 0, 12)

    assert reader.state.seconds[-1] == (9, True, False)
