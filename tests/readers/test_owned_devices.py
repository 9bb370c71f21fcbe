"""The text that consumer and research devices export."""

import shutil
from datetime import UTC, datetime, timedelta

import numpy as np
import pytest

from buddyline.readers import ReadError, ReadOptions, read_recording
from buddyline.stage.channels import kind_name

START = datetime(2025, 3, 4, 10, tzinfo=UTC)
START_US = START.timestamp() * 1e6
WAVE = np.round(900 * np.sin(np.arange(1024) / 9) ** 9, 3)


@pytest.fixture
def read(tmp_path):
    def read(*lines, name="a.csv", **options):
        (tmp_path / name).write_text("\n".join(lines))
        return read_recording(tmp_path / name, ReadOptions.parse(**options))

    return read


def channels(recording):
    found = {}
    for track in recording.tracks:
        found.setdefault(f"{track.site} {kind_name(track.kind)}".strip(), []).append(track.samples)
    return {name: np.concatenate(parts) for name, parts in found.items()}


@pytest.mark.parametrize(
    ("head", "mark", "rate_hz"),
    [
        ("Name,Ada Lund|Recorded Date,{}|Sample Rate,512 hertz|||Lead,Lead I|Unit,µV", ".", 512),
        ("Name|Aufzeichnungsdatum,{}|Messrate,511,875\u00a0Hertz||Einheit,µV", ",", 511.875),
        ('名前,Ada Lund|記録日,{}|サンプルレート,"512.4ヘルツ"||単位,μV', ".", 512.4),
    ],
)
def test_an_apple_watch_ecg_in_any_language(read, head, mark, rate_hz):
    lines = head.format("2025-03-04 11:00:00 +0100").split("|")
    recording = read(*lines, "", *(f"{value:.3f}".replace(".", mark) for value in WAVE))

    (track,) = recording.tracks
    assert (track.rate_hz, recording.start_us) == (pytest.approx(rate_hz), START_US)
    np.testing.assert_allclose(track.samples, WAVE / 1000, atol=1e-6)
    assert "Ada" not in repr(recording)
    with pytest.raises(ReadError, match="spreadsheet has split"):
        read(*lines, *(f"{value:.3f}".replace(".", ";") for value in WAVE))


@pytest.mark.parametrize(
    ("title", "name"), [("   ECG   04.03.2510.00.00200", "a.csv"), ("", "ecg_stream.csv")]
)
def test_a_movesense_ecg_is_known_by_its_title_or_name(read, title, name):
    rows = (f"{START_US / 1e6 + n / 200:.6f},{round(v / 0.38147)}" for n, v in enumerate(WAVE))
    (track,) = read(title, "Timestamp,Sample", *rows, name=name).tracks
    assert track.rate_hz == 200
    np.testing.assert_allclose(track.samples, WAVE / 1000, atol=3e-4)


def actilife(dates="M/d/yyyy", date="3/4/2025", epoch="00:00:00"):
    return [
        f"------ Data File Created By ActiGraph GT3X+ date format {dates} at 30 Hz  Filter ------",
        *("Serial Number: X1", "Start Time 10:00:00", f"Start Date {date}"),
        *(f"Epoch Period (hh:mm:ss) {epoch}", "Download Time 18:00:00", "-" * 50),
    ]


@pytest.mark.parametrize(
    ("dates", "date"), [("M/d/yyyy", "3/4/2025"), ("dd/MM/yyyy", "04/03/2025")]
)
@pytest.mark.parametrize("columns", ["", "plain", "timed"])
def test_actilife_raw_data_takes_its_rate_and_date_order_from_its_header(
    read, dates, date, columns
):
    lines = ["Accelerometer X,Accelerometer Y,Accelerometer Z"] * bool(columns)
    lines += ["0.5,-0.9,0.1"] * 80 + ["0,0,0"] * 10
    if columns == "timed":
        times = ["Timestamp", *(f"{date} 10:00:{n / 30:06.3f}" for n in range(90))]
        lines = [f"{time},{line}" for time, line in zip(times, lines, strict=True)]

    recording = read(*actilife(dates, date), *lines)

    assert (recording.start_us, recording.duration_s) == (START_US, pytest.approx(3))
    np.testing.assert_allclose(
        recording.tracks[0].samples[[0, -1]], [[0.5, -0.9, 0.1], [np.nan] * 3]
    )


def test_actilife_counts_are_no_acceleration(read):
    with pytest.raises(ReadError, match="Export the raw data"):
        read(*actilife(epoch="00:01:00"), "Axis1,Axis2,Axis3", *["1,0,0"] * 9)


@pytest.mark.parametrize(
    ("header", "spelling", "nothing"),
    [
        (
            "Time,SpO2(%),Pulse Rate(bpm),Motion,SpO2 Reminder,",
            '"%I:%M:%S%p %b %d, %Y"',
            "255,65535",
        ),
        ("Time,Oxygen Level,Pulse Rate,Motion,O2 Reminder", "%H:%M:%S %b %d %Y", "--,--"),
    ],
)
def test_a_wellue_oximeter_across_midnight(read, header, spelling, nothing):
    began = START.replace(hour=23, minute=59)
    readings = ["96,61"] * 27 + [nothing] * 3
    rows = (
        f"{began + timedelta(seconds=4 * n):{spelling}},{r},0,0" for n, r in enumerate(readings)
    )

    recording = read(header, *rows)

    assert (recording.start_us, recording.duration_s) == (began.timestamp() * 1e6, 120)
    found = {name: own[~np.isnan(own)].tolist() for name, own in channels(recording).items()}
    assert found == {"spo2": [96] * 27, "heart_rate": [61] * 27}


