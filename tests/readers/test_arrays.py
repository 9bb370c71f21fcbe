"""A table in memory gives what its CSV gives."""

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

from buddyline.readers import ReadError, ReadOptions, read_arrays

TIMES_S = np.arange(300) / 100
ECG_MV = np.round(np.sin(7 * TIMES_S), 3)
ELAPSED = pd.to_timedelta(np.arange(300) * 10, "ms")
NOON = pd.Timestamp("2024-03-25 12:00Z")
TABLES = {
    "dict": {"time_s": TIMES_S, "ecg_mv": list(ECG_MV)},
    "frame": pd.DataFrame({"ECG (µV)": ECG_MV * 1000, "time": TIMES_S, "who": "ada"}),
    "arrow": pa.table({"time_s": TIMES_S, "ecg_mv": ECG_MV.astype(np.float32)}),
    "named index": pd.DataFrame({"time_s": TIMES_S, "ecg_mv": ECG_MV}).set_index("time_s"),
    "durations": pd.Series(ECG_MV, ELAPSED, name="ecg", dtype="Float64"),
    "text": {"time_s": TIMES_S, "ecg_mv": [str(value).replace(".", ",") for value in ECG_MV]},
    "mixed": {"time_s": TIMES_S, "ecg_mv": ["0.0", *ECG_MV[1:]]},
}


@pytest.mark.parametrize("form", TABLES)
def test_any_kind_of_table_gives_the_same_samples(form):
    (track,) = read_arrays(TABLES[form]).tracks
    assert track.rate_hz == 100
    np.testing.assert_allclose(track.samples, ECG_MV, atol=1e-6)


@pytest.mark.parametrize("has_zone", [True, False])
def test_an_index_of_dates_gives_the_start(has_zone):
    dates = (NOON + ELAPSED).tz_convert("Europe/Oslo")
    frame = pd.DataFrame({"ecg_mv": ECG_MV}, dates if has_zone else dates.tz_localize(None))

    recording = read_arrays(frame, ReadOptions.parse(timezone="Europe/Oslo"))

    assert (recording.start_us, recording.duration_s) == (NOON.timestamp() * 1e6, 3)


def test_the_callers_arrays_are_left_as_they_were():
    microvolts = (ECG_MV * 1000).astype(np.float32)
    read_arrays({"ecg_uv": microvolts}, ReadOptions(rate_hz=100))
    np.testing.assert_allclose(microvolts, ECG_MV * 1000, atol=1e-3)


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        ({"ecg_mv": ECG_MV}, "no time column"),
        ({"time_s": TIMES_S, "ecg_mv": ECG_MV[:9]}, "300 values and 'ecg_mv' has 9"),
        ({"acc": np.zeros((9, 3))}, "not one column"),
        ({"time_s": TIMES_S, "ecg_mv": ["high"] * 300}, "Row 1 has 'high'"),
        ({"ecg_mv": []}, "no rows"),
        (ECG_MV, "does not say what it holds"),
    ],
)
def test_what_is_no_table_of_signals_is_refused_with_the_cause(data, cause):
    with pytest.raises(ReadError, match=cause):
        read_arrays(data)


def test_rows_that_were_taken_out_of_a_frame_without_times_get_a_note():
    frame = pd.DataFrame({"ecg_mv": ECG_MV})
    options = ReadOptions(rate_hz=100)

    assert "index jumps" in read_arrays(frame.drop(range(50, 99)), options).notes[0]
    assert not read_arrays(frame[50::2], options).notes
