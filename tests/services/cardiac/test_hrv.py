import math
import re

import numpy as np
import pytest
from buddyline.services.cardiac.hrv import HrvState, add_interval, measure_hrv
from hypothesis import given
from hypothesis import strategies as st

from buddyline.dsp.interval_complexity import (
    LONG_BOXES,
    SHORT_BOXES,
    dfa_alpha,
    fluctuations,
    sample_entropy,
)
from buddyline.dsp.interval_spectrum import band_powers, wavelet_lf_hf
from buddyline.dsp.interval_statistics import BIN_MS, beat_to_beat, geometry, spread
from buddyline.offline import analyze_tables
from buddyline.readers.recording import Recording, Track
from buddyline.v1.cardiac_pb2 import Hrv
from buddyline.v1.frames_pb2 import KIND_BEAT_INTERVAL


@pytest.fixture(scope="module")
def hour_ms(data):
    return np.load(data("hrv-reference") / "pyhrv/SampleNNISeriesLong.npy").astype(float)


def ends(intervals_ms):
    return np.cumsum(intervals_ms) / 1000


def swaying(seconds, lf_ms=40, hf_ms=20, mean_ms=800):
    intervals_ms = []
    time_s = 0.0
    while time_s < seconds:
        low, high = np.sin(2 * np.pi * np.array([0.1, 0.25]) * time_s)
        intervals_ms.append(mean_ms + lf_ms * low + hf_ms * high)
        time_s += intervals_ms[-1] / 1000
    return np.array(intervals_ms)


def measured(intervals_ms, time_s=300):
    state = HrvState()
    for end_s, interval_ms in zip(ends(intervals_ms), intervals_ms, strict=True):
        add_interval(state, end_s, interval_ms)
    return measure_hrv(state, time_s)


def hrv_table(*runs):
    """The table for runs of (start in seconds, intervals in ms)."""
    tracks = [Track(KIND_BEAT_INTERVAL, np.array(ms, float), start_s=at_s) for at_s, ms in runs]
    return analyze_tables(Recording(tracks), services=["cardiac"])["hrv"]


def test_the_time_and_geometric_measures_are_pyhrvs(hour_ms):
    found = beat_to_beat(ends(hour_ms), hour_ms) | spread(hour_ms) | geometry(hour_ms)
    # pyHRV's own SDSD is of absolute differences; this one follows the usual definition.
    wanted = {"sdnn_ms": 85.357, "rmssd_ms": 60.523, "sdsd_ms": 60.530, "nn50": 1338}
    wanted |= {"pnn50_percent": 28.571, "triangular_index": 11.509, "cvrr_percent": 11.108}

    assert {name: found[name] for name in wanted} == pytest.approx(wanted, abs=1e-3)


def test_band_powers_are_near_pyhrvs(hour_ms):
    powers = band_powers(ends(hour_ms), hour_ms)

    assert (powers.lf_ms2, powers.hf_ms2) == pytest.approx((2942.5, 1648.1), rel=0.12)


@pytest.mark.parametrize(("file", "tolerance"), [("r02", 0.2), ("r2", 2.0)])
def test_sample_entropy_is_physionets(data, file, tolerance):
    folder = data("hrv-reference") / "gpl-physionet-sampen"
    wanted = re.findall(r"= (\S+)", (folder / f"sampen_expected_m5_{file}.txt").read_text())
    series = np.loadtxt(folder / "test.10000")

    found = [sample_entropy(series, length, tolerance) for length in (1, 2, 3)]

    assert found == pytest.approx(list(map(float, wanted[1:4])), abs=1e-3)


def test_fluctuations_are_physionets(data):
    folder = data("hrv-reference") / "gpl-physionet-dfa"
    log_boxes, wanted = np.loadtxt(folder / "dfa.out").T
    boxes = np.round(10**log_boxes).astype(np.int64)

    found = fluctuations(np.loadtxt(folder / "rr-intervals"), boxes)

    np.testing.assert_allclose(np.log10(found), wanted, atol=1e-4)


def test_five_minutes_give_neurokits_measures(hour_ms):
    import neurokit2

    intervals_ms = hour_ms[:380]
    series = {"RRI": intervals_ms, "RRI_Time": ends(intervals_ms)}
    time = neurokit2.hrv_time(series).iloc[0]
    found = beat_to_beat(ends(intervals_ms), intervals_ms) | spread(intervals_ms)
    tolerance = 0.2 * found["sdnn_ms"]

    for name in ("RMSSD", "SDNN", "SDSD"):
        assert found[f"{name.lower()}_ms"] == pytest.approx(time[f"HRV_{name}"])
    assert found["cvrr_percent"] == pytest.approx(100 * time["HRV_CVNN"])
    assert found["pnn50_percent"] == pytest.approx(time["HRV_pNN50"], rel=0.005)
    assert sample_entropy(intervals_ms, 2, tolerance) == pytest.approx(
        neurokit2.entropy_sample(intervals_ms, dimension=2, tolerance=tolerance)[0]
    )
    for boxes in (SHORT_BOXES, LONG_BOXES):
        wanted = neurokit2.fractal_dfa(intervals_ms, scale=boxes, overlap=False)[0]
        assert dfa_alpha(intervals_ms, boxes) == pytest.approx(wanted, abs=0.01)