def dive_rows(number, date, time, feet=False):
    for second in range(0, 3901, 10):
        depth = min(second / 10, 18) / (0.3048 if feet else 1)
        temperature = "" if second else 50 if feet else 10
        elapsed = f"{second // 60}:{second % 60:02}"
        yield f'"{number}","{date}","{time}","{elapsed}","{depth}",{temperature}'


PROFILE = (
    '"dive number","date","time","sample time (min)","sample depth ({})","sample temperature ({})"'
)


@pytest.mark.parametrize("units", [("m", "C"), ("ft", "F")])
def test_subsurface_dives_lie_at_their_own_times(read, units):
    feet = "ft" in units
    later = dive_rows(8, "2025-03-04", "14:00:00", feet)

    recording = read(PROFILE.format(*units), *later, *dive_rows(7, "2025-03-04", "10:00:00", feet))

    assert recording.start_us == START_US
    spans = [(s.start_s, s.end_s, s.label) for s in recording.segments]
    assert spans == [(0, 3901, "dive 7"), (14_400, 18_301, "dive 8")]
    found = {name: round(float(own.max()), 3) for name, own in channels(recording).items()}
    assert found == {"depth": 18, "water_temperature": 10}


def test_a_logbook_of_years_says_how_to_choose_dives(read):
    dives = [*dive_rows(1, "2021-03-04", "10:00:00"), *dive_rows(2, "2025-03-04", "10:00:00")]
    with pytest.raises(ReadError, match="select some"):
        read(PROFILE.format("m", "C"), *dives)


def test_subsurface_xml_holds_a_heart_rate_for_a_minute_at_most(read):
    samples = [f"<sample time='{n // 6}:{n % 6}0 min' depth='{n}.0 m' />" for n in range(1, 19)]
    first = "<sample time='0:00 min' depth='0.0 m' temp='12.0 C' heartbeat='84' />"
    dive = "<dive number='7' date='2025-03-04' time='10:00:00'><divecomputer/><divecomputer>"

    recording = read(
        "<divelog><dives>", dive, first, *samples, "</divecomputer></dive></dives></divelog>"
    )

    found = channels(recording)
    np.testing.assert_allclose(found["depth"], np.arange(181) / 10, rtol=1e-6)
    assert (found["heart_rate"].tolist(), recording.start_us) == ([84] * 61, START_US)


@pytest.mark.parametrize("platform", ["android", "ios"])
def test_a_sensor_logger_export_gives_one_acceleration_with_gravity(tmp_path, platform):
    folder = tmp_path / "export"
    folder.mkdir()

    def write(sensor, names, values, rate_hz=50):
        times_s = np.arange(0, 10, 1 / rate_hz)
        rows = (f"{int(START_US) * 1000 + round(s * 1e9)},{s},{values}" for s in times_s)
        (folder / f"{sensor}.csv").write_text("\n".join([f"time,seconds_elapsed,{names}", *rows]))

    sign = -1 if platform == "ios" else 1
    write("Accelerometer", "z,y,x", f"0,0,{sign * 0.980665}")
    write("Gravity", "z,y,x", f"0,{sign * 9.80665},0")
    if platform == "android":
        write("TotalAcceleration", "z,y,x", "0,9.80665,0.980665")
    write("Gyroscope", "z,y,x", f"{np.pi},0,0")
    write("GyroscopeUncalibrated", "z,y,x", "9,9,9")
    write("Location", "horizontalAccuracy,longitude,latitude", "5,10.75,59.5", 1)
    with (folder / "Location.csv").open("a") as file:
        file.write(f"\n{int(START_US - 3e8) * 1000},-300,5,9,58")
    write("HeartRate", "bpm", "70", 1)
    wrist = ",".join(name + axis for name in ("gravity", "acceleration") for axis in "XYZ")
    write("WristMotion", wrist, f"0,0,{sign},0,0,0")
    write("Annotation", "text,millisecond_press_duration", "rest,70", 0.25)
    (folder / "Metadata.csv").write_text(f"version,platform,standardisation\n3,{platform},false")

    recording = read_recording(shutil.make_archive(folder, "zip", folder))

    found = {name: own[0].round(3).tolist() for name, own in channels(recording).items()}
    assert found == {
        "acceleration": [pytest.approx(0.1), 1, 0],
        "wrist acceleration": [0, 0, 1],
        "gyroscope": [0, 0, 180],
        "position": [59.5, 10.75],
        "heart_rate": 70,
    }
    assert (recording.start_us, recording.duration_s) == (START_US, pytest.approx(10))
    assert [segment.start_s for segment in recording.segments] == [0, 4, 8]
