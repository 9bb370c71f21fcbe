"""The incident report, from the command line and with no stack."""

import html
import re
import shutil
import threading

import numpy as np
import pytest
from rigs.incidents import MARKUP, arrest, at_us, call, changed, episode
from rigs.stored_formats import SAMPLES
from typer.testing import CliRunner

from buddyline.cli import build_app
from buddyline.offline import Pipeline
from buddyline.review import lookup
from buddyline.review.crew import Crew
from buddyline.review.incident import incident_page
from buddyline.review.lookup import await_alert
from buddyline.settings import load_settings
from buddyline.simulator import SimulatedWearer
from buddyline.stage.streams import stream_of
from buddyline.stage.wearer import describe_wearer
from buddyline.store.audit import Audit
from buddyline.store.history import History
from buddyline.store.history.reading import NotRecorded
from buddyline.store.records import WearerRecord
from buddyline.v1.frames_pb2 import KIND_POSITION, Frame, Press, StampedFrame
from buddyline.v1.header_pb2 import Header, Watch
from buddyline.v1.risk_pb2 import Alerts, Status


@pytest.fixture
def history(tmp_path, monkeypatch):
    monkeypatch.setenv("BUDDYLINE_HOME", str(tmp_path))
    monkeypatch.setenv("BUDDYLINE_TIME_ZONE", "Europe/Oslo")
    return History(load_settings().history_folder)


@pytest.fixture
def alert(history):
    """Anna's arrest, 65 s into a watch that still runs."""
    entries, alert = arrest()
    history.append("anna", entries)
    return alert


def run(*words):
    done = CliRunner().invoke(build_app(words[0]), list(map(str, words)), catch_exceptions=False)
    return done.stdout


def text_of(page):
    """The words of a page, with a bar between its elements."""
    return html.unescape(
        re.sub(r"(<[^>]*>)+", "|", re.sub(r"<style>.*</style>", "", page, flags=re.S))
    )


def page_of(history, alert_id, wearer_id="anna", live=None, name=""):
    found = await_alert(history, wearer_id, alert_id, live)
    return incident_page(history, found, Crew([WearerRecord(wearer_id, name)]), None, "sam")


def test_the_report_tells_who_was_called_who_answered_and_why_it_fired(history, alert, tmp_path):
    at_s = alert.time_s
    history.append(
        "anna",
        [
            call(alert.alert_id, at_s + 1, contact="Mate", channel="E-Mail", delivered=True),
            call(alert.alert_id, at_s + 2, contact="Captain", channel="webhook", cause="410 Gone"),
            call("another", at_s + 3, contact="Cook", delivered=True),
            changed(alert, 2, at_s + 9, "acknowledged", by="Mate", note="On my way"),
            changed(alert, 3, at_s + 40, "acknowledged", by="Bosun", attended_by="Bosun"),
        ],
    )
    run("alerts", "outcome", alert.alert_id, "drill", "--note", "monthly")
    run("report", "incident", alert.alert_id, "--out", tmp_path / "out/report.html")

    page = (tmp_path / "out/report.html").read_text()
    text = text_of(page)
    for told in (
        "|Raised|2024-03-02 01:00:35 UTC+01:00|",
        "|Acknowledged|After 9 s|by Mate|",
        "|9 s|Acknowledged|Mate|On my way|",
        "|40 s|Acknowledged, and is with the person|Bosun|",
        "|1 s|Mate|E-Mail|Asked to act|Yes|",
        "|2 s|Captain|webhook|Asked to act|NO. 410 Gone|",
        "|Outcome|Drill|",
        "|Rule|conditions.asystole, in rule set",
        "|Limit|5, of the profile|",
        "|Not on watch|",
        "s|Unwatched: gap|",
        "still open",
    ):
        assert told in text
    assert re.search(r"\|Heart rate \(bpm\)\|7\d\|7\d\|-\|-\|", text)
    assert "Cook" not in text
    assert not re.search(r"<script|<link|src=|href=|url\(", page)
    logged = [entry[3:5] for entry in Audit(tmp_path / "console").newest()]
    assert logged == [("incident_report", "anna"), ("give_outcome", "anna")]


def test_the_ecg_is_drawn_at_25_mm_a_second_and_10_mm_a_millivolt(history, alert):
    page = page_of(history, alert.alert_id)

    first = re.search(r'<svg class="paper" viewBox="0 0 180 34".*?trace axis0" d="M(.*?)"', page)
    x_mm, y_mm = np.array(first[1].split(), float).reshape(-1, 2).T
    sent_mv = SimulatedWearer(1, "asystole").recording(81).tracks[0].samples.ravel()
    onset_s = (alert.onset_us - at_us(0)) // 1_000_000
    shown_mv = sent_mv[(onset_s - 14) * 200 :][:1400]
    assert "svg.paper{width:180mm" in page
    assert np.diff(x_mm).mean() == pytest.approx(25 / 200, rel=1e-3)
    assert y_mm - y_mm.mean() == pytest.approx(-10 * (shown_mv - shown_mv.mean()), abs=0.1)


