import re
from html import unescape
from zoneinfo import ZoneInfo

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from buddyline.offline import analyze_messages
from buddyline.readers.recording import Recording, Track
from buddyline.report import Report
from buddyline.report.series import ValueRun, envelope, runs
from buddyline.stage.wearer import describe_wearer
from buddyline.v1.frames_pb2 import KIND_ECG
from buddyline.v1.signals_pb2 import Signals

NOON_US = 1_711_368_000 * 10**6


def page_of(report, tmp_path):
    report.write(tmp_path / "report.html")
    return (tmp_path / "report.html").read_text()


def test_names_and_notes_stay_text(tmp_path):
    report = Report("<b>=1+1", describe_wearer(), notes=["<script>alert(1)</script>"])
    report.add_row("motion", {"time_s": 1.0, "activity": '"><img src=x>'})
    report.add_row("alerts", {"time_s": 1.0, "condition": "<i>", "state": "raised"})

    page = page_of(report, tmp_path)

    assert "&lt;b&gt;=1+1" in page
    assert not re.search("<(script|img|i)[ >]", page)


def test_a_recording_without_values_says_unknown(tmp_path):
    page = page_of(Report("empty", describe_wearer()), tmp_path)

    assert page.count("<b>Unknown</b>") == 2
    assert "No value could be worked out" in page


def test_a_day_makes_a_small_page_that_keeps_a_one_second_spike(tmp_path):
    report = Report("day", describe_wearer())
    end = Signals()
    end.header.through_s = 86_400
    report.add_message(end)
    for second in range(1, 86_401):
        rate = 187.0 if second == 40_000 else 60.0 + second % 7
        report.add_row("cardiac", {"time_s": float(second), "heart_rate_bpm": rate})
        report.add_row("motion", {"time_s": float(second), "activity": "ab"[second // 3 % 2]})

    page = page_of(report, tmp_path)

    assert len(page) < 60_000
    assert "60 to 187" in page
    assert not re.search("https?:|src=|href=", page)


def test_a_gap_shows_in_the_quality_and_a_high_alert_gets_its_signal(tmp_path):
    ecg = np.sin(np.arange(200 * 100) / 20)
    ecg[200 * 40 : 200 * 50] = np.nan
    report = Report("gappy", describe_wearer())
    for message in analyze_messages(
        Recording([Track(KIND_ECG, ecg, 200.0)]), services=["conditioning"]
    ):
        report.add_message(message)
    alert = {"time_s": 90.0, "condition": "asystole", "state": "raised", "priority": "high"}
    report.add_row("alerts", alert)

    page = page_of(report, tmp_path)

    assert "gap 10.0%" in page
    assert re.search("Before the alert: asystole</h3><h4>ecg.*?1:20", page)


@given(st.lists(st.floats(-1e6, 1e6) | st.just(np.nan), min_size=1), st.integers(1, 50))
def test_thinning_keeps_the_extremes(values, bins):
    values = np.array([0.0, *values])

    thin = envelope(np.arange(1.0, len(values) + 1), values, 0, len(values), bins)

    assert (np.nanmin(thin.low), np.nanmax(thin.high)) == (np.nanmin(values), np.nanmax(values))


def test_a_run_never_spans_seconds_without_rows():
    found = runs(np.array([1.0, 2, 3, 9, 10]), ["a", "a", None, "a", "a"], 1)

    assert found == [ValueRun(0, 2, "a"), ValueRun(8, 10, "a")]


def test_beat_kinds_and_rhythm_episodes_are_marked_on_the_ecg(tmp_path):
    report = Report("run", describe_wearer())
    ecg = Recording([Track(KIND_ECG, np.sin(np.arange(2400) / 10), 200)])
    for message in analyze_messages(ecg, services=["conditioning"]):
        report.add_message(message)
    for second in range(1, 12):
        is_run = second > 8
        report.add_row(
            "beats", {"time_s": second - 0.5, "kind": "ventricular" if is_run else "normal"}
        )
        report.add_row(
            "cardiac", {"time_s": second, "rhythm": "ventricular" if is_run else "regular"}
        )

    page = page_of(report, tmp_path)

    assert page.count(">V</text>") == 3
    assert page.count('class="episode box') == page.count('class="episode box ventricular"') == 1
    assert "11 beats; 3 ventricular" in page


def test_an_alert_that_ends_with_the_watch_says_so(tmp_path):
    report = Report("arrest", describe_wearer())
    ended = {"time_s": 80.0, "condition": "asystole", "state": "ended", "priority": "high"}
    report.add_row("alerts", ended | {"summary": "No heartbeat.", "note": "The watch has ended."})

    assert "No heartbeat. The watch has ended." in page_of(report, tmp_path)


def header_of(report, tmp_path):
    return unescape(re.search("<header>.*</header>", page_of(report, tmp_path))[0])


def test_only_what_was_given_is_stated_as_fact(tmp_path):
    wearer = describe_wearer()
    unsaid = Report("a", wearer, start_us=NOON_US, assumed=["age", "timezone"])
    said = Report("a", wearer, start_us=NOON_US, zone=ZoneInfo("Europe/Oslo"))

    assert "age not given (40 assumed)" in header_of(unsaid, tmp_path)
    assert "12:00:00 by the file's clock" in header_of(unsaid, tmp_path)
    assert "UTC" not in page_of(unsaid, tmp_path)
    assert "age 40 · from 2024-03-25 13:00:00 CET" in header_of(said, tmp_path)


@pytest.mark.parametrize(
    ("profile", "hours", "start_hour", "is_drawn"),
    [
        ("worker", 0.5, None, False),
        ("worker", 7, 9, False),
        ("worker", 7, 23, True),
        ("worker", 7, None, True),
        ("sleeper", 0.5, 14, True),
    ],
)
def test_sleep_is_drawn_only_for_a_night(tmp_path, profile, hours, start_hour, is_drawn):
    start_us = start_hour and NOON_US + (start_hour - 12) * 3600 * 10**6
    report = Report("a", describe_wearer(profile), start_us=start_us, assumed=["timezone"])
    length_s = hours * 3600
    report.add_row("sleep", {"time_s": 30.0, "stage": "deep"})
    report.add_row("nights", {"time_s": length_s, "in_bed_s": length_s, "asleep_s": length_s})

    page = page_of(report, tmp_path)

    assert ("<h4>Sleep" in page, "<h2>Sleep" in page) == (is_drawn, is_drawn)
