import numpy as np
import pytest

from buddyline.offline import analyze_tables
from buddyline.readers import read_recording
from buddyline.v1.frames_pb2 import KIND_POSITION


def write(path, header, rows):
    path.write_text("\n".join([header, *(",".join(map(str, row)) for row in rows)]))
    return read_recording(path)


def fixes(recording):
    tracks = [track for track in recording.tracks if track.kind == KIND_POSITION]
    return {
        track.start_s + index: tuple(float(str(value)) for value in degrees)
        for track in tracks
        for index, degrees in enumerate(track.samples)
        if not np.isnan(degrees).any()
    }


@pytest.mark.parametrize(
    "names", ["latitude_deg,longitude_deg", "Lat,Lon", "GPS Latitude (°),GPS Lng"]
)
def test_positions_keep_their_own_seconds_and_none_is_made_up(tmp_path, names):
    known = {0: (-16.5, 179.9999), 3: (-16.5, -179.9999), 4: (0, 0), 5: (599, 10), 250: (-17, 0)}
    rows = [(second, 70, *known.get(second, ("", ""))) for second in range(300)]

    recording = write(tmp_path / "a.csv", f"time_s,heart_rate_bpm,{names}", rows)

    assert fixes(recording) == {second: known[second] for second in (0, 3, 250)}
    assert any("not degrees: 1." in note for note in recording.notes)


def test_a_position_on_every_row_is_thinned_and_makes_the_recording_no_longer(tmp_path):
    rows = [(index / 50, np.sin(index / 9), 60 + index // 50, 10) for index in range(175)]

    recording = write(tmp_path / "a.csv", "time_s,resp,latitude_deg,longitude_deg", rows)

    assert fixes(recording) == {0: (60, 10), 1: (61, 10), 2: (62, 10)}
    assert recording.duration_s == pytest.approx(3.5)


def test_half_a_position_is_left_out_with_a_note(tmp_path):
    recording = write(tmp_path / "a.csv", "time_s,hr,latitude_deg", [(s, 70, 60) for s in range(9)])

    assert fixes(recording) == {}
    assert "it needs latitude and longitude" in " ".join(recording.notes)


def test_lateral_and_longitudinal_forces_are_no_position(tmp_path):
    rows = [(second, 70, 0.1, 0.2) for second in range(9)]

    assert fixes(write(tmp_path / "a.csv", "time_s,hr,lat_g,Long (g)", rows)) == {}


def test_an_alert_gets_the_position_of_its_own_second_whatever_the_frames_length(tmp_path):
    rows = [(s, 205 if 70 <= s < 90 else 70, 60 + s / 1000, 10) for s in range(130)]
    recording = write(tmp_path / "a.csv", "time_s,heart_rate_bpm,latitude_deg,longitude_deg", rows)

    short, long = (
        analyze_tables(recording, frame_s=frame_s, services=["risk"])["alerts"]
        for frame_s in (1, 60)
    )

    assert short == long
    assert (short[0]["condition"], short[0]["position_age_s"]) == ("tachycardia", 0)
    assert short[0]["latitude_deg"] == pytest.approx(60 + short[0]["time_s"] / 1000, abs=1e-6)
