"""The web app in headless Chromium, against the real stack."""

import re
import time
import zipfile

import pytest
from playwright.sync_api import expect
from rigs.browser_rig import CAUGHT_UP_S, downloaded, enter, press, streaming, submit
from rigs.films import film
from rigs.histories import dated_recording, read_csv, save_csv
from rigs.live_stack import wait_for

from buddyline.client.replay import enrol_with_device
from buddyline.evaluation.labelled import load_labelled
from buddyline.simulator import Scenario
from buddyline.store.accounts import Accounts
from buddyline.store.audit import Audit
from buddyline.store.history import History

NAME = "<b>=1+1"
PASSWORD = "correct horse"

COUNT_TONES = """
window.tones = 0;
const start = OscillatorNode.prototype.start;
OscillatorNode.prototype.start = function (...when) { tones++; start.apply(this, when); };
"""
BLOCK_SOUND = """
window.AudioContext = class extends AudioContext { constructor() { super(); this.suspend(); } };
"""


def in_cardiac_arrest(stack, wearer_id):
    token = enrol_with_device(stack.registry, wearer_id, f"{wearer_id}-strap", {"name": NAME})
    stack.registry.assign(f"{wearer_id}-strap", wearer_id, since_us=0)
    changes = {0: {"activity": "standing"}, CAUGHT_UP_S: {"rhythm": "asystole"}}
    return streaming(stack, token, Scenario("arrest", "", changes))


def test_an_emergency_is_seen_acknowledged_replayed_with_a_video_coded_and_exported(
    page, stack, tmp_path
):
    wearer_id = stack.new_id("diver")
    user = stack.new_id("supervisor")
    Accounts(stack.settings.console_folder).add(user, "supervisor", PASSWORD)
    page.add_init_script(COUNT_TONES)
    page.goto(stack.settings.console_url)
    page.get_by_label("Name").fill(user)
    page.get_by_label("Password").fill(PASSWORD)
    press(page, "Sign in")
    page.get_by_label("Search").fill(wearer_id)

    with in_cardiac_arrest(stack, wearer_id):
        deck_film = film(page)
        tile = page.locator(f"[data-wearer={wearer_id}]")
        alert = tile.locator(".alert", has_text="Asystole")
        expect(alert).to_have_class(re.compile("sounding"))
        expect(tile).to_contain_text("Critical")
        expect(tile.get_by_role("heading")).to_have_text(NAME)
        wait_for(lambda: page.evaluate("tones"), "the alarm's sound")
        press(alert, "Shelve")
        submit(page, "Shelve", note="Checking the strap")
        expect(alert).to_contain_text("shelved until")
        press(alert, "Unshelve")
        expect(alert).to_have_class(re.compile("sounding"))
        with stack.frozen("redis"):
            press(alert, "Acknowledge")
            submit(page, "Acknowledge", note="Medic sent")
            expect(alert).to_contain_text(f"acknowledged by {user}")
            expect(alert).to_contain_text("Medic sent")
        expect(alert).not_to_have_class(re.compile("sounding"))

        tile.get_by_role("link").click()
        expect(page.get_by_role("img", name="ECG")).to_be_visible()
        expect(page.locator(".entry", has_text="Acknowledge")).to_contain_text("Medic sent")
        for name in ("T-pose", "Baseline"):
            expect(page.locator(".stale-note")).to_be_empty()
            press(page, name)
            submit(page, "Start now")
            expect(page.get_by_role("dialog")).to_have_count(0)
        expect(page.locator(".entry", has_text=re.compile(f"^Baseline.*{user}"))).to_be_visible()
        expect(page.get_by_text("No new baseline yet")).to_be_visible()
        expect(page.get_by_role("img", name="Events")).to_be_visible()

    def is_recorded():  # The player shows the history as it is when it opens.
        history = History(stack.settings.history_folder)
        alerts = wearer_id in history.wearers() and history.open(wearer_id).table("alerts")
        return alerts and "cleared" in alerts["state"].to_pylist()

    wait_for(is_recorded, "the recorder")
    page.get_by_role("link", name="Replay").click()
    answer = re.compile(f"Asystole at.*Acknowledged by {user}.*Medic sent")
    page.get_by_role("button", name=answer).first.click()
    expect(page.locator(".position b")).to_have_text(re.compile(r"0:1[4-9]"))
    video = {"name": "deck.webm", "mimeType": "video/webm", "buffer": deck_film}
    page.get_by_label("Video file").set_input_files(video)
    page.get_by_label("Video starts at").fill("0:10")
    page.get_by_label("Position").fill("11")

    def video_s():
        return page.locator("video").evaluate("video => video.currentTime")

    wait_for(lambda: video_s() == pytest.approx(1, abs=0.05), "the video to follow a jump")
    page.get_by_label("Speed").select_option("0.5")
    press(page, "Play")
    wait_for(lambda: video_s() > 1.3, "the video to play")
    press(page, "Pause")
    at_s = float(page.get_by_label("Position").input_value())
    assert at_s > 11
    film_s = page.locator("video").evaluate("video => video.duration")
    if at_s - 10 < min(film_s, 3.5):  # A very busy machine may pause only after the film's end.
        wait_for(lambda: abs(video_s() + 10 - at_s) < 0.05, "the video to stop in step")

    page.get_by_label("From", exact=True).fill("0:02")
    page.get_by_label("To", exact=True).fill("0:12")
    page.get_by_label("Behaviour code").fill(NAME[3:])
    page.get_by_text("Questionnaire").click()
    page.get_by_label("Stress 8").click()
    press(page, "Add label")
    expect(page.get_by_text("0:02 to 0:12, as selected")).to_be_visible()
    expect(page.get_by_role("img", name="Spectrum")).to_be_visible()
    press(page, "Export labelled")
    zipfile.ZipFile(downloaded(page, lambda: submit(page, "Download"))).extractall(tmp_path)

    (found,) = load_labelled(tmp_path)
    assert (found.person, found.spans) == (wearer_id, [(2, 12, "'=1+1"), (2, 12, "stress")])
    assert found.recording.duration_s > 12
    expect(page.get_by_role("heading", level=1)).to_have_text(NAME)
    actions = {entry.action for entry in Audit(stack.settings.console_folder).newest(text=user)}
    assert actions >= {"sign_in", "acknowledge", "view_live", "add_label", "export_labelled"}


