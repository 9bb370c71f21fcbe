import numpy as np
import pytest
from buddyline.services.anomaly.hot_sax import find_discord
from buddyline.services.anomaly.period import find_period
from buddyline.services.anomaly.sax import NO_WORD, sliding_words, spell
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.lib.stride_tricks import sliding_window_view


def test_a_word_names_the_quartile_of_each_quarter_of_its_window():
    # Mean 10, standard deviation 3.6: the quarters' z-scores are -1.4, 0.3, 1.4 and -0.3.
    words, means, deviations = sliding_words(np.float32([5, 5, 11, 11, 15, 15, 9, 9]), 8)

    assert spell(words[0]) == "acdb"
    assert (means[0], deviations[0]) == pytest.approx((10, 13**0.5))


def test_windows_that_touch_a_gap_have_no_word():
    series = np.arange(12, dtype=np.float32)
    series[5] = np.nan

    assert np.flatnonzero(sliding_words(series, 4)[0] == NO_WORD).tolist() == [2, 3, 4, 5]


@settings(max_examples=200)
@given(
    seed=st.integers(0, 10_000),
    window=st.sampled_from([4, 8, 16]),
    first=st.integers(0, 100),
    lag=st.integers(4, 130),
    gaps=st.lists(st.integers(0, 119), max_size=4),
    normalised=st.booleans(),
)
def test_hot_sax_agrees_with_brute_force(seed, window, first, lag, gaps, normalised):
    noise = np.random.default_rng(seed).normal(size=120)
    series = np.float32(np.sin(np.arange(120) / 2) + 0.2 * noise if seed % 2 else noise.cumsum())
    series[gaps] = np.nan
    windows = sliding_window_view(series.astype(float), window)
    words, offsets, deviations = sliding_words(series, window)
    gains = 1 / np.maximum(deviations, 1e-9) if normalised else np.ones_like(offsets)
    windows = windows - windows.mean(axis=1, keepdims=True)
    if normalised:
        windows = windows / windows.std(axis=1, keepdims=True)
    nearest = {}
    for start in range(max(first, lag), len(windows)):
        distances = np.sqrt(((windows[: start - lag + 1] - windows[start]) ** 2).mean(axis=1))
        if np.isfinite(distances).any():
            nearest[start] = np.nanmin(distances)

    start, distance = find_discord(series, words, offsets, gains, window, first, lag)

    if nearest:
        assert distance == pytest.approx(max(nearest.values()), abs=1e-4)
        assert distance == pytest.approx(nearest[start], abs=1e-4)
    else:
        assert start == -1


@pytest.mark.parametrize("period", [12, 97, 400])
def test_the_period_is_found_through_drift_noise_and_a_gap(period):
    rng = np.random.default_rng(0)
    index = np.arange(4000)
    series = np.float32(
        np.sin(np.pi * index / period) ** 8 + index / 4000 + rng.normal(0, 0.05, 4000)
    )
    series[500:700] = np.nan

    assert find_period(series, 8, 1000) == pytest.approx(period, rel=0.03)


@pytest.mark.parametrize("series", [np.ones(999), np.arange(999), np.full(999, np.nan)])
def test_a_signal_that_never_repeats_has_no_period(series):
    assert find_period(np.float32(series), 8, 100) is None
