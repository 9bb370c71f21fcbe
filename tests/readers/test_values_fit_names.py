"""A column's values must fit its name: they are read rightly with a note, or not at all."""

from datetime import datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np
import pytest
from buddyline.gateway.limits import check_frame
from rigs.affect_people import intervals_ms
from rigs.heart_signals import beat_times, drawn_ecg

from buddyline.readers import ReadError, ReadOptions, read_arrays, read_recording, text
from buddyline.v1 import frames_pb2 as pb

SECONDS = np.arange(120)
RATES_BPM = 68 + SECONDS % 3
INTERVALS_MS = np.round(600 + 25 * np.sin(np.arange(500))).astype(int)


@pytest.fixture
def read(tmp_path):
    def read(content, **options):
        if isinstance(content, dict):
            rows = (";".join(map(str, row)) for row in zip(*content.values(), strict=True))
            content = "\n".join([";".join(content), *rows])
        (tmp_path / "a.csv").write_text(content)
        return read_recording(tmp_path / "a.csv", ReadOptions.parse(**options))

    return read


def samples(recording, kind):
    return np.concatenate([[], *(t.samples.ravel() for t in recording.tracks if t.kind == kind)])


def said(recording):
    return " ".join(recording.notes)


def pulse_wave(times_s, low, high):
    phase = 1.05 * times_s % 1
    shape = np.exp(-(((phase - 0.2) / 0.08) ** 2)) + 0.3 * np.exp(-(((phase - 0.5) / 0.1) ** 2))
    return np.round(low + (high - low) * shape).astype(int)


