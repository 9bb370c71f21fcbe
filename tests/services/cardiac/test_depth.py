import numpy as np
import pytest
from buddyline.services.cardiac.depth import DepthGauge
from hypothesis import given, settings
from hypothesis import strategies as st

ASCENT_S = 150


def follow(depths_m):
    gauge = DepthGauge()
    return [gauge.read(time_s, depth_m) for time_s, depth_m in enumerate(depths_m, 1)]


def ascents(depths_m):
    return np.array([row.get("ascent_m_per_min", 0) for row in follow(depths_m)])


def dive(m_per_min, every_s=1, swell_m=0.0, period_s=8, phase_s=0):
    """Down to 20 m and up again, as a gauge with a resolution of 0.1 m holds it."""
    end_s = ASCENT_S + 20 / m_per_min * 60
    sampled_s = (np.arange(end_s + 20) - phase_s) // every_s * every_s + phase_s
    depths_m = np.interp(sampled_s, [0, 60, ASCENT_S, end_s], [0, 20, 20, 0])
    return (depths_m + swell_m * np.sin(2 * np.pi * sampled_s / period_s)).round(1).tolist()


@pytest.mark.parametrize("every_s", [1, 2, 5, 10])
@pytest.mark.parametrize("m_per_min", [21, 30, 90])
def test_a_fast_ascent_shows_within_20_s_wherever_the_samples_fall(every_s, m_per_min):
    for phase_s in range(0, every_s, 3):
        rates = ascents(dive(m_per_min, every_s, phase_s=phase_s))

        assert ASCENT_S < np.flatnonzero(rates > 18)[0] + 1 <= ASCENT_S + 20
        assert rates.max() <= m_per_min


@settings(max_examples=30, derandomize=True, deadline=None)
@given(st.sampled_from([1, 2, 4, 5, 10]), st.floats(0, 0.5), st.floats(6, 14), st.integers(0, 9))
def test_swell_neither_makes_an_ascent_fast_nor_hides_one(every_s, swell_m, period_s, phase_s):
    gauge = every_s, swell_m, period_s, phase_s

    assert ascents(dive(12, *gauge)).max() <= 18
    assert ascents(dive(30, *gauge))[: ASCENT_S + 20].max() > 18


@pytest.mark.parametrize("every_s", [20, 30, 60])
def test_a_very_slow_gauge_is_not_taken_for_jumps(every_s):
    sampled_s = np.arange(700) // every_s * every_s
    rows = follow(np.interp(sampled_s, [120, 240, 420, 660], [0, 36, 36, 0]).tolist())

    assert 8 < max(row["ascent_m_per_min"] for row in rows) <= 9
    assert 17 < max(row["descent_m_per_min"] for row in rows) <= 24


@pytest.mark.parametrize("wrong_m", [0.0, 17.0, 23.0, 655.3])
def test_one_wrong_sample_is_neither_an_ascent_nor_a_descent(wrong_m):
    depths_m = dive(9)
    depths_m[120] = wrong_m

    rows = follow(depths_m)[100:]

    assert max(max(row["ascent_m_per_min"], row["descent_m_per_min"]) for row in rows) < 18


def test_no_ascent_is_too_fast_to_be_believed():
    assert ascents(dive(300)).max() > 18


def test_a_hop_over_a_rock_is_not_sustained():
    depths_m = dive(9)[:100] + [20 - 0.6 * second for second in range(1, 6)] + [17.0] * 30

    assert ascents(depths_m).max() < 18


def test_seconds_without_a_depth_have_no_rate_and_do_not_hide_an_ascent():
    depths_m = [depth_m if n % 10 == 0 else None for n, depth_m in enumerate(dive(30))]

    assert "ascent_m_per_min" not in follow(depths_m)[ASCENT_S + 15]
    assert 28 < ascents(depths_m).max() <= 30


def test_a_break_in_an_upload_hides_no_ascent_and_older_data_starts_afresh():
    gauge = DepthGauge()
    for time_s in range(1, 31):
        gauge.read(time_s, 10 - time_s % 2 / 10)

    assert gauge.carried(12) is None
    assert gauge.carried(37).read(38, 1.5)["ascent_m_per_min"] > 18


def test_a_dive_outlasts_a_look_around_but_not_a_minute_at_the_surface():
    rows = follow([0.0] * 5 + [5.0] * 20 + [0.3] * 40 + [5.0] * 20 + [0.3] * 60)

    assert [rows[index].get("dive_s") for index in (4, 5, 84, 144)] == [None, 1, 80, None]


def test_no_real_dive_rises_or_sinks_too_fast(data):
    paths = sorted(data("dive-logs").glob("dive[0-9]*.csv"))
    for path in paths:
        times_s, depths_m = np.loadtxt(path, delimiter=",", skiprows=1, usecols=(0, 1)).T
        held = np.searchsorted(times_s, np.arange(times_s[0], times_s[-1]), "right") - 1
        rows = follow(depths_m[held].tolist())

        assert max(row["ascent_m_per_min"] for row in rows) < 15, path.name
        assert max(row["descent_m_per_min"] for row in rows) < 25, path.name
    assert len(paths) == 14