def test_names_and_notes_stay_text(history, alert):
    texts = {"contact": MARKUP, "channel": MARKUP, "cause": MARKUP}
    answer = changed(alert, 2, 70, "acknowledged", by=MARKUP, note=MARKUP)
    history.append("anna", [answer, call(alert.alert_id, 66, **texts)])

    page = page_of(history, alert.alert_id, name=f"{MARKUP}\u202e")

    assert "<img" not in page
    assert text_of(page).count(MARKUP) == 9
    assert "\u202e" not in page.partition("</title>")[2]


def test_a_report_waits_for_an_answer_that_the_recorder_does_not_have_yet(history, alert):
    answer = changed(alert, 2, 70, "acknowledged", by="Mate")
    live = Status(open_alerts={alert.alert_id: Alerts.FromString(answer[1]).results[0]})
    threading.Timer(0.4, history.append, ["anna", [answer]]).start()

    assert "|After 5 s|by Mate|" in text_of(page_of(history, alert.alert_id, live=live))


def test_a_recorder_that_stays_behind_is_named(history, alert, monkeypatch):
    monkeypatch.setattr(lookup, "PATIENCE_S", 0)
    live = Status(open_alerts={alert.alert_id: {"id": f"{alert.alert_id}-2"}, "new": {"id": "n"}})

    assert "The history is behind" in page_of(history, alert.alert_id, live=live)
    with pytest.raises(NotRecorded, match="has not reached the history"):
        page_of(history, "new", live=live)
    with pytest.raises(NotRecorded, match="No alert has the id"):
        run("report", "incident", "unheard-of")


def test_an_alert_with_no_signals_or_no_watch_has_a_report(history):
    history.append("ben", episode("b1", 30, "never_sent"))
    history.append("_platform", episode("p1", 30, "test", answer_s=4, watch={"watch_id": ""}))

    silent = text_of(page_of(history, "b1", "ben"))
    notice = page_of(history, "p1", "_platform")

    assert "No vital sign is known" in silent and "|30 s|Nothing recorded|" in silent
    assert "|Test: The platform|" in text_of(notice)


def test_a_history_of_the_first_release_is_listed_reported_and_summed_up(history, tmp_path):
    shutil.copytree(SAMPLES / "alerts-of-the-first-release", tmp_path, dirs_exist_ok=True)
    period = "--team", "Deck", "--start", "2024-03-01", "--end", "2024-03-02"

    alert_id = re.search(r"(\w+) .* asystole", run("report", "alerts", *period))[1]
    run("alerts", "outcome", alert_id, "false")
    run("report", "incident", alert_id, "--out", tmp_path / "report.html")
    summary = run("report", "summary", *period)

    text = text_of((tmp_path / "report.html").read_text())
    assert "No call is on record." in text and "25 mm/s, 10 mm/mV" in text
    assert "Marked false: 100.0% (1 of 1" in summary
    assert re.search(r"High +1 +1 +0 +9 s", summary)


@pytest.mark.parametrize(
    ("state", "fields", "told"),
    [
        ("cleared", {}, "All clear"),
        ("cleared", {"note": "The watch has ended."}, "No all-clear: The watch has ended"),
        ("ended", {"sounding": True}, "Told that it is over"),
    ],
)
def test_a_call_is_an_all_clear_only_if_its_mail_was(history, alert, state, fields, told):
    at_s = alert.time_s + 9
    about = {"contact": "Mate", "channel": "E-Mail", "change_id": f"{alert.alert_id}-2"}
    end = changed(alert, 2, at_s, state, active=False, **fields)
    history.append("anna", [end, call(alert.alert_id, at_s, "all_clear", delivered=True, **about)])

    assert f"|Mate|E-Mail|{told}|Yes|" in text_of(page_of(history, alert.alert_id))


def test_the_report_says_where_and_draws_the_way_there(history, tmp_path):
    pipeline = Pipeline(["risk"], without=["cardiac", "motion", "respiration", "affect", "anomaly"])
    header = Header(wearer_id="anna", wearer=describe_wearer())
    header.watch.MergeFrom(Watch(id="w1", start_us=at_us(0), place=MARKUP))
    for second in (0, 20, 21, 40, 200):
        fix = {"kind": KIND_POSITION, "rate_hz": 1, "samples": [60 + second / 1e4, -179.5]}
        frame = Frame(sequence=second, channels=[fix | {"accuracy_m": 900 if second == 21 else 7}])
        frame.presses.extend([Press(name="sos")] * (second == 40))
        header.time_us = header.received_us = at_us(second + 1)
        stamped = StampedFrame(header=header, frame=frame, start_us=at_us(second))
        alerts = [message for message in pipeline.push(stamped) if isinstance(message, Alerts)]
        history.append("anna", [(stream_of(m), m.SerializeToString()) for m in (stamped, *alerts)])
        if alerts:
            alert_id = alerts[0].results[0].alert_id

    run("report", "incident", alert_id, "--out", tmp_path / "a.html")

    page = (tmp_path / "a.html").read_text()
    assert f"|Place|{MARKUP}|Position|60.00400, -179.50000, within 7 m; 0 s old" in text_of(page)
    assert MARKUP not in page
    assert 'href="https://www.openstreetmap.org/?mlat=60.00400&amp;mlon=-179.50000"' in page
    known, guessed = re.findall(r'class="line(?: guess)?" d="([^"]*)"', page)
    assert known == "M360.0 280.0L360.0 256.0M360.0 256.0L360.0 232.0"
    assert guessed == "M360.0 232.0L360.0 40.0"