def test_an_hour_gives_nearly_neurokits_ratio_of_bands(hour_ms):
    import neurokit2

    series = {"RRI": hour_ms, "RRI_Time": ends(hour_ms)}
    wanted = neurokit2.hrv_frequency(series, interpolation_rate=4)["HRV_LFHF"][0]

    assert band_powers(ends(hour_ms), hour_ms).lf_hf == pytest.approx(wanted, rel=0.1)


def test_the_poincare_axes_share_out_the_variance(hour_ms):
    found = beat_to_beat(ends(hour_ms), hour_ms)

    assert found["sd1_ms"] == pytest.approx(60.530 / math.sqrt(2), abs=1e-3)
    assert math.hypot(found["sd1_ms"], found["sd2_ms"]) == pytest.approx(85.357 * 2**0.5, rel=1e-3)


def test_tinn_is_the_base_of_a_triangular_histogram():
    counts = [*range(3, 31, 3), *range(28, 0, -2)]  # The feet lie 10 and 15 bins from the mode.
    intervals_ms = np.repeat((100.5 + np.arange(len(counts))) * BIN_MS, counts)

    assert geometry(intervals_ms)["tinn_ms"] == 25 * BIN_MS


def test_a_sine_has_half_its_squared_height_as_power_in_its_band():
    row = measured(swaying(300, lf_ms=40, hf_ms=20))

    assert (row["lf_ms2"], row["hf_ms2"], row["lf_hf"]) == pytest.approx((800, 200, 4), rel=0.05)
    assert row["vlf_ms2"] < 5
    assert row["wavelet_lf_hf"] == pytest.approx(4, rel=0.1)
    assert row["corrected_share"] == 0


def test_a_steady_heart_has_no_ratio_of_bands():
    intervals_ms = np.full(300, 1000.0)

    assert math.isnan(band_powers(ends(intervals_ms), intervals_ms).lf_hf)
    assert math.isnan(wavelet_lf_hf(ends(intervals_ms), intervals_ms))


def test_each_measure_waits_for_its_window():
    rows = hrv_table((0, swaying(605)))
    first_s = {name: row["time_s"] for row in reversed(rows) for name in row}

    wanted_s = {"rmssd_ms": 30, "sdnn_ms": 60, "hf_ms2": 60, "dfa_alpha1": 90, "lf_hf": 120}
    wanted_s |= {"sample_entropy": 180, "vlf_ms2": 270, "tinn_ms": 270, "sdann_ms": 600}
    assert {name: first_s[name] for name in wanted_s} == wanted_s
    assert set(Hrv.DESCRIPTOR.fields_by_name) - set(first_s) <= {"reason"}


def test_sdann_is_the_spread_of_five_minute_means():
    rows = hrv_table((0, [600] * 500 + [750] * 400 + [1000] * 305))

    assert rows[-1]["sdann_ms"] == pytest.approx(np.std([600, 750, 1000], ddof=1), rel=0.005)


def test_only_adjacent_beats_are_compared_across_a_gap():
    row = hrv_table((0, [600] * 150), (210, [1000] * 92))[-1]

    assert row["time_s"] == 300
    assert row["rmssd_ms"] == pytest.approx(0, abs=1e-3)
    assert row["coverage"] == pytest.approx(0.6, abs=0.02)
    assert "lf_hf" not in row


@pytest.mark.parametrize(
    "spoil",
    [
        lambda a, b: [0.7 * a, 0.3 * a + b],
        lambda a, b: [a + b],
        lambda a, b: [0.4 * a, 0.6 * a, b],
        lambda a, b: [15, a - 15, b],
    ],
    ids=["premature", "missed", "extra", "impossible"],
)
def test_a_wrong_beat_is_removed_and_counted(spoil):
    clean = swaying(300)
    spoilt = list(clean)
    for at in (300, 200, 100):
        spoilt[at : at + 2] = spoil(*clean[at : at + 2])

    row = measured(spoilt)
    wanted = measured(clean)

    for name in ("rmssd_ms", "sdnn_ms", "lf_ms2", "hf_ms2"):
        assert row[name] == pytest.approx(wanted[name], rel=0.05)
    assert 3 / 380 < row["corrected_share"] < 10 / 370


def test_deep_breathing_is_not_taken_for_ectopy():
    assert measured(swaying(300, lf_ms=150, hf_ms=60, mean_ms=1000))["corrected_share"] == 0


def test_bigeminy_gives_no_measures():
    row = measured([550, 1050] * 190)

    assert row["reason"] == "irregular"
    assert "rmssd_ms" not in row


def test_measures_end_a_minute_after_the_beats():
    assert "rmssd_ms" in measured(swaying(200), 240)
    assert measured(swaying(200), 270)["reason"] == "too_few_beats"


@given(st.lists(st.floats(1, 4000) | st.floats(700, 800), max_size=120), st.integers(1, 5))
def test_any_intervals_give_finite_measures_or_a_reason(intervals_ms, repeats):
    row = measured(np.array(intervals_ms * repeats), 120)

    assert ("reason" in row) != ("rmssd_ms" in row)
    assert all(math.isfinite(value) for name, value in row.items() if name != "reason")
