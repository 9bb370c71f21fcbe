import numpy as np
import pytest
from rigs.motion_signals import fall, motion_tables, steps, still, tilted, times, values

COUNTDOWNS = ("still_after_fall_s", "still_after_gap_s", "still_after_slump_s")
GAP = np.full((50, 3), np.nan)


def countdowns(parts, profile="worker"):
    last = motion_tables(np.vstack(parts), profile)["motion"][-3]
    return [column for column in COUNTDOWNS if last.get(column, 0) >= 10]


def tipping(seconds, from_deg=0, to_deg=90):
    return tilted(np.linspace(from_deg, to_deg, len(times(seconds))))


def finning(seconds):
    """Prone, with a surge towards the head at each kick."""
    return still(seconds, 90) + np.outer(np.sin(2 * np.pi * 0.9 * times(seconds)), [0.1, 0, 0.35])


@pytest.mark.parametrize("profile", ["worker", "seafarer", "patient"])
def test_a_faint_without_an_impact_starts_the_countdown(profile):
    parts = [steps(15), still(5), tipping(1.5), still(20, 90)]

    assert countdowns(parts, profile) == ["still_after_slump_s"]


@pytest.mark.parametrize("profile", ["worker", "seafarer", "patient", "sleeper"])
def test_going_to_bed_does_not(profile):
    sitting_down = tilted(35 * np.sin(np.pi * times(2) / 2), 1 + 0.2 * np.sin(9 * times(2)))
    parts = [steps(15), still(5), sitting_down, tipping(3.5, 0, -90), still(20, -90)]

    assert countdowns(parts, profile) == []


def test_somebody_who_sinks_down_and_then_moves_is_left_alone():
    stirring = tilted(90 + 20 * np.sin(12 * times(2)))

    assert countdowns([steps(15), tipping(1.5), still(10, 90), stirring, still(20, 90)]) == []


@pytest.mark.parametrize("profile", ["worker", "diver"])
def test_a_fall_in_a_lost_second_starts_the_countdown(profile):
    assert countdowns([steps(15), GAP, still(20, 90)], profile) == ["still_after_gap_s"]


@pytest.mark.parametrize("walked_s", [0, 15])
@pytest.mark.parametrize(
    "rising",
    [tipping(1, 90, 0), GAP, np.vstack([tipping(0.5, 90, 0), 2.8 * still(0.2)])],
    ids=["smoothly", "in a gap", "with a jolt"],
)
def test_a_diver_who_fins_at_the_surface_and_stands_up_is_upright(walked_s, rising):
    samples = np.vstack([steps(walked_s), finning(30), rising, still(20)])

    tables = motion_tables(samples, "diver")

    rows = tables["motion"]
    assert set(values(rows, "reason", walked_s + 10, walked_s + 28)) == {"in_water"}
    assert rows[-3]["posture"] == "upright"
    assert rows[-3].keys().isdisjoint(COUNTDOWNS)
    assert "fall" not in [event["kind"] for event in tables["motion_events"]]


def test_a_diver_who_falls_on_deck_after_a_swim_is_down():
    parts = [steps(15), finning(20), tipping(1, 90, 0), still(6), fall(), still(20, 90)]

    assert countdowns(parts, "diver") == ["still_after_fall_s"]


def test_a_rhythm_without_a_bounce_does_not_teach_which_way_is_up():
    parts = [steps(15), tipping(4), finning(30), tipping(2, 90, 0), still(10)]

    assert motion_tables(np.vstack(parts))["motion"][-3]["tilt_deg"] < 10
