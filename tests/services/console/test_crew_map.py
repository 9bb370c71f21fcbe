"""Who is told where somebody is, and the map in a browser. Neither needs a stack."""

import re
import time

import httpx
import pytest
from playwright.sync_api import expect
from rigs.browser_rig import assert_accessible, enter, lone_console, press, visit
from websockets.sync.client import connect

from buddyline.paging.links import LINK_PATH, Link, make_token
from buddyline.paging.wording import without_condition
from buddyline.store.records import WearerRecord
from buddyline.v1.risk_pb2 import Alert, Status
from buddyline.wall_clock import now_us

TILES = "https://tiles.example.org"
ALERT_IDS = {"ann": "a" * 12, "bob": "b" * 12}


@pytest.fixture
def console(tmp_path, monkeypatch):
    monkeypatch.setenv("BUDDYLINE_MAP_TILES", TILES + "/{z}/{x}/{y}.png")
    with lone_console(tmp_path) as console:
        place(console, "ann", 60, 179.999, kind="physiological", place="<b>hold</b>")
        place(console, "bob", 60.001, 179.999, kind="technical", place="bridge")
        place(console, "cy", 60, -179.997, age_s=300)
        yield console


def place(console, name, latitude_deg, longitude_deg, *, kind=None, age_s=0, **fields):
    status = Status(presence="live", level="critical" if kind == "physiological" else "normal")
    status.MergeFrom(Status(latitude_deg=latitude_deg, longitude_deg=longitude_deg, **fields))
    status.updated_us = status.data_us = now_us() + 600_000_000  # However slow the machine is.
    status.position_us = status.updated_us if not age_s else now_us() - age_s * 1_000_000
    status.trail_deg.extend([latitude_deg - 0.0005, longitude_deg])
    if kind:
        status.open_alerts[ALERT_IDS[name]].MergeFrom(
            Alert(kind=kind, condition="sos", latitude_deg=1)
        )
    console.fleet.enrol(WearerRecord(name, name.title()))
    console.fleet.hear(name, status.SerializeToString())


def told(console, role):
    """The fleet by request and by socket."""
    headers = {"Authorization": f"Bearer {console.keys.add(console.new_id(role), role)}"}
    address = console.settings.console_url
    with connect(f"ws{address[4:]}/api/live", additional_headers=headers) as socket:
        return httpx.get(f"{address}/api/fleet", headers=headers).text, socket.recv()


def test_a_viewer_is_told_where_somebody_is_only_while_they_need_help(console):
    for text in told(console, "supervisor"):
        assert (text.count("latitude_deg"), text.count("trail_deg"), "bridge" in text) == (
            3,
            3,
            True,
        )
    for text in told(console, "viewer"):
        assert re.findall(r'"longitude_deg":([^,]*)', text) == ["179.999"]
        assert ("hold" in text, "bridge" in text, "trail_deg" in text) == (True, False, False)

    place(console, "ann", 60, 179.999, place="hold")

    for text in told(console, "viewer"):
        assert not re.search("_deg|accuracy|position|hold", text)


@pytest.mark.parametrize(("kind", "is_told"), [("physiological", True), ("technical", False)])
def test_so_is_a_contact_who_is_limited_to_needs_help(kind, is_told):
    shown = without_condition(Alert(kind=kind, latitude_deg=60, position_us=1, place="hold"))

    assert (shown.HasField("latitude_deg"), shown.place == "hold") == (is_told, is_told)


@pytest.mark.parametrize(("is_limited", "name"), [(True, "ann"), (False, "bob"), (True, "bob")])
def test_a_pages_link_shows_where_the_person_is_now(console, is_limited, name):
    console.paging.stored.link_key = key = "ab" * 32
    link = Link(ALERT_IDS[name], int(time.time()), is_limited, False, "kim")

    page = httpx.get(f"{console.settings.console_url}{LINK_PATH}{make_token(link, key)}").text

    assert "You answer as kim" in page and "<b>hold" not in page
    assert (
        ("mlon=179.99900" in page) == ("Place: " in page) == ((is_limited, name) != (True, "bob"))
    )


def test_the_map_shows_scale_distance_and_bearing_though_no_tile_arrives(page, console):
    asked = []
    page.route(f"{TILES}/**", lambda route: asked.append(route.request.url) or route.abort())
    enter(page, console, "supervisor")
    visit(page, console, "map")

    rows = page.locator(".crew-map .entry")
    expect(rows).to_contain_text(["<b>hold</b>", "111 m · 000° N", "222 m · 090° E"])
    expect(rows.last).to_contain_text("5 min old")
    expect(page.locator(".mark.old")).to_have_attribute("data-wearer", "cy")
    expect(page.locator(".mark.critical")).to_have_attribute("data-wearer", "ann")
    zoom = int(asked[0].split("/")[-3])
    row_of_60_north = int(0.29040 * 2**zoom)
    assert {f"{TILES}/{zoom}/{x}/{row_of_60_north}.png" for x in (0, 2**zoom - 1)} <= set(asked)
    for _ in range(2):
        drawn_m = page.evaluate(DRAWN_FROM_ANN_M)
        assert drawn_m == pytest.approx([0, 111.2, 222.4, 0], abs=1)
        press(page, "Zoom out")
    assert_accessible(page)

    page.locator('.mark[data-wearer="bob"]').click()

    expect(rows).to_contain_text(["Bob", "111 m · 180° S", "249 m · 117° SE"])


DRAWN_FROM_ANN_M = """() => {
  const at = (id) => document.querySelector(`.mark[data-wearer=${id}]`).getCTM();
  const metres = parseFloat(document.querySelector(".scale-length").textContent);
  const perPx = metres / document.querySelector(".scale-bar").getBBox().width;
  const east = (id) => (at(id).e - at("ann").e) * perPx;
  const north = (id) => (at("ann").f - at(id).f) * perPx;
  return [east("bob"), north("bob"), east("cy"), north("cy")];
}"""
