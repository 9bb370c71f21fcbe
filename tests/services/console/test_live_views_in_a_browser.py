"""The fleet, a wearer and the wall never mislead, in a real browser against the real stack."""

import re
import time
from contextlib import ExitStack

import pytest
from playwright.sync_api import expect
from rigs.browser_rig import assert_accessible, enter, press, streaming, submit, visit
from rigs.device_rigs import S, Strap, enrolled, frame
from rigs.live_stack import wait_for

from buddyline.client.operator import Operator
from buddyline.client.publish import Publisher
from buddyline.client.replay import enrol_with_device
from buddyline.store.accounts import Accounts
from buddyline.store.records import WatchRecord
from buddyline.upkeep.erasure import erase
from buddyline.wall_clock import now_us

PHONE = {"width": 360, "height": 640}
SET_UP_TABS = ("wearers", "devices", "users", "keys")
RAW_ERROR = re.compile(r"\w+Error|Cannot (read|destructure)|undefined|null|NaN|has a fault")


@pytest.fixture
def operator(stack):
    with Operator("test", stack.settings) as operator:
        yield operator


def send(stack, strap, sequence=0, **fields):
    with Publisher(strap.token, stack.settings) as publisher:
        publisher.send(frame(sequence, **fields))


def tile_of(page, strap):
    """Tiles far down the page are drawn only once they are scrolled to, so search for it."""
    page.get_by_label("Search").fill(strap.wearer_id)
    tile = page.locator(f"[data-wearer={strap.wearer_id}]")
    wait_for(lambda: tile.evaluate("e => (e.scrollIntoView(), !e.matches('.far'))"), "the tile")
    return tile


def watch_of(stack, strap):
    return stack.registry.wearer(strap.wearer_id).watches[-1]


def test_every_page_opens_for_a_wearer_in_every_state(page, stack, operator):
    with ExitStack() as held:
        new, walking, resting = (held.enter_context(enrolled(stack)) for _ in range(3))
        name = stack.new_id("erased")
        erased = Strap(name, name, enrol_with_device(stack.registry, name, name, {}))
        stack.registry.assign(name, name, since_us=0)
        diver = held.enter_context(enrolled(stack, profile="diver"))
        held.enter_context(streaming(stack, walking.token))
        for strap in (diver, resting, erased):
            send(stack, strap)
        operator.end_watch(resting.wearer_id)
        enter(page, stack, "administrator")

        visit(page, stack, f"wearer/{erased.wearer_id}")
        expect(page.get_by_role("heading", level=1)).to_contain_text(erased.wearer_id)
        last_watches = {erased: watch_of(stack, erased).id, new: "none"}
        erase(stack.settings, erased.wearer_id, wait_s=0)
        expect(page.locator("main")).to_contain_text("No wearer is called")

        for strap, said in (
            (erased, "No wearer is called"),
            (new, "Off watch"),
            (resting, "Off watch"),
            (walking, "no baseline yet"),
            (diver, "Under water"),
        ):
            visit(page, stack, f"wearer/{strap.wearer_id}")
            expect(page.locator("main")).to_contain_text(said)
            if strap == walking:
                press(page, "1 h")
                expect(page.get_by_role("img", name="Time")).to_be_visible()
            assert_accessible(page)
            watch_id = last_watches.get(strap) or watch_of(stack, strap).id
            for route in ("recordings/{}", f"player/{{}}/{watch_id}"):
                assert_opens(page, stack, route.format(strap.wearer_id))

        visit(page, stack, f"wearer/{diver.wearer_id}")
        press(page, "Baseline")
        expect(page.get_by_role("dialog")).to_contain_text(re.compile("Under water.*live data"))
        submit(page, "Close")

        press(page, "Light or dark")
        for route in ("fleet", "straps", "audit", *(f"setup/{tab}" for tab in SET_UP_TABS)):
            assert_opens(page, stack, route)
            assert_accessible(page)


def assert_opens(page, stack, route):
    visit(page, stack, "nowhere")
    expect(page.locator("main")).to_contain_text("There is no such page")
    visit(page, stack, route)
    expect(page.locator("main")).not_to_contain_text("There is no such page")
    expect(page.get_by_role("heading", level=1)).to_be_attached()
    assert not RAW_ERROR.search(page.locator("main").inner_text()), route


