import runpy
from itertools import groupby, pairwise
from pathlib import Path

import numpy as np
from buddyline.services.affect.advice import Adviser
from hypothesis import given
from hypothesis import strategies as st

ESTIMATE = st.none() | st.floats(0, 1)
SPELLS = st.lists(st.tuples(ESTIMATE, ESTIMATE, st.integers(1, 12)), max_size=12)
EXAMPLE = Path(__file__).parents[3] / "examples" / "adaptive_robot.py"


def advise(estimates):
    adviser = Adviser()
    return [adviser.add(stress, workload) for stress, workload in estimates]


def runs(advice):
    return [name for name, _ in groupby(advice)]


def test_advice_follows_the_greater_of_stress_and_workload_one_step_at_a_time():
    advice = advise([(0.1, 0.1)] * 12 + [(0.1, 0.9)] * 12 + [(0.1, 0.1)] * 24)

    assert runs(advice) == ["hold", "give_more", "hold", "ease_off", "hold", "give_more"]


def test_noise_around_a_threshold_does_not_make_it_flicker():
    noisy = np.random.default_rng(0).uniform(0.45, 0.85, 200)

    assert runs(advise([(value, 0.2) for value in noisy])) == ["hold", "ease_off"]


def test_ease_off_outlasts_a_short_loss_of_signal_but_not_five_minutes():
    advice = advise([(0.9, 0.9)] * 10 + [(None, None)] * 31)

    assert (advice[-3], advice[-1]) == ("ease_off", "hold")


@given(SPELLS)
def test_more_is_given_only_while_both_are_known_and_easing_lasts_a_minute(spells):
    estimates = [(stress, workload) for stress, workload, count in spells for _ in range(count)]

    advice = advise(estimates)

    assert all(
        None not in pair for pair, a in zip(estimates, advice, strict=True) if a == "give_more"
    )
    assert all({*pair} != {"ease_off", "give_more"} for pair in pairwise(advice))
    ended = [(name, len(list(run))) for name, run in groupby(advice)][:-1]
    assert all(length >= 6 for name, length in ended if name == "ease_off")


def test_the_example_robot_slows_for_a_stressed_worker_and_stops_for_an_arrest():
    example = runpy.run_path(EXAMPLE)
    robot = example["Robot"]()
    speeds = {}
    for row, stop, seconds in example["simulated_turns"]():
        robot.follow(row, stop, seconds)
        speeds[row and row["time_s"]] = robot.speed

    assert (speeds[290], speeds[450], speeds[900]) == (1.0, 0.4, 1.0)
    assert (stop, speeds[920], robot.speed) == ("asystole", 0, 0)


def test_the_example_robot_stops_when_advice_does():
    robot = runpy.run_path(EXAMPLE)["Robot"]()
    robot.follow(None)

    assert robot.speed == 0
