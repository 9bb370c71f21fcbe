"""Set-up, Straps and the audit log in headless Chromium, while somebody else makes changes too."""

import io
import re

import openpyxl
import pytest
from playwright.sync_api import expect
from rigs.browser_rig import assert_accessible, enter, press, submit, visit
from rigs.live_stack import wait_for

from buddyline.store.accounts import Accounts
from buddyline.store.audit import Audit
from buddyline.store.records import WearerRecord

PASSWORD = "correct horse"
PRESENCE = "async (id) => (await import('./js/live.js')).fleet.tiles.get(id)?.presence"


@pytest.fixture
def enrol(stack):
    def enrol(name, **details):
        return stack.registry.add_wearer(WearerRecord(stack.new_id("crew"), name, **details)).id

    return enrol


@pytest.fixture
def accounts(stack):
    return Accounts(stack.settings.console_folder)


def open_as(page, stack, route, role="administrator"):
    name = enter(page, stack, role)
    visit(page, stack, route)
    return name


def row_of(page, text):
    return page.get_by_role("row").filter(has_text=text)


def complaint(page):
    return page.get_by_role("dialog").get_by_role("alert").filter(has_text=re.compile(r"\w"))


def closed(page):
    expect(page.get_by_role("dialog")).to_have_count(0)


def test_an_old_form_undoes_nobodys_change_and_warns_of_contradictory_limits(page, stack, enrol):
    wearer_id = enrol("Anna Berg", profile="diver")
    registry = stack.registry
    user = open_as(page, stack, "setup")
    row = row_of(page, wearer_id)
    press(row, "Limits")
    expect(page.locator(".entry", has_text="apnoea_s")).to_contain_text("Default: 45")
    assert_accessible(page)
    registry.update_wearer(wearer_id, lambda wearer: wearer.limits.update(apnoea_s=30))

    submit(page, "Save", bradycardia_bpm="55")
    expect(complaint(page)).to_contain_text("apnoea_s is now 30")
    submit(page, "Save")
    expect(complaint(page)).to_contain_text("is above low_heart_bpm (36, the default)")
    assert registry.wearer(wearer_id).limits == {"apnoea_s": 30}
    submit(page, "Save")

    expect(row).to_contain_text("Contradictory")
    expect(row.get_by_role("button", name="Limits")).to_be_focused()
    assert_accessible(page)
    press(row, "Edit")
    registry.update_wearer(wearer_id, lambda wearer: setattr(wearer, "team", "Deck"))
    submit(page, "Save", age_years="41")
    expect(complaint(page)).to_contain_text("Team is now Deck")
    submit(page, "Save")
    closed(page)
    saved = registry.wearer(wearer_id)
    assert (saved.team, saved.age_years) == ("Deck", 41)
    assert saved.limits == {"apnoea_s": 30, "bradycardia_bpm": 55}

    visit(page, stack, "audit")
    page.get_by_label("Search").fill("anna berg")
    expect(row_of(page, user).filter(has_text="age_years: 40 → 41")).to_contain_text("Anna Berg")
    expect(row_of(page, "team: (none) → Deck").filter(has_text=wearer_id)).to_be_visible()
    assert_accessible(page)
    own = Audit(stack.settings.console_folder).newest(text=user)
    assert [entry.action for entry in own] == ["change_wearer", "change_wearer", "sign_in"]


def test_a_password_reset_gives_no_role_back(page, stack, accounts):
    other = accounts.add(stack.new_id("former"), "administrator").name
    open_as(page, stack, "setup/users")
    press(row_of(page, other), "Edit")
    expect(page.get_by_role("dialog")).to_be_visible()
    accounts.change(other, role="viewer")

    submit(page, "Save", password=PASSWORD)
    expect(complaint(page)).to_contain_text("The role is now viewer")
    assert_accessible(page)
    submit(page, "Save")

    closed(page)
    expect(row_of(page, other)).to_contain_text("Viewer")
    assert accounts.verify(other, PASSWORD)


def test_straps_follows_others_and_asks_before_it_takes_a_worn_strap(page, stack, enrol):
    registry = stack.registry
    strap = stack.new_id("strap")
    anna = enrol("Anna")
    ben = enrol("Ben")
    open_as(page, stack, "straps", "supervisor")
    at_anna, at_ben = (page.locator(f"[data-wearer={own}]") for own in (anna, ben))
    expect(at_anna).to_contain_text("no strap")
    registry.add_device(strap, wearer_id=anna)
    stack.run("watch", "start", anna)
    try:
        press(at_anna, strap)
        assert_accessible(page)
        wait_for(lambda: page.evaluate(PRESENCE, anna) not in (None, "off"), "Anna's watch")
        press(at_ben, "Hand out")
        expect(page.get_by_role("dialog")).to_contain_text("Anna is on watch")
        assert registry.find_device(strap).wearer_id == anna
        submit(page, "Hand over")
        expect(at_ben).to_contain_text(strap)
        expect(at_ben).to_be_focused()
    finally:
        stack.end_watch(anna)

    (started,) = Audit(stack.settings.console_folder).newest(text=f"start watch {anna}")
    assert started.user.endswith("(command line)")
    press(at_ben, strap)
    registry.revoke(strap)
    expect(page.get_by_text("no longer in your hand")).to_be_visible()
    at_ben.get_by_role("button", name="revoked").click()
    expect(page.locator(".strap.target")).to_have_text([f"Return {strap}"])


