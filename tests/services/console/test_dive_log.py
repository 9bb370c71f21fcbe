"""The dive log, from a history in which one dive was seen partly live and partly in backfill."""

import re

import httpx
import pytest
from playwright.sync_api import expect
from rigs.browser_rig import assert_accessible, downloaded, enter, lone_console, press, visit
from rigs.histories import START_US, read_csv
from rigs.incidents import MARKUP, episode, risk

from buddyline.store.accounts import Accounts
from buddyline.store.history.export import Selection, export_tables
from buddyline.store.records import WearerRecord
from buddyline.v1.cardiac_pb2 import Cardiac
from buddyline.v1.risk_pb2 import Risk

PERIOD = {"start": "2024-03-01"}


def dive(time_s, duration_s, depth_m, lane="live", team="Deck", **fields):
    message = Risk.FromString(risk(1, 2000, lane=lane, team=team)[1])
    del message.results[:]
    depths = {"max_depth_m": depth_m, "mean_depth_m": depth_m}
    fields = {"measured_s": duration_s, "surfaced": True, "buddy_id": "ben"} | depths | fields
    message.dives.add(time_s=time_s, duration_s=duration_s, **fields)
    return "risk", message.SerializeToString()


def depths():
    rows = [{"time_s": s, "depth_m": min(s, 400 - s) / 10} for s in range(1, 400)]
    header = {"watch": {"id": "w1", "start_us": START_US}, "time_us": START_US + 400_000_000}
    return "cardiac", Cardiac(header=header, results=rows).SerializeToString()


@pytest.fixture(scope="module")
def console(tmp_path_factory):
    with lone_console(tmp_path_factory.mktemp("home")) as console:
        console.fleet.enrol(WearerRecord("anna", "Anna", team="Deck"))
        console.fleet.enrol(WearerRecord("ben", MARKUP, team="Engine"))
        stored = dive(10, 300, 20, "backfill", surfaced=False, mean_heart_rate_bpm=90)
        console.history.append("anna", [stored, depths(), *episode("a1", 300, "fast_ascent")])
        console.history.seal("anna")
        tail = dive(310, 100, 4, max_ascent_m_per_min=40)
        console.history.append("anna", [tail, dive(1010, 60, 6, surface_interval_s=9999)])
        console.history.append("ben", [dive(12, 390, 19, team="Engine", buddy_id="anna")])
        yield console


def ask(console, route, role="supervisor", teams=(), **query):
    accounts = Accounts(console.settings.console_folder)
    name = console.new_id(role)
    accounts.add(name, role, teams=teams)
    with httpx.Client(base_url=f"{console.settings.console_url}/api/") as client:
        token = accounts.sign_in_link("", name).rpartition("/")[2]
        client.post("session/link", json={"token": token}).raise_for_status()
        return client.get(route, params=PERIOD | query)


def test_an_export_has_one_row_for_each_dive(console, tmp_path):
    export_tables(console.history.open("anna"), tmp_path, Selection())

    first, second = read_csv(tmp_path / "dives.csv")
    names = "duration_s", "max_depth_m", "mean_depth_m", "max_ascent_m_per_min"
    assert [float(first[name]) for name in names] == [400, 20, 16, 40]
    assert (first["mean_heart_rate_bpm"], first["surfaced"]) == ("90.0", "true")
    assert float(second["surface_interval_s"]) == 600


def test_the_log_keeps_to_roles_and_teams(console):
    own = ask(console, "dives", teams=["Engine"]).json()

    assert [found["wearer_id"] for found in own["dives"]] == ["ben"]
    assert ask(console, "dives.html", teams=["Engine"], wearer_id="anna").status_code == 404
    assert ask(console, "dives.csv", "viewer").status_code == 403


def test_the_printed_log_draws_depth_downwards_and_keeps_names_as_text(console):
    page = ask(console, "dives.html", wearer_id="anna").text

    heights = {text: float(y) for y, text in re.findall(r'"value" x="\d+" y="(\d+)">(\d+)<', page)}
    assert heights["0"] < heights["10"] < heights["20"]
    assert "Fast ascent." in page
    assert MARKUP not in page


def test_the_page_lists_dives_and_leads_to_the_player(page, console):
    enter(page, console, "supervisor")
    visit(page, console, "dives")
    expect(page.get_by_text("No dive began in this time.")).to_be_visible()
    page.get_by_label("From").fill("2024-03-01T00:00")
    rows = page.locator("tbody tr")
    expect(rows).to_have_count(3)
    assert_accessible(page)

    page.get_by_label("Diver").select_option("Anna")
    expect(rows).to_have_count(2)
    assert len(read_csv(downloaded(page, lambda: press(page, "CSV")))) == 2
    rows.last.get_by_role("link").click()
    expect(page.get_by_role("img", name="Depth")).to_be_visible()
