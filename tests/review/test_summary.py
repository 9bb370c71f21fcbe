"""The summary and the list, on histories whose right figures can be counted by hand."""

from zoneinfo import ZoneInfo

import pytest
from rigs.histories import START_US, dated_recording
from rigs.incidents import at_us, episode, risk

from buddyline.errors import BuddylineError
from buddyline.offline.importing import import_recording
from buddyline.review.crew import Crew
from buddyline.review.search import Search, parse_period
from buddyline.review.summary import summarise
from buddyline.simulator import SimulatedWearer
from buddyline.store.history import History, watches
from buddyline.store.history.folders import Erased
from buddyline.store.history.parquet import DAY_US
from buddyline.store.history.reading import NotRecorded
from buddyline.store.outcomes import Outcomes
from buddyline.store.records import Assignment, DeviceRecord, WatchRecord, WearerRecord
from buddyline.wall_clock import now_us

ANNA = WearerRecord("anna", "Anna", team="Deck")
BEN = WearerRecord("ben", team="Engine")
STRAPS = [
    DeviceRecord("old", assignments=[Assignment(0, "anna"), Assignment(at_us(500), None)]),
    DeviceRecord("new", assignments=[Assignment(at_us(500), "anna")]),
]


@pytest.fixture
def history(tmp_path):
    """Anna's hour, over midnight and half sealed, and Ben's ten minutes in another team."""
    history = History(tmp_path / "history")
    silence = [risk(s, s, "device_silent", lane="clock") for s in range(2401, 2700, 30)]
    history.append("anna", [risk(1, 1800), risk(1801, 2400, "lead_off"), *silence])
    history.append("anna", episode("a1", 10, "asystole", answer_s=30, note="ran"))
    history.append("anna", episode("a2", 100, "lead_off") + episode("a3", 200, "lead_off"))
    history.seal("anna")
    history.append("anna", [risk(1700, 1800), risk(2701, 2800, lane="backfill"), risk(3001, 3600)])
    history.append("anna", episode("a4", 900, "fall", answer_s=10))
    history.append("anna", episode("a5", 1000, "fall", answer_s=110))
    history.append("ben", [risk(1, 600, team="Engine"), *episode("b1", 5, "sos", team="Engine")])
    Outcomes(history, "anna", "w1").give("a1", "real", by="sam")
    Outcomes(history, "anna", "w1").give("a4", "real", by="sam")
    Outcomes(history, "anna", "w1").give("a4", "false", by="tove", note="dropped it")
    return history


def search(history, team="deck", start_s=0, end_s=7200, crew=(ANNA, BEN)):
    return Search(history, Crew(crew, STRAPS), at_us(start_s), at_us(end_s), team)


def unwatched_s(summary):
    return {why: round(hours * 3600) for why, hours in summary.unwatched_hours_by_reason.items()}


def test_every_second_on_watch_is_counted_once_as_watched_or_by_its_reason(history):
    summary = summarise(search(history))

    assert (summary.wearers, summary.watched_hours * 3600) == (1, 2400)
    assert unwatched_s(summary) == {
        "lead_off": 600,
        "device_silent": 300,
        "not_recorded": 200,
        "data_came_afterwards": 100,
    }
    assert summarise(search(history, "")).watched_hours * 3600 == pytest.approx(3000)


def test_rates_shares_answers_and_noise(history):
    summary = summarise(search(history))

    tallies = [(t.condition, t.alerts, t.per_100_hours, t.false_share) for t in summary.conditions]
    assert tallies == [("fall", 2, 200, 0.5), ("lead_off", 2, 200, 0), ("asystole", 1, 100, 0)]
    assert summary.total.false_share == 0.2
    high, medium, _ = summary.answers
    assert (high.sounded, high.acknowledged, high.median_s, high.longest_s) == (3, 3, 30, 110)
    assert (medium.sounded, medium.acknowledged, medium.median_s) == (2, 0, None)
    assert [(n.source, n.noise, n.alerts) for n in summary.straps] == [("old", 2, 3), ("new", 1, 2)]
    assert [n.source for n in summary.rules] == ["conditions.lead_off", "conditions.fall"]


