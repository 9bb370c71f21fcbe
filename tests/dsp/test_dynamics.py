import math
from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from buddyline.dsp.dynamics import billauer_peaks, dynamic_features

# At 2 Hz. Turns: 6 at 1 s, 2 at 2 s, 8 at 2.5 s, 0 at 4.5 s, 4 at 5.5 s, 1 at 6 s.
CURVE = np.array([0, 3, 6, 4, 2, 8, 6, 4, 2, 0, 2, 4, 1, 5], float)


def test_features_equal_the_values_worked_out_on_paper():
    # n = 2. Falls: 4 in 1 s, 8 in 2 s. Rises: 6 in 0.5 s, 4 in 1 s.
    found = dynamic_features(CURVE, rate_hz=2, delta=1)

    steps = 3 * math.sqrt(10) + 8 * math.sqrt(5) + math.sqrt(37) + math.sqrt(17)
    assert found._asdict() == pytest.approx(
        {
            "rate_per_min": 60 / 2.25,
            "amplitude": 5.5,
            "amplitude_on": 5,
            "amplitude_off": 6,
            "curve_length": steps / 13,
            "speed_per_s": 6,
            "speed_on_per_s": 8,
            "speed_off_per_s": 4,
            "turbulence": math.sqrt(11 / 3) / 5.5,
            "mean": 47 / 14,
        }
    )


def test_on_still_means_rising_when_the_window_starts_with_a_minimum():
    found = dynamic_features(-CURVE, rate_hz=2, delta=1)

    assert (found.amplitude_on, found.amplitude_off) == (6, 5)
    assert (found.speed_on_per_s, found.speed_off_per_s) == (4, 8)
    assert found.rate_per_min == 30


def test_a_steady_signal_has_a_level_but_no_rate_or_amplitude():
    assert dynamic_features([70] * 30, rate_hz=1).known() == {"curve_length": 1, "mean": 70}


def test_a_gap_does_not_stretch_a_cycle():
    wave = np.sin(2 * np.pi * np.arange(750) / 100)
    wave[100:230] = np.nan

    assert dynamic_features(wave, rate_hz=25).rate_per_min == pytest.approx(15)


@pytest.mark.parametrize("values", [[], [1], [np.nan] * 30, [1, 2, np.nan] * 10])
def test_too_little_signal_gives_no_features(values):
    assert dynamic_features(values, rate_hz=1).known() == {}


def test_ripples_under_delta_and_the_edges_are_not_peaks():
    maxima, minima = billauer_peaks([np.nan, 9, 0, 5, 4.5, 6, np.nan, 1, 9], delta=1)

    assert (maxima.tolist(), minima.tolist()) == ([5], [2, 7])


@given(st.lists(st.integers(-20, 20), max_size=60), st.integers(0, 10))
def test_peaks_alternate_and_stand_out_by_delta(values, delta):
    maxima, minima = billauer_peaks(values, delta)

    turns = sorted([(index, 1) for index in maxima] + [(index, -1) for index in minima])
    for (left, kind), (right, next_kind) in pairwise(turns):
        assert next_kind == -kind
        assert kind * (values[left] - values[right]) > delta
        assert kind * values[left] == max(kind * value for value in values[left:right])
