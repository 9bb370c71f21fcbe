import numpy as np
import pytest
from buddyline.services.console.analysis import SPECTRUM_POINTS, analyse
from scipy import signal

RATE_HZ = 200.0
TIMES_S = np.arange(6000) / RATE_HZ


def tone(hz, height=1.0):
    return height * np.sin(2 * np.pi * hz * TIMES_S)


@pytest.mark.parametrize(
    ("kind", "low_hz", "high_hz", "kept"),
    [
        ("low_pass", None, 3, tone(1, 3)),
        ("high_pass", 25, None, tone(50, 4)),
        ("band_pass", 4, 25, tone(10)),
        ("notch", 50, None, tone(1, 3) + tone(10)),
    ],
)
def test_a_filter_keeps_its_own_band_and_shifts_nothing(kind, low_hz, high_hz, kept):
    found = analyse(tone(1, 3) + tone(10) + tone(50, 4), RATE_HZ, kind, low_hz, high_hz)

    assert found.sd == pytest.approx(kept.std(), rel=0.01)
    assert found.high[100:-100] == pytest.approx(kept.reshape(-1, 5).max(1)[100:-100], abs=0.03)


def test_the_spectrum_is_welchs():
    values = np.sin(2 * np.pi * 0.06 * np.arange(6144)) + np.random.default_rng(0).normal(
        5, 1, 6144
    )

    found = analyse(values, 1, "none", None, None)

    _, wanted = signal.welch(values, 1, nperseg=2048)
    assert found.peak_hz == pytest.approx(0.06, abs=1e-4)
    assert found.power[2:-1] == pytest.approx(wanted[3:-1], rel=0.1)


@pytest.mark.parametrize("length_s", [20, 90, 900])
@pytest.mark.parametrize("rate_hz", [25, 250, 1000])
def test_drifting_breathing_peaks_at_its_rate_whatever_the_sampling(rate_hz, length_s):
    times_s = np.arange(length_s * rate_hz) / rate_hz
    values = np.sin(2 * np.pi * 12.7 / 60 * times_s) + times_s / 50

    found = analyse(values, rate_hz, "none", None, None)

    assert found.peak_hz * 60 == pytest.approx(12.7, abs=0.3)
    assert len(found.power) == len(found.frequencies_hz) <= SPECTRUM_POINTS


def test_a_nights_trend_shows_a_cycle_of_half_an_hour():
    values = np.sin(2 * np.pi * np.arange(8 * 3600) / 1800)

    assert 1 / analyse(values, 1, "none", None, None).peak_hz == pytest.approx(1800, rel=0.02)


def test_less_than_one_cycle_has_no_peak():
    noise = np.random.default_rng(0).normal(0, 0.05, len(TIMES_S))

    assert analyse(tone(0.02) + noise, RATE_HZ, "none", None, None).peak_hz is None


def test_a_gap_is_counted_and_makes_up_no_values():
    values = 100 + tone(2)
    values[1000:3000] = np.nan

    found = analyse(values, RATE_HZ, "low_pass", None, 20)

    assert (found.missing, sum(found.counts), found.low.count(None)) == (2000, 4000, 400)
    assert sum(found.power) * found.frequencies_hz[0] == pytest.approx(0.5, rel=0.05)


@pytest.mark.parametrize("kind", ["none", "low_pass", "median", "derivative"])
def test_a_flat_signal_has_no_peak(kind):
    assert analyse(np.full(500, 33.1, np.float32), 1, kind, None, 0.1).peak_hz is None
