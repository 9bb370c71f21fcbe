import numpy as np
import pytest
from buddyline.services.motion.training import augment
from rigs.motion_signals import (
    acceleration,
    fall,
    motion_tables,
    no_answer,
    steps,
    still,
    tilted,
    times,
    values,
)

from buddyline.evaluation.motion_sets import load_umafall


def falls_in(tables):
    return [event["time_s"] for event in tables["motion_events"] if event["kind"] == "fall"]


@pytest.mark.parametrize("rate_hz", [20, 50, 200])
def test_a_fall_is_found_once_by_any_sensor(rate_hz):
    mount = augment.any_rotation(np.random.default_rng(rate_hz))
    samples = augment.resampled(np.vstack([steps(10), fall(), still(10, 90)]) @ mount, 50, rate_hz)

    tables = motion_tables([acceleration(samples.clip(-2, 2), rate_hz=rate_hz)], answer=no_answer)

    assert falls_in(tables) == [pytest.approx(10.55, abs=0.3)]


def test_stillness_after_a_fall_is_timed_until_the_wearer_is_up():
    rise = tilted(90 - times(3) * 30)

    rows = motion_tables(np.vstack([steps(10), fall(), still(30, 90), rise, steps(12)]))["motion"]

    assert rows[34]["posture"] == "lying"
    assert rows[34]["since_fall_s"] == 24
    assert rows[34]["still_after_fall_s"] == pytest.approx(24, abs=1)
    assert "since_fall_s" not in rows[-1]


def test_a_gap_does_not_end_a_fall():
    gap = np.full((500, 3), np.nan)

    rows = motion_tables(np.vstack([steps(10), fall(), still(5, 90), gap, still(5, 90)]))["motion"]

    assert None not in values(rows, "since_fall_s", 12)
    assert not rows[20]["falls_watched"]


def test_a_rolling_deck_does_not_end_stillness_after_a_fall():
    rolling = tilted(90 + 15 * np.sin(2 * np.pi * times(30) / 6))

    rows = motion_tables(np.vstack([steps(10), fall(), rolling]), "seafarer")["motion"]

    assert min(rows[37]["still_after_fall_s"], rows[37]["still_s"]) >= 24


def test_lying_down_is_no_fall():
    assert not falls_in(motion_tables(np.vstack([steps(10), tilted(times(2) * 45), still(8, 90)])))


@pytest.mark.parametrize("seconds", np.arange(10, 10.5, 0.1))
def test_a_signal_that_ends_in_mid_jump_is_no_fall(seconds):
    assert not falls_in(motion_tables(steps(seconds, 130, 1.6), answer=no_answer))


def test_acted_falls_are_told_from_daily_movements(data):
    trials = [trial for trial in load_umafall(data("umafall")) if trial.person == "14"]

    found = {trial.name: len(falls_in(motion_tables(trial.first_sensor))) for trial in trials}

    assert found == {trial.name: trial.stretches[0].label == "fall" for trial in trials}


def test_a_fall_has_the_size_of_its_hardest_impact():
    samples = np.vstack([steps(10), fall(), still(10, 90)])
    first = np.linalg.norm(samples, axis=1).argmax()
    samples[first + 25 : first + 31] *= 8  # The trunk lands half a second after the knees.

    events = motion_tables(samples, answer=no_answer)["motion_events"]

    assert [event["impact_g"] for event in events] == [pytest.approx(8, abs=1.5)]
