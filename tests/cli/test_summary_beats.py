import numpy as np
import pytest

from buddyline.offline.summary import Summary
from buddyline.readers.recording import Recording, Track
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
