"""The Alerts page, its reports and outcomes in Chromium. The console runs alone, on a history."""

import re
from types import SimpleNamespace

import httpx
import pytest
from playwright.sync_api import expect
from rigs.browser_rig import (
    assert_accessible,
    downloaded,
    enter,
    lone_console,
    press,
    submit,
    visit,
)
from rigs.histories import read_csv
from rigs.incidents import MARKUP, arrest, changed, episode, risk

from buddyline.store.records import WearerRecord
from buddyline.v1.risk_pb2 import Status
from buddyline.wall_clock import now_us

FORMULA = "=HYPERLINK(1)"
PX_PER_MM = 96 / 25.4


@pytest.fixture(scope="module")
def console(tmp_path_factory):
    """Anna's heart has stopped, and Ben of another team had two alerts."""
    with lone_console(tmp_path_factory.mktemp("home")) as console:
        console.fleet.enrol(WearerRecord("anna", "Anna Berg", team="Deck"))
        console.fleet.enrol(WearerRecord("ben", MARKUP, team="Engine"))
        console.history.append("anna", arrest()[0])
        fall = episode("b1", 5, "fall", answer_s=12, note=FORMULA, team="Engine")
        loose = episode("b2", 100, "lead_off", team="Engine")
        console.history.append("ben", [risk(1, 1800, team="Engine"), *fall, *loose])
        yield console


def open_list(page, console, route="alerts"):
    visit(page, console, route)
    page.get_by_label("From").fill("2024-03-01T00:00")


def test_alerts_are_filtered_marked_exported_and_summed_up(page, console):
    user = enter(page, console, "supervisor")
    open_list(page, console)
    rows = page.locator("tbody tr")
    expect(rows).to_have_count(3)
    assert_accessible(page)

    page.get_by_label("Team").select_option("Engine")
    page.get_by_label("Condition").select_option("Fall")
    expect(rows).to_have_text([re.compile(f"{re.escape(MARKUP)}.*After 12 s, by sam")])
    press(page, "Give outcome")
    page.get_by_label("What was it?").select_option("False alarm")
    submit(page, "Save", note="dropped it")
    expect(rows).to_contain_text([f"{user}: dropped it"])
    page.get_by_label("Condition").select_option("")
    page.get_by_label("Outcome").select_option("Not given")
    expect(rows).to_have_text([re.compile("Lead off")])
    page.get_by_label("Outcome").select_option("False alarm")
    (row,) = read_csv(downloaded(page, lambda: press(page, "Download CSV")))
    assert (row["alert_id"], row["note"], row["outcome"]) == ("b1", f"'{FORMULA}", "false")

    open_list(page, console, "summary")
    page.get_by_label("Team").select_option("Engine")
    expect(page.locator("dd")).to_contain_text(["0.5 h", "0 h", "400.0 per 100", "50.0%"])
    assert_accessible(page)
    assert "Team Engine" in downloaded(page, lambda: press(page, "Download report")).read_text()
    logged = {entry.action for entry in console.audit.newest() if entry.user == user}
    assert logged >= {"view_alerts", "give_outcome", "export_alerts", "summary_report"}


def test_an_open_alert_gets_an_outcome_a_printed_report_and_a_replay(page, console, monkeypatch):
    alert = arrest()[1]
    status = Status(presence="live", open_alerts={alert.alert_id: alert}, updated_us=now_us())
    console.fleet.hear("anna", status.SerializeToString())

    def send(wearer, action, *, by, note, **_):
        answer = changed(alert, 2, 72, "acknowledged", by=by, note=note)
        console.history.append(wearer.id, [answer])

    monkeypatch.setitem(vars(console), "_operator", SimpleNamespace(send=send))
    enter(page, console, "supervisor")
    press(page, "Acknowledge")
    page.get_by_label("What was it?").select_option("Drill")
    with page.expect_response("**/outcome?"):
        submit(page, "Acknowledge", note="On my way")

    open_list(page, console, "alerts/anna")
    expect(page.locator("tbody tr")).to_have_text([re.compile("Anna Berg.*open.*On my way.*Drill")])
    report = downloaded(page, lambda: press(page, "Report")).read_text()
    page.get_by_role("link", name="Play").click()
    onset_s = int(alert.time_s - alert.value)
    expect(page.get_by_role("slider", name="Position")).to_have_value(str(onset_s - 10))
    page.go_back()
    expect(page.get_by_label("From")).to_have_value("2024-03-01T00:00")

    page.goto("about:blank")
    page.set_content(report)
    page.emulate_media(media="print")
    page.set_viewport_size({"width": round(186 * PX_PER_MM), "height": 1000})
    expect(page.get_by_role("heading", level=1)).to_have_text("Asystole: Anna Berg")
    strip = page.get_by_role("img", name="ECG").first.bounding_box()
    assert strip["width"] / PX_PER_MM == pytest.approx(180, abs=0.1)
    # Anything wider than A4's text would make the browser shrink the whole print.
    assert page.evaluate("document.documentElement.scrollWidth <= innerWidth")


def test_a_team_sees_only_its_own_in_the_list_and_the_summary(console):
    token = console.keys.add("deck", "supervisor", ["deck"])
    headers = {"Authorization": f"Bearer {token}"}
    period = {"start": "2024-03-01"}
    with httpx.Client(base_url=f"{console.settings.console_url}/api", headers=headers) as client:
        for route in ("alerts", "alerts.csv", "summary", "summary.html"):
            text = client.get(route, params=period, timeout=60).text.lower()
            assert "asystole" in text and not re.search(r"engine|fall", text), route
        assert client.get("alerts", params={**period, "team": "Engine"}).json()["total"] == 0
        assert client.get("history/anna/alerts/b1/report").status_code == 404
