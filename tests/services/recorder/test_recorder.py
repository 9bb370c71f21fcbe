from types import SimpleNamespace

import pytest
from buddyline.services.recorder.recorder import ENDED_QUIET_S, RETRY_S, Recorder
from rigs.histories import cardiac

from buddyline.store.history import History
from buddyline.v1.commands_pb2 import Command
from buddyline.v1.frames_pb2 import KIND_ECG
from buddyline.v1.signals_pb2 import QUALITY_GOOD, QUALITY_LEAD_OFF, Signals

SEAL_S = 1000


@pytest.fixture
def history(tmp_path):
    return History(tmp_path)


@pytest.fixture
def recorder(history):
    return Recorder(history, SEAL_S)


def take(recorder, entries, now_s=0, wearer_id="anna"):
    key = wearer_id and wearer_id.encode()
    recorder.take([(s, [SimpleNamespace(key=key, value=value)]) for s, value in entries], now_s)


def work(recorder, now_s):
    while recorder.work(now_s):
        pass


def signals(quality=QUALITY_GOOD, *, ended=False):
    message = Signals(start_s=4)
    message.header.watch_ended = ended
    message.signals.add(kind=KIND_ECG, samples=bytes(80_000), quality=bytes([quality]))
    return "signals", message.SerializeToString()


def test_a_running_fleet_is_sealed_once_a_period_and_not_all_at_once(recorder, history):
    sealed_at = {f"w{number}": [] for number in range(6)}
    for now_s in range(0, SEAL_S + 1, 50):
        for wearer_id in sealed_at:
            take(recorder, [cardiac(now_s)], now_s, wearer_id)
        work(recorder, now_s)
        for wearer_id, times_s in sealed_at.items():
            times_s += [] if history.has_spool(wearer_id) else [now_s]

    assert all(len(times_s) == 1 for times_s in sealed_at.values())
    assert len({times_s[0] for times_s in sealed_at.values()}) > 3


def test_a_watch_is_sealed_soon_after_its_end_but_not_in_a_short_pause(recorder, history):
    take(recorder, [signals(), cardiac(1)])
    work(recorder, 10)
    assert history.has_spool("anna")

    take(recorder, [signals(ended=True)], 10)
    work(recorder, 10 + ENDED_QUIET_S)

    assert not history.has_spool("anna")
    assert len(history.open("anna").table("cardiac")) == 1


def test_a_new_recorder_seals_what_a_killed_one_left(recorder, history, tmp_path):
    take(recorder, [cardiac(1)])

    work(Recorder(History(tmp_path), SEAL_S), 0)

    assert list(history.folder("anna").glob("cardiac/*/*.parquet"))


def test_of_the_signals_only_their_faults_are_kept(recorder, history):
    take(recorder, [signals(), signals(QUALITY_LEAD_OFF)])

    (fault,) = history.open("anna").table("signal_faults").to_pylist()

    assert (fault["time_s"], fault["kind"], fault["quality"]) == (5, "ecg", "lead_off")
    assert next(history.folder("anna").glob("*.spool")).stat().st_size < 100


def test_bad_messages_cost_no_good_ones(recorder, history):
    bad = [(stream, b"\xff\xff") for stream in ("cardiac", "signals", "commands")]
    take(recorder, [cardiac(1), *bad, ("status", None), cardiac(2)])
    take(recorder, [cardiac(1)], wearer_id="x" * 1000)
    take(recorder, [cardiac(1)], wearer_id=None)

    work(recorder, SEAL_S)

    assert not history.has_spool("anna")
    assert len(history.open("anna").table("cardiac")) == 2


def test_one_wearers_damaged_file_holds_up_nobody_else_and_is_tried_again(recorder, history):
    history.add("anna", [cardiac(1)])
    damaged = next(history.folder("anna").glob("cardiac/*/*.parquet"))
    damaged.write_bytes(b"rot")
    for wearer_id in ("anna", "ben"):
        take(recorder, [cardiac(2)], wearer_id=wearer_id)

    work(recorder, SEAL_S)
    assert (history.has_spool("anna"), history.has_spool("ben")) == (True, False)
    next(damaged.parent.iterdir()).unlink()
    work(recorder, SEAL_S + RETRY_S)

    assert not history.has_spool("anna")


def test_an_erase_command_removes_the_wearer_and_what_is_still_on_its_way(recorder, history):
    erase = "commands", Command(action=Command.ACTION_ERASE).SerializeToString()
    take(recorder, [cardiac(1)])

    take(recorder, [cardiac(2), erase, cardiac(3)])
    work(recorder, SEAL_S)

    assert history.wearers() == []