def test_an_sos_off_watch_is_shown_counted_past_any_filter_and_answered_by_keyboard(page, stack):
    with enrolled(stack, team="Deck") as strap, enrolled(stack, team="Galley") as cook:
        send(stack, strap)
        stack.end_watch(strap.wearer_id)
        enter(page, stack, "supervisor")
        visit(page, stack, f"wearer/{strap.wearer_id}")
        expect(page.get_by_role("heading", level=1)).to_contain_text("Off watch")
        send(stack, strap, 1, presses=[{"name": "sos"}])
        expect(page.locator(".alert", has_text="SOS")).to_be_visible()
        page.reload()
        expect(page.get_by_role("heading", level=1)).to_contain_text("Critical")

        visit(page, stack, "fleet")
        page.get_by_label("Team").select_option("Galley")
        tile = tile_of(page, strap)
        page.get_by_label("Search").fill(cook.wearer_id)
        expect(tile).to_be_visible()
        expect(page.locator(".counter.critical b")).not_to_have_text("0")
        assert_accessible(page)

        tile.get_by_role("button", name="Shelve").press("Enter")
        submit(page, "Shelve", note=" ")
        expect(page.get_by_role("dialog")).to_contain_text("note cannot be empty")
        expect(page.get_by_role("dialog").get_by_role("button", name="Shelve")).to_be_focused()
        assert_accessible(page)
        submit(page, "Shelve", note="A drill")
        expect(tile).to_contain_text("A drill")
        expect(tile.locator(":focus")).to_have_count(1)

        press(page, "Wall mode")
        expect(page.get_by_label("Team")).to_have_value("")
        expect(page.get_by_label("Search")).to_have_value("")
        press(tile, "Unshelve")
        press(tile, "Acknowledge")
        submit(page, "Acknowledge")
        expect(tile.locator(".alert")).to_have_count(0)


def test_a_watch_is_replaced_or_ended_only_after_a_warning(page, stack, operator):
    with enrolled(stack) as strap:
        enter(page, stack, "supervisor")
        tile = tile_of(page, strap)
        press(tile, "Start watch")
        dive = operator.start_watch(strap.wearer_id, profile="diver", due_in_s=26 * 3600)

        submit(page, "Start watch")
        question = page.get_by_role("dialog", name="on watch already")
        expect(question).to_contain_text(re.compile(r"Diver.*due \w+ \w+, \d\d:\d\d"))
        press(question, "Cancel")
        assert watch_of(stack, strap) == dive
        expect(tile).to_contain_text(re.compile(r"due \w+ \w+, \d\d:\d\d"))

        press(tile, "End watch")
        send(stack, strap, presses=[{"name": "sos"}])
        expect(page.get_by_role("dialog")).to_contain_text("An emergency is open: SOS")
        assert_accessible(page)
        submit(page, "End watch")
        press(tile, "Acknowledge")
        submit(page, "Acknowledge")

        press(tile_of(page, strap), "Start watch")
        other = operator.start_watch(strap.wearer_id, due_in_s=600)
        submit(page, "Start watch")
        press(question, "Replace the watch")
        expect(question).to_be_hidden()
        assert watch_of(stack, strap).start_us > other.start_us


def test_a_watch_whose_start_was_lost_falls_overdue_and_is_extended_on_its_tile(page, stack):
    with enrolled(stack, profile="diver") as strap:
        dive = WatchRecord("dive", now_us() - 60 * S, due_us=now_us() - S, commanded=True)
        stack.registry.update_wearer(strap.wearer_id, lambda wearer: wearer.begin(dive))
        enter(page, stack, "supervisor")
        tile = tile_of(page, strap)
        alert = tile.locator(".alert", has_text="Overdue")
        expect(alert).to_have_class(re.compile("high sounding"))

        press(alert, "Extend")
        submit(page, "Save", minutes="20")

        expect(alert).to_have_count(0)
        expect(tile_of(page, strap).locator(".badge")).to_have_text("Unknown")
        assert (watch_of(stack, strap).due_us - now_us()) / S == pytest.approx(1140, abs=61)


def test_wall_mode_does_not_pass_to_the_browsers_next_user(page, stack):
    accounts = Accounts(stack.settings.console_folder)
    enter(page, stack, "viewer")
    press(page, "Wall mode")
    expect(page.get_by_role("button", name="Leave wall mode")).to_be_visible()
    assert_accessible(page)
    (wall,) = page.context.cookies()
    assert accounts.is_kept(wall["value"])
    assert wall["expires"] > time.time()

    name = enter(page, stack, "administrator")
    expect(page.get_by_role("button", name=name)).to_be_visible()
    page.reload()
    expect(page.get_by_role("button", name=name)).to_be_visible()

    (own,) = page.context.cookies()
    assert own["expires"] == -1
    assert not any(accounts.is_kept(cookie["value"]) for cookie in (wall, own))


def test_a_phone_shows_the_whole_menu_and_keeps_an_outage_to_a_band(new_page, stack):
    page = new_page(viewport=PHONE, has_touch=True)
    page.route_web_socket("**/api/live", lambda _: None)
    enter(page, stack, "administrator")
    expect(page.get_by_text("No connection")).to_be_visible()

    for link in page.get_by_role("navigation").get_by_role("link").all():
        expect(link).to_be_in_viewport(ratio=1)
    assert page.locator(".lost").bounding_box()["height"] < PHONE["height"] / 6
    assert page.evaluate("document.documentElement.scrollWidth") == PHONE["width"]
    assert_accessible(page)
    page.context.clear_cookies()
    page.reload()
    expect(page.get_by_role("heading", name="Sign in")).to_be_visible()
    assert_accessible(page)
