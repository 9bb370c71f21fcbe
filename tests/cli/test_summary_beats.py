import numpy as np
import pytest

from buddyline.offline.summary import Summary
from buddyline.readers.recording import NamedSegment, Recording, Track
from buddyline.v1.frames_pb2 import KIND_ECG


@pytest.mark.parametrize(
    ("kinds", "rmssd_ms"),
    [(["paced"] * 10, None), (["ventricular", *["normal"] * 9], 0), ([""] * 10, 15.404)],
)
def test_variability_leaves_out_both_intervals_of_a_beat_that_is_not_normal(kinds, rmssd_ms):
    summary = Summary()
    intervals_ms = [980, 1020, *[1000] * 8] * 6
    for end_ms, interval_ms, kind in zip(
        np.cumsum(intervals_ms), intervals_ms, kinds * 6, strict=True
    ):
        summary.add_row("beats", {"time_s": end_ms / 1e3, "interval_ms": interval_ms, "kind": kind})

    (row,) = summary.rows("a", Recording([Track(KIND_ECG, np.zeros(6100), 100.0)]))

    assert row.get("rmssd_ms") == rmssd_ms


def test_each_segment_has_the_variability_of_its_own_beats_if_it_is_long_enough():
    summary = Summary()
    time_s = 0.0
    while time_s < 700:
        hertz, size_ms = (0.1, 40) if time_s < 320 else (0.25, 20)
        interval_ms = 800 + size_ms * np.sin(2 * np.pi * hertz * time_s)
        time_s += interval_ms / 1e3
        summary.add_row("beats", {"time_s": time_s, "interval_ms": interval_ms})
    parts = [NamedSegment(*span_s, "a") for span_s in ((0, 320), (321, 700), (400, 430))]

    slow, fast, short = summary.rows_of("a", parts, None)

    assert (slow["lf_ms2"], fast["hf_ms2"]) == pytest.approx((40**2 / 2, 20**2 / 2), rel=0.05)
    assert slow["lf_hf"] > 100 > 0.01 > fast["lf_hf"]
    assert fast["sd1_ms"] == pytest.approx(fast["rmssd_ms"] / 2**0.5, rel=0.01)
    assert slow["dfa_alpha1"] > fast["dfa_alpha1"]
    assert "sample_entropy" in slow
    assert {"rmssd_ms", "sdnn_ms", "hf_ms2", "lf_hf", "dfa_alpha1"} & {*short} == {
        "rmssd_ms",
        "sdnn_ms",
    }
