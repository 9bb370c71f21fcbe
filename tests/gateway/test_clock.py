import pytest
from buddyline.gateway.clock import Clock
from hypothesis import given
from hypothesis import strategies as st

S = 1_000_000
NOW_US = 1_900_000_000 * S


def shared_anchors():
    stored = {}

    def sync(proposed):
        stored.update(proposed | stored)
        return dict(stored)

    return sync


def place(clock, device_times_us, first=0):
    """Each 1 s frame arrives 50 ms after its end. Gives each one's error, and the faults."""
    placed = [
        clock.place(n, device_us, S, NOW_US + (n + 1) * S + 50_000)
        for n, device_us in enumerate(device_times_us, first)
    ]
    errors_s = [(start_us - NOW_US) / S - n for n, (start_us, _) in enumerate(placed, first)]
    return errors_s, [fault for _, fault in placed if fault]


def test_a_right_clock_is_believed():
    assert place(Clock(shared_anchors()), [NOW_US + n * S for n in range(100)]) == ([0] * 100, [])


@pytest.mark.parametrize(
    ("start_us", "fault"),
    [(0, "unset"), (NOW_US - 3 * 365 * 86400 * S, "wrong"), (NOW_US + 3600 * S, "wrong")],
)
def test_a_clock_that_is_far_off_is_flagged_and_anchored_to_arrival(start_us, fault):
    errors_s, faults = place(Clock(shared_anchors()), [start_us + n * S for n in range(10)])

    assert faults == [fault]
    assert errors_s == pytest.approx([0.05] * 10)


def test_live_frames_an_hour_behind_soon_stop_counting_as_stored_ones():
    errors_s, faults = place(Clock(shared_anchors()), [NOW_US + (n - 3600) * S for n in range(10)])

    assert faults == ["wrong"]
    assert errors_s[7:] == pytest.approx([0.05] * 3)


def test_stored_frames_keep_their_own_times():
    clock = Clock(shared_anchors())
    stored_us = [NOW_US + (n - 3600) * S for n in range(600)]

    placed = [
        clock.place(n, time_us, S, NOW_US + n * S // 10) for n, time_us in enumerate(stored_us)
    ]

    assert placed == [(time_us, "") for time_us in stored_us]


@pytest.mark.parametrize("step_s", [-20, 20, -86400, 86400])
def test_a_jump_is_recorded_and_invents_no_pause(step_s):
    times_us = [NOW_US + (n + step_s * (n >= 10)) * S for n in range(20)]

    assert place(Clock(shared_anchors()), times_us) == ([0] * 20, ["jump"])


@pytest.mark.parametrize("ppm", [-300, 300])
def test_drift_is_followed_in_small_steps(ppm):
    times_us = [NOW_US + n * (S + ppm) for n in range(4 * 3600)]

    errors_s, faults = place(Clock(shared_anchors()), times_us)

    assert faults == []
    assert max(map(abs, errors_s)) < 0.4


@given(st.lists(st.sampled_from([0, 0, 0, -20, 20, 500]), min_size=1, max_size=20), st.data())
def test_another_gateway_gives_a_resent_frame_the_same_time(steps_s, data):
    sync = shared_anchors()
    times_us = [(n + sum(steps_s[:n])) * S for n in range(len(steps_s))]
    errors_s, _ = place(Clock(sync), times_us)
    n = data.draw(st.integers(0, len(steps_s) - 1))

    start_us, _ = Clock(sync).place(n, times_us[n], S, NOW_US + 900 * S)

    assert (start_us - NOW_US) / S - n == errors_s[n]


def test_a_clock_an_hour_behind_is_found_when_frames_come_in_batches():
    clock = Clock(shared_anchors())

    for n in range(100):
        start_us, _ = clock.place(n, NOW_US + (n - 3600) * S, S, NOW_US + (n // 5 + 1) * 5 * S)

    assert start_us == NOW_US + 99 * S


@pytest.mark.parametrize("delay_s", [12, 40])
def test_a_slow_network_leaves_no_lasting_error(delay_s):
    clock = Clock(shared_anchors())
    arrived_us = 0

    for n in range(120):
        arrived_us = max(arrived_us, NOW_US + (n + 1 + delay_s * (10 <= n < 30)) * S)
        start_us, _ = clock.place(n, NOW_US + n * S, S, arrived_us)

    assert start_us == NOW_US + 119 * S


def test_frames_from_before_a_long_power_cut_keep_their_time():
    clock = Clock(shared_anchors())
    clock.place(0, 0, S, NOW_US + S)

    placed = [
        clock.place(n, n * S, S, NOW_US + (3601 + n) * S, running=False) for n in range(1, 60)
    ]

    assert placed == [(NOW_US + n * S, "") for n in range(1, 60)]


@pytest.mark.parametrize("skew_s", [-20, -6, -4, 4, 5, 20])
def test_a_clock_a_few_seconds_off_is_a_fault_and_is_corrected(skew_s):
    errors_s, faults = place(
        Clock(shared_anchors()), [NOW_US + (n + skew_s) * S for n in range(10)]
    )

    assert faults == ["wrong"]
    assert errors_s[6:] == pytest.approx([0.05] * 4)