@pytest.mark.parametrize(
    ("name", "kind", "reading", "code"),
    [
        ("hr", pb.KIND_HEART_RATE, 68, 255),
        ("hr", pb.KIND_HEART_RATE, 68, 254),
        ("hr", pb.KIND_HEART_RATE, 68, 65535),
        ("spo2", pb.KIND_SPO2, 96, 127),
        ("spo2", pb.KIND_SPO2, 96, -1),
        ("skin_temp_c", pb.KIND_SKIN_TEMPERATURE, 33, -127),
        ("depth_m", pb.KIND_DEPTH, 18, 9999),
        ("aux", pb.KIND_AUX, 0.5, -999),
    ],
)
@pytest.mark.parametrize("jitter_s", [0, 0.9])
def test_a_code_for_no_reading_is_a_counted_gap(read, name, kind, reading, code, jitter_s):
    times_s = np.cumsum(1 + jitter_s * np.sin(SECONDS / 9))
    recording = read({"time_s": times_s, name: np.where(SECONDS // 20 == 2, code, reading)})

    found = samples(recording, kind)
    assert set(found[~np.isnan(found)]) == {reading}
    assert np.isnan(found).any()
    assert "became gaps: 20." in said(recording)


def test_a_rate_that_climbs_to_255_is_a_rate(read):
    recording = read({"time_s": SECONDS, "hr": np.minimum(140 + SECONDS * 5, 255)})
    assert samples(recording, pb.KIND_HEART_RATE)[-1] == 255


def test_counts_that_happen_to_equal_a_code_stay(read):
    recording = read({"ppg": np.arange(900, 1100)}, rate=100)
    assert not np.isnan(samples(recording, pb.KIND_PPG)).any()


@pytest.mark.parametrize(
    ("name", "kind", "written", "meant"),
    [
        ("spo2", pb.KIND_SPO2, 0.82, 82),
        ("SpO2 (%)", pb.KIND_SPO2, 0.82, 82),
        ("battery", pb.KIND_BATTERY, 0.6, 60),
        ("body_temp_c", pb.KIND_BODY_TEMPERATURE, 104, 40),
        ("skin_temp_f", pb.KIND_SKIN_TEMPERATURE, 33, 33),
        ("depth_m", pb.KIND_DEPTH, -18, 18),
    ],
)
def test_values_in_another_unit_are_converted_with_a_note(read, name, kind, written, meant):
    recording = read({"time_s": SECONDS, name: [written] * 120})
    np.testing.assert_allclose(samples(recording, kind), meant, rtol=1e-5)
    assert repr(name) in said(recording)


def test_ice_water_in_fahrenheit_stays_cold(read):
    recording = read({"time_s": SECONDS, "Depth (ft)": SECONDS, "Temperature": [35.6] * 120})
    np.testing.assert_allclose(samples(recording, pb.KIND_WATER_TEMPERATURE), 2, rtol=1e-4)


def test_a_unit_that_the_user_gave_is_kept_whatever_the_values(read):
    columns = {"acc_x_g": [0] * 120, "acc_y_g": [9.80665] * 120, "acc_z_g": [0] * 120}
    assert samples(read(columns, rate=50), pb.KIND_ACCELERATION).max() == pytest.approx(1)
    assert samples(read(columns, rate=50, unit=["acc=g"]), pb.KIND_ACCELERATION).max() > 9


@pytest.mark.parametrize("scale", [1e-3, 1e3])
def test_an_ecg_in_volts_or_microvolts_under_the_name_of_millivolts(read, scale):
    ecg_mv = drawn_ecg(beat_times(9), 9, 200) + np.random.default_rng(0).normal(0, 0.01, 1800)
    found = samples(read({"ecg_mv": ecg_mv * scale}, rate=200), pb.KIND_ECG)
    np.testing.assert_allclose(found, ecg_mv, atol=1e-5)


def test_the_noise_of_a_flat_line_is_not_taken_for_an_ecg_in_volts(read):
    noise_mv = np.random.default_rng(0).normal(0, 0.0005, 1800)
    assert samples(read({"ecg_mv": noise_mv}, rate=200), pb.KIND_ECG).max() < 0.01


@pytest.mark.parametrize(("low", "high"), [(65, 185), (400, 800)])
@pytest.mark.parametrize("clock", ["time_s", "timer", "coarse dates"])
def test_a_pulse_wave_named_hr_is_refused_with_the_option_that_reads_it(read, low, high, clock):
    times_s = np.arange(2000) / 100
    ticks = (datetime(2025, 3, 14) + timedelta(seconds=s // 0.016 * 0.016) for s in times_s)
    times = {
        "time_s": {"time_s": times_s},
        "timer": {"timer": times_s * 1000},
        "coarse dates": {"datetime": [f"{tick:%Y-%m-%d %H:%M:%S.%f}" for tick in ticks]},
    }
    columns = {**times[clock], "hr": pulse_wave(times_s, low, high)}

    with pytest.raises(ReadError, match="--column hr=ppg"):
        read(columns)
    (track,) = read(columns, column=["hr=ppg"]).tracks
    assert (track.kind, round(track.rate_hz)) == (pb.KIND_PPG, 100)


@pytest.mark.parametrize("form", ["held", "interpolated", "noisy"])
def test_a_true_rate_on_every_row_of_a_fast_table_is_no_wave(read, form):
    random = np.random.default_rng(0)
    times_s = np.arange(3000) / 100
    rates_bpm = {
        "held": np.repeat(random.uniform(60, 150, 60), 50),
        "interpolated": 70 + 10 * np.sin(1.6 * times_s),
        "noisy": random.normal(70, 3, 3000),
    }
    assert len(samples(read({"hr": rates_bpm[form]}, rate=100), pb.KIND_HEART_RATE)) == 3000


@pytest.mark.parametrize(
    ("columns", "cause"),
    [
        ({"Breathing interval [rpm]": 14 + SECONDS % 2}, "it is a rate"),
        ({"RR": 14 + SECONDS % 2}, "not beat intervals"),
        ({"RESP": 14 + SECONDS % 2}, "breaths a minute"),
        ({"spo2": 51_000 + SECONDS}, "outside 10 to 100 %"),
        ({"eda_us": 900 + SECONDS}, "outside -1 to 100 us"),
        ({"battery": [3.7] * 120}, "volts"),
        (
            {"acc_x_g": [0] * 120, "acc_y_g": [1] * 120, "acc_z_g": [""] * 120},
            "'acc_z_g' holds no values. Without it, motion and falls are not judged",
        ),
        ({f"acc_{axis}_g": 0.1 * np.sin(SECONDS) for axis in "xyz"}, "no gravity"),
    ],
)
def test_a_column_that_is_something_else_is_left_out_with_the_cause(read, columns, cause):
    recording = read({"time_s": SECONDS, "hr": RATES_BPM, **columns})
    assert [track.kind for track in recording.tracks] == [pb.KIND_HEART_RATE]
    assert cause in said(recording)


def test_a_probe_that_was_off_for_most_of_the_time_still_counts(read):
    recording = read({"time_s": SECONDS, "body_temp_c": np.where(SECONDS < 90, 2, 40.5)})
    assert np.nanmin(samples(recording, pb.KIND_BODY_TEMPERATURE)) == 40.5


def test_a_bare_temperature_beside_a_depth_is_the_waters_and_holds_until_it_changes(read):
    sparse = ["" if second % 100 else 14 - second // 100 for second in SECONDS]
    recording = read({"Time": SECONDS * 5, "Temperature": sparse, "Depth": SECONDS / 10})

    assert samples(recording, pb.KIND_WATER_TEMPERATURE).tolist() == [14] * 100 + [13] * 20
    assert not len(samples(recording, pb.KIND_SKIN_TEMPERATURE))


@pytest.mark.parametrize("options", [{}, {"rate": 100}])
@pytest.mark.parametrize("mark", ["\n", ","])
def test_a_wave_without_a_header_is_never_beat_intervals(read, options, mark):
    content = mark.join(map(str, pulse_wave(np.arange(2000) / 100, 420, 800)))
    with pytest.raises(ReadError, match="--column 1=ppg"):
        read(content, **options)
    assert read(content, rate=100, column=["1=ppg"]).duration_s == 20


@pytest.mark.parametrize(
    "options", [{"rate": 4}, {"column": ["x=ecg"]}, {"unit": ["ecg=uv"]}, {"timezone": "+02:00"}]
)
def test_an_option_that_changes_nothing_is_named(read, options):
    (note,) = read({"rr_ms": INTERVALS_MS}, **options).notes
    assert note.startswith(f"--{next(iter(options))} does not apply")


@pytest.mark.parametrize(
    ("name", "options", "scale"),
    [("rr", {}, 1), ("RR (1/1024 s)", {}, 1), ("rr", {"unit": ["rr=ms"]}, 1.024)],
)
def test_intervals_in_1024ths_show_against_the_clock(read, name, options, scale):
    stamps_s = 1_741_946_400 + np.cumsum(INTERVALS_MS) // 1000
    kept = np.arange(500) // 20 != 9  # Some packets were lost.

    recording = read({"time_s": stamps_s[kept], name: INTERVALS_MS[kept] * 1.024}, **options)

    np.testing.assert_allclose(
        samples(recording, pb.KIND_BEAT_INTERVAL), INTERVALS_MS[kept] * scale
    )
    assert ("rr=1/1024s" in said(recording)) == (name == "rr")


def test_a_backlog_in_the_first_packet_is_not_taken_for_1024ths(read):
    stamps_s = 1_741_946_400 + np.maximum(np.cumsum(INTERVALS_MS) // 1000, 7)
    rows = map("{},{}".format, stamps_s, INTERVALS_MS)
    found = samples(read("\n".join(rows)), pb.KIND_BEAT_INTERVAL)
    np.testing.assert_array_equal(found, INTERVALS_MS)


def test_an_interval_repeated_on_every_row_is_not_many_beats(read):
    with pytest.raises(ReadError, match="must stand once"):
        read({"time_s": np.arange(500) / 4, "rr_ms": INTERVALS_MS})


@pytest.mark.parametrize(
    ("row", "mark", "scale"),
    [
        ('{},100,"{}"', ",", 1),
        ("{},100,{}", ",", 1),
        ("{},100,{}", " ", 1),
        ("{},100,{}", ";", 1),
        ('{},100,"[{}]"', ", ", 1),
        ("{};100,5;{}", ",", 1),
        ('{},100,"{}"', ",", 1000),
    ],
)
@pytest.mark.parametrize("packet_s", [1, 2])
def test_every_interval_of_a_packet_is_read(read, row, mark, scale, packet_s):
    stamps_s = np.cumsum(INTERVALS_MS) // (1000 * packet_s) * packet_s
    lines = [row[2].join(["time_s", "hr", "rr"])]
    for stamp_s in np.unique(stamps_s):
        cell = mark.join(f"{value / scale:g}" for value in INTERVALS_MS[stamps_s == stamp_s])
        lines.append(row.format(stamp_s, cell))

    np.testing.assert_allclose(samples(read("\n".join(lines)), pb.KIND_BEAT_INTERVAL), INTERVALS_MS)


@pytest.mark.parametrize("written", [["812,500", "790,125", "801,875"], ["1,002", "998", "1,010"]])
def test_a_comma_within_one_interval_does_not_part_it(read, written):
    found = samples(read({"rr_ms": written * 9, "remark": ["a"] * 27}), pb.KIND_BEAT_INTERVAL)
    assert found[:3].tolist() in ([812.5, 790.125, 801.875], [1002, 998, 1010])


@pytest.mark.parametrize(
    "content",
    [
        "812,790,801,805,",
        "812 790 801 805",
        "0,812;0,79;0,801;0,805",
        "[0.812, 0.79, 0.801, 0.805]",
        "RR\n812,790,801,805",
    ],
)
def test_intervals_on_one_line(read, content):
    np.testing.assert_allclose(read(content).tracks[0].samples, [812, 790, 801, 805])


@pytest.mark.parametrize(
    ("zone", "change"),
    [
        ("Europe/Oslo", "2025-03-30T01:00Z"),
        ("Europe/Oslo", "2025-10-26T01:00Z"),
        ("America/New_York", "2025-11-02T06:00Z"),
    ],
)
@pytest.mark.parametrize("spelling", ["%Y-%m-%d %H:%M:%S", "%d.%m.%Y;%H:%M:%S"])
def test_local_times_run_on_when_the_clocks_change(read, monkeypatch, zone, change, spelling):
    monkeypatch.setattr(text, "BLOCK_CHARACTERS", 5000)
    began = datetime.fromisoformat(change) - timedelta(hours=3)
    times = [(began + timedelta(seconds=30 * n)).astimezone(ZoneInfo(zone)) for n in range(600)]
    heading = "date;time" if ";" in spelling else "time"
    columns = {heading: [format(time, spelling) for time in times], "hr": [60] * 600}

    recording = read(columns, timezone=zone)

    assert (recording.start_us, recording.duration_s) == (began.timestamp() * 1e6, 5 * 3600)
    assert len(samples(recording, pb.KIND_HEART_RATE)) == 600
    assert "--timezone" in said(read(columns))


@pytest.mark.parametrize("first_point", [0, 100, 1000])
def test_decimal_points_among_decimal_commas_part_no_thousands(read, first_point):
    times = [f"{n / 250:.3f}".replace(".", "." if n >= first_point else ",") for n in range(1500)]
    (track,) = read({"time_s": times, "ecg_mv": ["0,5", "1,250"] * 750}).tracks
    assert (track.rate_hz, len(track.samples), track.samples.max()) == (250, 1500, 1.25)


def test_readings_minutes_apart_make_frames_that_the_gateway_takes(read):
    recording = read({"time_s": SECONDS[:9] * 290, "spo2": [96] * 9})

    assert recording.duration_s == pytest.approx(9 * 290)
    for frame in recording.frames(30):
        assert check_frame(frame, frame.ByteSize()) == frame.duration_us


def test_an_interval_that_is_a_code_takes_no_time(read):
    assert read("800\n65535\n800\n800").duration_s == pytest.approx(2.4)


def test_a_column_in_a_unit_of_something_else_is_left_out_unless_the_user_gave_that_unit(read):
    columns = {"time_s": SECONDS, "spo2": [96] * 120, "Pulse (mV)": RATES_BPM}
    assert "'Pulse (mV)' is in 'mv'" in said(read(columns))
    with pytest.raises(ReadError, match="no unit for it"):
        read(columns, unit=["spo2=ft"])


def test_a_spreadsheets_column_of_dates_gives_the_day_of_its_times(read):
    times = [f"10:00:{second:02}" for second in range(60)]
    recording = read({"Date": ["1970-01-03 00:00:00"] * 60, "Time": times, "HR": [60] * 60})
    assert (recording.start_us, recording.duration_s) == (58 * 3600e6, 60)


def test_the_beat_intervals_of_interval_training_are_no_sampled_wave(read):
    beats_ms = intervals_ms(np.repeat(65 + 15 * (np.arange(20) % 2), 60))

    (track,) = read("\n".join(map(str, beats_ms))).tracks

    assert track.samples == pytest.approx(beats_ms)


@pytest.mark.parametrize(("rate_hz", "height"), [(130, 300), (250, 80), (500, 300)])
def test_an_ecg_in_counts_without_a_header_is_never_beat_intervals(read, rate_hz, height):
    beats_s = np.cumsum(0.8 + 0.06 * np.sin(np.arange(36)))
    counts = np.round(512 + height * drawn_ecg(beats_s, 30, rate_hz))

    with pytest.raises(ReadError, match="--column 1=ecg"):
        read("\n".join(map(str, counts)))


@pytest.mark.parametrize(
    ("values", "cause"),
    [
        (pulse_wave(np.arange(3000) / 100, 500, 540), "sampled wave"),
        (np.arange(1, 200) * 4.5 + 200, "only rise"),
        (np.random.default_rng(0).integers(0, 1000, 500), "too short"),
    ],
)
def test_other_numbers_of_the_size_of_intervals_are_refused(read, values, cause):
    text = "\n".join(map(str, values))

    with pytest.raises(ReadError, match=cause):
        read(text)
    assert read(text, column=["1=rr"]).tracks[0].kind == pb.KIND_BEAT_INTERVAL


def test_regular_early_beats_are_still_intervals(read):
    intervals_ms = INTERVALS_MS + 200 * np.tile([-1, 1, *[0] * 48], 10)
    assert len(samples(read("\n".join(map(str, intervals_ms))), pb.KIND_BEAT_INTERVAL)) == 500


@pytest.mark.parametrize("suffix", ["", "_g"])
@pytest.mark.parametrize("counts", [64, 256, 4096, 16384, 330])
def test_acceleration_in_counts_is_scaled_by_gravity_or_by_the_user(read, suffix, counts):
    times_s = np.arange(500) / 50
    axes = {"x": 0 * times_s, "y": -1 + 0.2 * np.sin(4 * np.pi * times_s), "z": 0 * times_s}
    table = {f"acc_{axis}{suffix}": np.round(counts * g) for axis, g in axes.items()}
    table["time_s"] = times_s
    if counts == 330:
        with pytest.raises(ReadError, match=r"--unit acc=.*1/"):
            read(table)

    recording = read(table, unit=["acc=1/330g"] * (counts == 330))

    np.testing.assert_allclose(recording.tracks[0].samples[:, 1], axes["y"], atol=0.01)
    assert counts == 330 or f"1/{counts}g" in said(recording)


@pytest.mark.parametrize(
    ("name", "kind", "written", "meant"),
    [
        ("GSR (kOhm)", pb.KIND_EDA, 200, 5),
        ("GSR [Ω]", pb.KIND_EDA, 500_000, 2),
        ("EDA (?S)", pb.KIND_EDA, 4, 4),
        ("PR (bpm)", pb.KIND_HEART_RATE, 68, 68),
        ("Temp bladder [Cel]", pb.KIND_BODY_TEMPERATURE, 39, 39),
        ("EDA (S)", pb.KIND_EDA, 4e-6, 4),
        ("Tiefe (cm)", pb.KIND_DEPTH, 1800, 18),
        ("SpO2", pb.KIND_SPO2, "96 %", 96),
        ("Fréquence cardiaque", pb.KIND_HEART_RATE, 68, 68),
    ],
)
def test_other_units_and_languages(read, name, kind, written, meant):
    recording = read({"time_s": SECONDS, name: [written] * 120})
    np.testing.assert_allclose(samples(recording, kind), [meant] * 120, rtol=1e-5)


def test_siemens_are_not_taken_for_microsiemens(read):
    with pytest.raises(ReadError, match="--unit eda=s"):
        read({"time_s": SECONDS, "eda_us": [4e-6] * 120})


def test_a_bare_temperature_in_the_log_of_a_route_is_not_the_skins(read):
    table = {"time_s": SECONDS, "hr": RATES_BPM, "Altitude": SECONDS, "Temperature": [12] * 120}

    assert not len(samples(read(table), pb.KIND_SKIN_TEMPERATURE))
    assert "the air's" in said(read(table))
    given = read(table, column=["Temperature=skin_temp"])
    assert set(samples(given, pb.KIND_SKIN_TEMPERATURE)) == {12}


@pytest.mark.parametrize("people", [("ann", "bo"), (1, 10), (0, 1)])
def test_a_table_of_several_people_is_refused(read, people):
    table = {"rr_ms": np.tile(INTERVALS_MS, 8), "Participant ID": np.repeat(people, 2000)}

    with pytest.raises(ReadError, match="several people"):
        read(table)
    with pytest.raises(ReadError, match="several people"):
        read_arrays(table)
    assert read(table, column=["2=ignore"]).tracks
    assert read({**table, "Participant ID": [people[0]] * 4000}).tracks
    assert read_arrays({**table, "Participant ID": [people[0]] * 4000}).tracks


@pytest.mark.parametrize(("rate_hz", "pause_s"), [(2, 0), (1, 50), (1, 0)])
def test_a_rate_that_overrules_other_times_gets_a_note(read, rate_hz, pause_s):
    table = {"time_s": SECONDS + pause_s * (SECONDS > 100), "hr": RATES_BPM}

    for recording in (read(table, rate=rate_hz), read_arrays(table, ReadOptions(rate_hz))):
        assert ("leave out --rate" in said(recording)) == ((rate_hz, pause_s) != (1, 0))


def test_an_option_may_name_a_column_without_its_unit(read):
    table = {"time_s": SECONDS, "hr": RATES_BPM, "SpO2 (%)": [96] * 120}
    assert not len(samples(read(table, column=["SpO2=ignore"]), pb.KIND_SPO2))


def test_an_e4s_empty_axis_is_named(tmp_path):
    (tmp_path / "ACC.csv").write_text("1741946400,1741946400,\n32,32,\n" + "-61,25,\n" * 99)
    with pytest.raises(ReadError, match="'column 3' holds no values"):
        read_recording(tmp_path / "ACC.csv")


@pytest.mark.parametrize("name", ["Depth", "Depth (m)"])
def test_a_depth_without_a_unit_is_said_to_be_taken_as_metres(read, name):
    assert ("metres" in said(read({"time_s": SECONDS, name: SECONDS / 4}))) == (name == "Depth")