def test_a_wearer_is_enrolled_and_gets_a_strap_in_two_taps_and_a_watch(page, stack):
    wearer_id = stack.new_id("crew")
    registry = stack.registry
    first = stack.new_id("strap")
    second = stack.new_id("strap")
    registry.add_device(second)
    enter(page, stack, "administrator")

    page.get_by_role("link", name="Set-up").click()
    press(page, "From CSV or xlsx")
    sheet = f"id,name,team\n{wearer_id},{NAME},{NAME[3:]}\n".encode()
    page.get_by_label("File").set_input_files(
        {"name": "a.csv", "mimeType": "text/csv", "buffer": sheet}
    )
    submit(page, "Apply")
    row = page.get_by_role("row").filter(has_text=wearer_id)
    expect(row).to_contain_text(NAME)
    press(row, "Limits")
    submit(page, "Save", tachycardia_bpm="170")
    expect(row).to_contain_text("1 own limit")
    rows = read_csv(downloaded(page, lambda: press(page, "Download CSV")))
    own = next(row for row in rows if row["id"] == wearer_id)
    assert (own["name"], own["team"], own["tachycardia_bpm"]) == (NAME, "'=1+1", "170.0")

    page.get_by_role("link", name="Devices").click()
    press(page, "Add device")
    submit(page, "Add", id=first)
    expect(page.locator(".token")).to_have_value(re.compile("^bl_"))
    submit(page, "Done")

    page.get_by_role("link", name="Straps").click()
    place = page.locator(f"[data-wearer={wearer_id}]")
    for strap, where, target, worn in (
        (first, place, "Hand out", [wearer_id, None]),
        (second, place, f"Swap {first}", [None, wearer_id]),
        (second, page, f"Return {second}", [None, None]),
    ):
        press(page, strap)
        press(where, target)
        expect(page.locator(".strap.target")).to_have_count(0)
        assert [registry.find_device(own).wearer_id for own in (first, second)] == worn

    page.get_by_role("link", name="Fleet", exact=True).click()
    page.get_by_label("Search").fill(wearer_id)
    press(place, "Start watch")
    submit(page, "Start watch", minutes="30")
    expect(place).to_contain_text("Waiting for data")
    expect(place).to_have_class(re.compile("unknown stale"))
    press(place, "End watch")
    submit(page, "End watch")
    expect(place).to_contain_text("Off watch")


def test_an_upload_opens_in_the_player_under_its_date_and_touches_nothing_live(
    page, stack, tmp_path
):
    wearer_id = stack.new_id("imported")
    enter(page, stack, "supervisor")
    page.get_by_role("link", name="Recordings").click()
    press(page, "Import")
    page.locator("[name=file]").set_input_files(save_csv(dated_recording(20), tmp_path / "a.csv"))

    submit(page, "Import", wearer_id=wearer_id, start="2020-05-01T08:00")
    page.get_by_label("This is somebody new").check()
    submit(page, "Import")

    expect(page.get_by_role("img", name="ECG")).to_be_visible()
    press(page, "Export tables")
    zipfile.ZipFile(downloaded(page, lambda: submit(page, "Download"))).extractall(tmp_path)
    rows = read_csv(tmp_path / wearer_id / "cardiac.csv")
    assert (len(rows), rows[0]["time"]) == (20, "2020-05-01T06:00:01.000Z")
    assert wearer_id not in page.request.get(f"{stack.settings.console_url}/api/fleet").text()


def test_a_wall_says_when_it_is_silent_or_has_lost_its_server_and_recovers(page, stack):
    # Playwright's own calls count as a touch, which would lift the browser's real block.
    page.add_init_script(BLOCK_SOUND)
    enter(page, stack, "viewer")
    silent, lost = (page.get_by_text(text) for text in ("Alerts are silent", "No connection"))
    expect(silent).to_be_visible()
    expect(page.get_by_role("navigation").get_by_role("link")).to_have_text(["Fleet", "Map"])
    silent.click()
    expect(silent).to_be_hidden()
    press(page, "Wall mode")
    wait_for(lambda: page.context.cookies()[0]["expires"] > time.time() + 3e7, "a lasting cookie")

    with stack.frozen("console"):
        expect(lost).to_be_visible()
        assert page.locator(".lost").bounding_box()["width"] == page.viewport_size["width"]

    expect(lost).to_be_hidden()
    page.reload()
    expect(page.get_by_role("button", name="Leave wall mode")).to_be_visible()