def test_a_period_cuts_a_watch_and_keeps_an_answer_that_came_after_it(history):
    asked = search(history, start_s=20, end_s=1010)

    assert summarise(asked).watched_hours * 3600 == pytest.approx(990)
    answers = [(alert.alert_id, alert.acknowledged_after_s) for alert in asked.alerts()]
    assert answers == [("a5", 110), ("a4", 10), ("a3", None), ("a2", None)]


def test_a_watch_that_the_recorder_missed_is_unwatched(history):
    watches = [WatchRecord("c1", START_US, ended_us=at_us(1800))]
    cleo = WearerRecord("cleo", team="Galley", watches=watches)

    summary = summarise(search(history, "Galley", crew=[cleo]))

    assert (summary.watched_hours, unwatched_s(summary)) == (0, {"not_recorded": 1800})


def test_a_running_watch_is_unwatched_since_its_record_stopped(history):
    start_us = now_us() - 3600 * 1_000_000
    history.append("cleo", [risk(1, 600, watch_id="c1", start_us=start_us, team="Galley")])
    cleo = WearerRecord("cleo", team="Galley", watches=[WatchRecord("c1", start_us)])

    summary = summarise(Search(history, Crew([cleo]), start_us, team="Galley"))

    assert summary.watched_hours * 3600 == 600
    assert unwatched_s(summary)["not_recorded"] == pytest.approx(3000, abs=120)


@pytest.mark.parametrize("keeps_teams", [True, False])
def test_somebody_who_has_moved_counts_for_the_team_of_the_time(history, keeps_teams):
    history.seal("anna")
    if not keeps_teams:
        stored = watches.load(history.folder("anna"))
        stored["w1"].team = None
        watches.save(history.folder("anna"), stored)
    crew = [WearerRecord("anna", team="Engine"), BEN]

    deck, engine = (summarise(search(history, team, crew=crew)) for team in ("Deck", "Engine"))

    assert (deck.total.alerts, deck.watched_hours * 3600) == (5, 2400)
    assert (engine.total.alerts, engine.watched_hours * 3600) == (1, 600)


def test_an_import_is_not_called_watched_unless_that_is_asked_for(tmp_path):
    history = History(tmp_path)
    details = SimulatedWearer().details
    import_recording(history, dated_recording(20), "anna", details, services=["cardiac", "risk"])

    plain, asked = (summarise(search(history), with_imports=on) for on in (False, True))

    assert plain.watched_hours == 0
    assert "Imported recordings are left out: 1." in plain.caveats
    assert (asked.watched_hours + asked.unwatched_hours) * 3600 == pytest.approx(20)


def test_a_damaged_history_is_named_and_hides_nobody_else(history):
    next(history.folder("anna").glob("alerts/*/*.parquet")).write_bytes(b"torn")
    asked = search(history, "")

    assert [alert.alert_id for alert in asked.alerts()] == ["b1"]
    assert asked.caveats == ["The history of Anna cannot be read, and is left out."]


def test_outcomes_go_with_their_watch_and_with_an_erased_person(history):
    Outcomes(history, "ben", "w1").give("b1", "drill", by="sam")
    history.seal("anna")
    history.tidy("anna", 2**52 + DAY_US, retention_days=1)
    history.erase("ben")

    assert search(history, "").alerts() == []
    assert Outcomes(history, "anna", "w1").all() == Outcomes(history, "ben", "w1").all() == []
    with pytest.raises(NotRecorded):  # A request that succeeded would put the id in the audit log.
        search(history, "", crew=[ANNA]).alerts("ben")
    with pytest.raises(Erased):
        Outcomes(history, "ben", "w1").give("b1", "real", by="sam")


def test_a_period_is_in_the_sites_zone_and_its_last_day_counts_whole():
    start_us, end_us = parse_period("2026-03-29", "2026-03-29", ZoneInfo("Europe/Oslo"))

    assert start_us == parse_period("2026-03-28T23:00Z", "2027-01-01", None)[0]
    assert end_us - start_us == 23 * 3_600_000_000  # The clocks go forward on that day.


@pytest.mark.parametrize(
    ("start", "end", "cause"),
    [
        ("Monday", None, "not a time"),
        ("2026-03-02", "2026-03-01", "must end after"),
        ("0001-01-01", None, "not in the years"),
    ],
)
def test_a_bad_period_is_refused(start, end, cause):
    with pytest.raises(BuddylineError, match=cause):
        parse_period(start, end, None)