def test_a_user_who_is_limited_to_a_team_loses_the_others_from_an_open_page(new_page, stack, enrol):
    team = stack.new_id("deck")
    own = enrol("Anna", team=team)
    other = enrol("Ben", team="Engine")
    admin = new_page()
    page = new_page()
    user = enter(page, stack, "supervisor")
    expect(page.locator(f"[data-wearer={other}]")).to_be_attached()
    open_as(admin, stack, "setup/users")

    press(row_of(admin, user), "Edit")
    admin.get_by_label("All teams").uncheck()
    submit(admin, "Save")
    expect(complaint(admin)).to_contain_text("Choose a team")
    admin.get_by_label(team).check()
    submit(admin, "Save")

    expect(page.get_by_text(f"Only {team}")).to_be_visible()
    for route in ("fleet", "straps"):
        visit(page, stack, route)
        expect(page.locator(f"main[data-page={route}] [data-wearer]")).to_have_count(1)
        expect(page.locator("[data-wearer]")).to_have_attribute("data-wearer", own)
    assert_accessible(page)
    visit(page, stack, f"wearer/{other}")
    expect(page.get_by_role("main")).to_contain_text("No wearer is called")


def test_a_key_is_copied_used_and_revoked(new_page, stack):
    page = new_page(permissions=["clipboard-read", "clipboard-write"])
    name = stack.new_id("key")
    open_as(page, stack, "setup/keys")
    press(page, "Add key")
    submit(page, "Add", name=name)
    press(page, "Copy")
    expect(page.get_by_text("Copied.")).to_be_visible()
    assert_accessible(page)
    headers = {"Authorization": f"Bearer {page.evaluate('navigator.clipboard.readText()')}"}
    submit(page, "Done")
    expect(page.get_by_role("button", name="Add key")).to_be_focused()

    def status(route):
        return page.request.get(f"{stack.settings.console_url}/api/{route}", headers=headers).status

    assert (status("fleet"), status("wearers")) == (200, 403)
    press(row_of(page, name), "Revoke")
    submit(page, "Revoke")
    expect(row_of(page, name)).to_have_count(0)
    assert status("fleet") == 401


def test_a_crew_list_is_previewed_before_anything_changes(page, stack):
    registry = stack.registry
    wearer_id = stack.new_id("crew")

    def choose(name, data):
        page.get_by_label("File", exact=True).set_input_files(
            {"name": name, "mimeType": "", "buffer": data}
        )

    open_as(page, stack, "setup")
    press(page, "From CSV or xlsx")
    dialog = page.get_by_role("dialog")
    text = f"Crew;;\r\nId;Name;Profile;Worn at;Cabin;\r\n{wearer_id};Łukasz Żak;Seafarer;Wrist;7;"
    choose("crew.csv", text.encode("cp1250"))
    expect(dialog.get_by_role("table")).to_contain_text("Łukasz Żak")
    expect(dialog).to_contain_text("'Cabin' is not known")
    assert_accessible(page)
    page.get_by_label("Letters").select_option("cp1252")
    expect(dialog.get_by_role("table")).to_contain_text("£ukasz")
    assert registry.find_wearer(wearer_id) is None

    choose("twin.csv", f"id\n{wearer_id}\n{wearer_id.upper()}".encode())
    expect(complaint(page)).to_contain_text("only in case")
    expect(dialog.get_by_role("button", name="Apply")).to_be_disabled()
    book = openpyxl.Workbook()
    for cells in (["Id", "Name"], [wearer_id, "Jiří Dvořák"]):
        book.active.append(cells)
    book.save(saved := io.BytesIO())
    choose("crew.xlsx", saved.getvalue())
    submit(page, "Apply")

    expect(row_of(page, wearer_id).filter(has_text="Worker")).to_contain_text("Jiří Dvořák")
    closed(page)
    assert registry.wearer(wearer_id).name == "Jiří Dvořák"


def test_a_device_is_removed_and_a_wearer_retired_and_erased(page, stack, enrol):
    registry = stack.registry
    wearer_id = enrol("Gus Leaver")
    strap = stack.new_id("strap")
    registry.add_device(strap, wearer_id=wearer_id)
    open_as(page, stack, "setup/devices")
    press(row_of(page, strap), "Remove")
    expect(page.get_by_role("dialog")).to_contain_text("Gus Leaver has it")
    submit(page, "Remove")
    expect(row_of(page, strap)).to_have_count(0)
    assert_accessible(page)
    assert page.evaluate(PRESENCE, wearer_id) == "off"

    visit(page, stack, "setup")
    row = row_of(page, wearer_id)
    press(row, "Retire")
    submit(page, "Retire")
    expect(row).to_contain_text("retired")
    wait_for(lambda: page.evaluate(PRESENCE, wearer_id) is None, "the tile to go")
    press(row, "Erase")
    submit(page, "Erase for good")
    expect(complaint(page)).to_contain_text("to confirm")
    submit(page, "Erase for good", id=wearer_id)

    closed(page)
    expect(row).to_have_count(0)
    assert registry.find_wearer(wearer_id).erased
    assert not Audit(stack.settings.console_folder).newest(text="Gus Leaver")
    answer = page.request.get(f"{stack.settings.console_url}/api/history/{wearer_id}/watches")
    visit(page, stack, f"recordings/{wearer_id}")
    expect(page.get_by_role("main")).to_contain_text(re.compile("Nothing is recorded"))
    assert str(stack.home) not in page.get_by_role("main").inner_text() + answer.text()


def test_somebody_who_came_by_link_sets_a_password(page, stack, accounts):
    user = enter(page, stack, "administrator")
    press(page, user)
    press(page, "Set a password")
    assert_accessible(page)

    submit(page, "Save", password=PASSWORD)

    expect(page.get_by_text("Your password is saved")).to_be_visible()
    assert accounts.verify(user, PASSWORD)
    expect(page.get_by_role("button", name=user)).to_be_focused()
    press(page, user)
    press(page, "Change password")
    expect(page.get_by_label("Present password")).to_be_visible()
