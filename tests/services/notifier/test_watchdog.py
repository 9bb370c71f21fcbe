import pytest
from buddyline.services.notifier.watchdog import Watchdog

from buddyline.v1.risk_pb2 import Status

S = 1_000_000


def hear(watchdog, second, partition=0, wearer_id="_platform", behind_s=0, presence="live"):
    status = Status(presence=presence, updated_us=(second - behind_s) * S)
    watchdog.hear(partition, wearer_id, status, second * S)
    return watchdog.check(second * S)


def test_monitoring_down_is_raised_after_15_s_of_silence_escalates_and_clears():
    watchdog = Watchdog(0)
    hear(watchdog, 1)
    changes = {second: watchdog.check(second * S) for second in range(2, 100)}
    changes[100] = hear(watchdog, 100)

    assert {second: change.state for second, change in changes.items() if change} == {
        16: "raised",
        76: "escalated",
        100: "cleared",
    }


def test_a_risk_service_that_never_starts_is_noticed():
    watchdog = Watchdog(1000 * S)
    assert hear(watchdog, 1059, behind_s=500) is None
    assert watchdog.check(1060 * S).condition == "monitoring_down"


@pytest.mark.parametrize(("presence", "is_down"), [("live", True), ("ended", False)])
def test_one_silent_partition_is_enough_if_somebody_in_it_is_on_watch(presence, is_down):
    watchdog = Watchdog(0)
    hear(watchdog, 1, partition=3, wearer_id="ann", presence=presence)

    assert (hear(watchdog, 20) is not None) == is_down


def test_statuses_that_come_but_are_far_behind_do_not_count():
    assert hear(Watchdog(0), 100, behind_s=20).state == "raised"
