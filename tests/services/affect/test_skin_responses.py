"""The tables `eda` and `skin_responses`, and their columns of the summary."""

import numpy as np
import pytest
from rigs.affect_people import eda, run

from buddyline import Recording, Track
from buddyline.offline.summary import Summary
from buddyline.readers.recording import NamedSegment
from buddyline.v1.frames_pb2 import KIND_EDA

ONSETS_S = [14.0, 28.6, 49.0, 71.0]
RISE_S = 1.13
AMPLITUDE_US = 0.1108
"""Of the responses that `eda` draws."""


def tables_of(track):
    return run("affect", track, without=("cardiac", "motion", "respiration"))


@pytest.mark.parametrize("rate_hz", [4, 100])
@pytest.mark.parametrize("drift_us_per_s", [-0.003, 0, 0.003])
def test_each_response_has_its_onset_peak_and_size_through_drift(rate_hz, drift_us_per_s):
    time_s = np.arange(77 * rate_hz) / rate_hz
    since_s = np.maximum(time_s[:, None] - ONSETS_S, 0)
    values = (
        2 + drift_us_per_s * time_s + 0.3 * (np.exp(-since_s / 2) - np.exp(-since_s / 0.7)).sum(1)
    )

    rows = tables_of(Track(KIND_EDA, values, rate_hz))["skin_responses"]

    assert [row["onset_s"] for row in rows] == pytest.approx(ONSETS_S, abs=0.35)
    assert [row["peak_s"] - RISE_S for row in rows] == pytest.approx(ONSETS_S, abs=0.35)
    assert [row["amplitude_us"] for row in rows] == pytest.approx([AMPLITUDE_US] * 4, rel=0.1)


@pytest.mark.parametrize(
    ("noise_us", "drift_us_per_s", "most"), [(0.02, 0, 1), (0, 0.01, 0), (0.003, 0.01, 2)]
)
def test_five_minutes_of_noise_or_drift_give_next_to_no_responses(noise_us, drift_us_per_s, most):
    values = np.random.default_rng(0).normal(3 + drift_us_per_s * np.arange(1200) / 4, noise_us)

    found = tables_of(Track(KIND_EDA, values, 4))

    assert len(found["eda"]) >= 298
    assert len(found["skin_responses"]) <= most


def test_a_segment_has_its_own_level_and_responses_and_a_gap_has_none():
    track = eda(180, [20, 59.5, 70, 130])
    track.samples[4 * 90 :] -= 1
    track.samples[4 * 120 : 4 * 131] = np.nan
    parts = [(0, 60), (90, 120), (121, 130), (120, 180)]
    summary = Summary()
    for table, rows in tables_of(track).items():
        for row in rows:
            summary.add_row(table, row)

    recording = Recording([track], segments=[NamedSegment(*part, "a") for part in parts])
    _, first, lower, gap, last = summary.rows("a", recording)

    assert (first["eda_response_count"], lower["eda_response_count"]) == (2, 0)
    assert first["eda_responses_per_min"] == pytest.approx(2, abs=0.05)
    assert (first["eda_tonic_us"], lower["eda_tonic_us"]) == pytest.approx((2, 1), abs=0.03)
    assert first["eda_phasic_us"] > 0.005 > lower["eda_phasic_us"]
    assert (gap["eda_coverage"], gap.get("eda_response_count")) == (0, None)
    assert (last["eda_coverage"], last["eda_response_count"]) == (pytest.approx(0.8), 0)
