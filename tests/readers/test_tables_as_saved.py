"""CSV as people save it gives what the clean file gives, or a message with the cure."""

from datetime import datetime, timedelta

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from buddyline.readers import ReadError, ReadOptions, read_recording, spacing, text
from buddyline.v1 import frames_pb2 as pb

TIMES_S = np.arange(300) / 100
ECG_MV = np.round(np.sin(7 * TIMES_S), 3)
ROWS = [f"{time_s:.2f},{value}" for time_s, value in zip(TIMES_S, ECG_MV, strict=True)]
CLEAN = "\n".join(["time_s,ecg_mv", *ROWS, ""])
NOON = datetime(2024, 3, 25, 12)
NOON_S = 1_711_368_000


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    folder = tmp_path_factory.mktemp("saved")

    def read(content, name="file.csv", **options):
        (folder / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return read_recording(folder / name, ReadOptions.parse(**options))

    return read


def table(header, *columns):
    return "\n".join([header, *(",".join(map(str, row)) for row in zip(*columns, strict=True))])


def dates(spelling, start=NOON):
    return [format(start + timedelta(seconds=time_s), spelling) for time_s in TIMES_S]


def assert_is_the_clean_ecg(recording):
    (track,) = recording.tracks
    assert (track.kind, track.start_s) == (pb.KIND_ECG, 0)
    assert track.rate_hz == pytest.approx(100, rel=1e-4)
    np.testing.assert_allclose(track.samples, ECG_MV, atol=1e-5)


SAVED = {
    "semicolons and decimal commas": CLEAN.replace(",", ";").replace(".", ","),
    "tabs": CLEAN.replace(",", "\t"),
    "spaces": CLEAN.replace(",", "  "),
    "old Mac line ends": CLEAN.replace("\n", "\r"),
    "UTF-16": CLEAN.encode("utf-16"),
    "byte order mark": CLEAN.encode("utf-8-sig"),
    "Windows-1252": table("Time (s),ECG (µV)", TIMES_S, ECG_MV * 1000).encode("cp1252"),
    "title rows": f"Study 7,\nExported 2024-03-25,\n\n{CLEAN}",
    "separator line": f"sep=,\n{CLEAN}",
    "empty rows": CLEAN.replace("\n1.00", "\n\n,\n1.00") + ",\n,\n",
    "capitals": CLEAN.upper(),
    "quotes": '"' + CLEAN.strip().replace(",", '","').replace("\n", '"\n"') + '"',
    "a row of units": "\n".join(["time,ecg", "s,mV", *ROWS]),
    "a dash for no unit": "\n".join(["time_s,ecg_mv", "-,-", *ROWS]),
    "a row of totals": f"{CLEAN}Total,12.5\n",
    "full-width digits": CLEAN.replace("0.50,", "\uff10.\uff15\uff10,"),
    "typographic minus": CLEAN.replace("-", "\u2212"),
    "reversed columns": table("ecg_mv,time_s", ECG_MV, TIMES_S),
    "an index column": table(",time_s,ecg_mv", range(300), TIMES_S, ECG_MV),
    "milliseconds": table("time,EKG", range(0, 3000, 10), ECG_MV),
    "newest first": "\n".join(["time_s,ecg_mv", *reversed(ROWS)]),
    "a repeated row": CLEAN.replace(f"{ROWS[50]}\n", f"{ROWS[50]}\n" * 2),
    "a clock past midnight": table(
        "time,ecg", dates("%H:%M:%S.%f", NOON + timedelta(hours=12, seconds=-1)), ECG_MV
    ),
}


@pytest.mark.parametrize("form", SAVED)
def test_a_table_reads_the_same_however_it_was_saved(read, form):
    assert_is_the_clean_ecg(read(SAVED[form]))


@pytest.mark.parametrize(
    "times",
    [
        NOON_S + TIMES_S,
        NOON_S * 1000 + np.arange(0, 3000, 10),
        NOON_S * 10**9 + np.arange(300) * 10**7,
        dates("%Y-%m-%dT%H:%M:%S.%fZ"),
        dates("%Y-%m-%d %H:%M:%S.%f+02:00", NOON + timedelta(hours=2)),
        dates("%d.%m.%Y %H:%M:%S.%f"),
        dates("%m/%d/%Y %I:%M:%S.%f %p"),
    ],
    ids=lambda times: str(times[0]),
)
def test_unix_times_and_dates_give_the_start(read, times):
    recording = read(table("timestamp,ecg", times, ECG_MV))
    assert_is_the_clean_ecg(recording)
    assert recording.start_us == NOON_S * 10**6


@pytest.mark.parametrize(
    ("content", "cure", "options"),
    [
        (table("ecg", ECG_MV), "--rate", {"rate": 100}),
        (table("time,ecg", range(300), ECG_MV), "--rate", {"rate": 100}),
        (table("time_s,A1", TIMES_S, ECG_MV), "--column", {"column": ["A1=ecg"]}),
        ("\n".join(ROWS), "--column", {"column": ["1=time_s", "2=ecg"]}),
        (
            table("time,ecg", dates("%d/%m/%Y %H:%M:%S.%f", datetime(2024, 2, 1)), ECG_MV),
            "--unit time=dmy",
            {"unit": ["time=dmy"]},
        ),
    ],
    ids=["no times", "row numbers", "unknown name", "no header", "day or month"],
)
def test_an_ambiguous_table_names_the_option_that_settles_it(read, content, cure, options):
    with pytest.raises(ReadError, match=cure):
        read(content)
    assert_is_the_clean_ecg(read(content, **options))


def test_regularly_empty_cells_are_a_slower_channel_and_others_are_gaps(read):
    ecg = ["" if 100 <= row < 150 else value for row, value in enumerate(ECG_MV)]
    eda = ["" if row % 25 else 2.5 for row in range(300)]

    slow, fast = read(table("time_s,eda_us,ecg", TIMES_S, eda, ecg)).tracks

    assert (fast.rate_hz, slow.rate_hz, len(slow.samples)) == (100, 4, 12)
    assert np.flatnonzero(np.isnan(fast.samples)).tolist() == list(range(100, 150))


def test_empty_cells_at_either_end_move_neither_time_zero_nor_the_end(read):
    ecg = [value if 100 <= row < 200 else "" for row, value in enumerate(ECG_MV)]

    recording = read(table("time_s,ecg_mv", TIMES_S, ecg))

    assert recording.tracks[0].start_s == pytest.approx(1)
    assert recording.duration_s == pytest.approx(3)


def test_a_table_whose_signal_is_empty_is_not_taken_for_beat_intervals(read):
    with pytest.raises(ReadError, match="'ecg_mv' holds no values"):
        read(table("time_s,ecg_mv", TIMES_S, [""] * 300))


def test_a_spreadsheet_error_is_a_gap_and_not_a_comment(read):
    (track,) = read(table("ecg", [*ECG_MV[:9], "#DIV/0!", *ECG_MV[10:]]), rate=100).tracks
    assert len(track.samples) == 300
    assert np.flatnonzero(np.isnan(track.samples)).tolist() == [9]


def test_sensors_at_several_sites_are_a_suit_in_default_units(read):
    names = [f"{site}.acc_{axis}_ms2" for site in ("torso", "left_arm", "hip") for axis in "xyz"]

    recording = read(table(",".join(["time_s", *names]), TIMES_S, *[[9.80665] * 300] * 9))

    assert recording.placement == "body"
    assert [track.site for track in recording.tracks] == ["torso", "left_arm", "hip"]
    np.testing.assert_allclose(recording.tracks[2].samples, np.ones((300, 3)), rtol=1e-6)


@given(st.sampled_from([25, 51.2, 64, 130.16, 250, 360, 512, 700]), st.integers(3, 6))
def test_rounded_times_give_the_true_rate_and_the_same_samples(read, rate_hz, digits):
    values = np.arange(3000) % 17
    (track,) = read(table("time_s,ecg", np.round(np.arange(3000) / rate_hz, digits), values)).tracks
    assert track.rate_hz == pytest.approx(rate_hz, rel=1e-4)
    np.testing.assert_array_equal(track.samples, values)


def test_a_long_file_is_read_in_blocks_without_seams(read, monkeypatch):
    monkeypatch.setattr(text, "BLOCK_CHARACTERS", 5000)
    monkeypatch.setattr(spacing, "TRACK_SAMPLES", 1000)
    values = np.arange(7200) % 17

    recording = read(table("time_s,ecg", np.round(np.arange(7200) / 360, 4), values))

    assert len(recording.tracks) > 3
    assert not recording.notes
    sent = [s for frame in recording.frames() for c in frame.channels for s in c.samples]
    np.testing.assert_array_equal(sent, values)
    assert recording.duration_s == pytest.approx(20, abs=1e-3)


def test_only_the_true_wrap_of_a_24_bit_counter_adds_a_period(read):
    ticks = (2**24 - 500 * 64 + np.arange(1000) * 64) % 2**24
    values = np.arange(1000)
    ticks[200] = 0
    ticks[[700, 701]] = ticks[[701, 700]]
    values[[700, 701]] = values[[701, 700]]

    (track,) = read(table("ticks,ecg", ticks, values), unit=["time=32768hz"]).tracks

    assert track.rate_hz == 512
    np.testing.assert_array_equal(track.samples, np.arange(1000))


def test_impossible_beat_intervals_are_dropped_and_counted(read):
    recording = read("800\n810\n0\n820\n15\n1644231372\n830\n", "rr.txt")

    assert np.concatenate([t.samples for t in recording.tracks]).tolist() == [800, 810, 820, 830]
    assert recording.duration_s == pytest.approx(3.26)
    assert "3 of 7" in recording.notes[0]


@pytest.mark.parametrize("content", ["0.8\n0.8125\n0.79\n", "0,8\n0,8125\n0,79\n"])
def test_intervals_in_seconds_equal_those_in_milliseconds_and_say_so(read, content):
    recording = read(content, "rr.txt")
    np.testing.assert_allclose(recording.tracks[0].samples, [800, 812.5, 790])
    assert "taken as seconds" in recording.notes[0]
