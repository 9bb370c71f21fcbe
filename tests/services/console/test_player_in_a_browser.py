"""Recordings, the player, import and export in Chromium. The console runs alone, on a history."""

import re
import zipfile

import numpy as np
import pyarrow.parquet as pq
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
from rigs.films import film
from rigs.histories import alert_change, cardiac, dated_recording, import_heart, read_csv
from rigs.live_stack import wait_for

from buddyline.readers.recording import Track
from buddyline.simulator.situation import Scenario
from buddyline.store.labels import Labels
from buddyline.store.records import WearerRecord
from buddyline.v1.frames_pb2 import KIND_BREATHING

BREATHS_PER_MIN = 12.7
NOTE_TEXTS_DRAWN = """
const fillText = CanvasRenderingContext2D.prototype.fillText;
CanvasRenderingContext2D.prototype.fillText = function (text, ...place) {
  (this.canvas.texts ??= []).push(text);
  fillText.call(this, text, ...place);
};
"""


@pytest.fixture(scope="module")
def console(tmp_path_factory):
    with lone_console(tmp_path_factory.mktemp("home")) as console:
        console.fleet.enrol(WearerRecord("anna", "Anna Berg"))
        yield console


@pytest.fixture(scope="module")
def watch_id(console):
    """Anna's import of 150 s, with an ECG, and breathing at 1,000 Hz."""
    recording = dated_recording(150)
    breathing = np.sin(2 * np.pi * BREATHS_PER_MIN / 60 * np.arange(150_000) / 1000)
    recording.tracks[1:] = [Track(KIND_BREATHING, breathing, 1000.0)]
    return import_heart(console.history, recording).watch.id


@pytest.fixture
def page(page, console):
    page.add_init_script(NOTE_TEXTS_DRAWN)
    enter(page, console, "supervisor")
    return page


@pytest.fixture
def player(page, console, watch_id):
    visit(page, console, f"player/anna/{watch_id}")
    expect(page.get_by_role("img", name="ECG")).to_be_visible()
    return page


def select(player, start, end):
    for name, time in (("From", start), ("To", end)):
        player.get_by_label(name, exact=True).fill(time)
    player.keyboard.press("Tab")


def has_focus(page):
    """A dialog hands the focus back a moment after the page has changed."""
    is_held = "document.activeElement !== document.body"
    return wait_for(lambda: page.evaluate(is_held), "an element to have the focus")


def choose(page, name, content):
    file = {"name": name, "mimeType": "text/plain", "buffer": content}
    page.get_by_role("dialog").get_by_label("Recording").set_input_files(file)


def test_a_selection_has_its_true_spectrum_its_own_samples_and_no_empty_export(player, tmp_path):
    select(player, "0:10", "2:20")
    player.get_by_role("combobox", name="Series").select_option("Breathing, chest (raw)")
    expect(player.get_by_role("heading", name="Spectrum dB")).to_contain_text("(12.7 /min)")
    assert_accessible(player)

    select(player, "1:10", "1:20")
    press(player, "Export tables")
    player.get_by_label("Format").select_option("parquet")
    assert_accessible(player)
    zipfile.ZipFile(downloaded(player, lambda: submit(player, "Download"))).extractall(tmp_path)
    ecg = pq.read_table(tmp_path / "anna/frames.parquet", filters=[("kind", "=", "ecg")])
    assert ecg["time_s"].to_pylist() == [70]
    assert len(ecg["samples"][0]) == 10 * 200 + 1

    press(player, "Export tables")
    submit(player, "Download", start="2025-01-01T00:00", end="2025-01-02T00:00")
    expect(player.get_by_role("dialog")).to_contain_text("There is nothing to export")


def test_an_alert_marks_its_watch_shows_its_answer_and_brings_a_scaled_ecg_into_view(page, console):
    watch, _ = import_heart(console.history, dated_recording(20), "ben")
    changes = [
        alert_change(12, "raised", watch_id=watch.id),
        alert_change(15, "acknowledged", watch_id=watch.id, by="kim", note="<b>Medic sent"),
    ]
    console.history.append("ben", [*changes, cardiac(1, watch_id="calm")])
    visit(page, console, "recordings/ben")
    alerted = page.get_by_role("row").filter(has_text="Asystole")
    expect(alerted).to_contain_text("imported")
    expect(page.get_by_role("row").filter(has_text="None")).to_have_count(1)
    assert_accessible(page)

    alerted.get_by_role("link", name="Play").click()
    event = page.get_by_role("button", name="Asystole at")
    ecg = page.get_by_role("img", name="ECG")
    expect(event).to_contain_text(re.compile("Acknowledged by kim, .*00:59:45: “<b>Medic sent”"))
    for width, height in ((1280, 600), (390, 700)):
        page.set_viewport_size({"width": width, "height": height})
        event.evaluate("event => event.scrollIntoView()")
        expect(ecg).not_to_be_in_viewport(ratio=1)
        event.click()
        expect(ecg).to_be_in_viewport(ratio=1)
        bar = page.locator(".top").bounding_box()
        assert ecg.bounding_box()["y"] > bar["y"] + bar["height"]
        expect(event).to_be_focused()
    expect(page.locator(".lane", has=ecg)).to_contain_text("mV")
    assert {"0", "0.5"} <= set(ecg.evaluate("canvas => canvas.texts"))


def test_a_label_is_added_once_edited_exported_and_removed_alone(
    player, console, watch_id, tmp_path
):
    labels = Labels(console.history, "anna", watch_id)
    labels.add(30, 40, code="second")
    entries = player.locator(".entry", has=player.get_by_label("Edit label"))

    def lose_the_answer(route):
        route.fetch()
        route.abort()

    select(player, "0:02", "0:12")
    player.get_by_label("Behaviour code").fill("frist")
    player.route("**/labels?", lose_the_answer, times=1)
    press(player, "Add label")
    expect(player.get_by_text("The server does not answer")).to_be_visible()
    press(player, "Add label")
    expect(entries).to_have_count(2)

    press(entries.first, "Edit label")
    labels.change(labels.all()[0].id, "kim", end_s=14)
    player.get_by_role("dialog").get_by_text("Questionnaire").click()
    player.get_by_role("dialog").get_by_label("Stress 8").click()
    assert_accessible(player)
    submit(player, "Save", code="first", note="Hot in there")
    expect(entries.first).to_contain_text(re.compile("first, stress 8.*0:02 to 0:14.*Hot in"))
    assert has_focus(player)

    press(player, "Export labelled")
    zipfile.ZipFile(downloaded(player, lambda: submit(player, "Download"))).extractall(tmp_path)
    rows = read_csv(next(tmp_path.glob("anna/*-segments/labels.csv")))
    assert [(row["stress"], row["note"]) for row in rows] == [("8", "Hot in there"), ("", "")]

    entries.first.get_by_label("Remove label").dblclick(delay=100)
    assert len(labels.all()) == 2
    submit(player, "Remove")
    expect(entries).to_have_text([re.compile("^second")])
    assert has_focus(player)


def test_every_video_follows_the_playhead_and_keeps_its_own_offset(player):
    content = film(player)

    def open_video(label, name):
        file = {"name": name, "mimeType": "video/webm", "buffer": content}
        player.get_by_label(label).set_input_files(file)

    def expect_at(*wanted_s):
        read = "videos => videos.map((video) => video.currentTime)"
        wait_for(
            lambda: player.locator("video").evaluate_all(read) == pytest.approx(wanted_s, abs=0.05),
            f"the videos at {wanted_s} s",
        )

    offsets = player.get_by_label("Video starts at")
    player.get_by_label("Position").fill("1")
    open_video("Video file", "deck.webm")
    expect_at(1)
    open_video("Video file", "bridge.webm")
    expect_at(1)
    offsets.fill("-0:01")
    open_video("Another camera's file", "deck.webm")
    offsets.last.fill("0:00.5")
    expect_at(2, 0.5)
    assert_accessible(player)

    player.reload()
    player.get_by_label("Position").fill("1.5")
    open_video("Video file", "deck.webm")
    open_video("Another camera's file", "bridge.webm")
    expect_at(1, 2.5)
    press(player, "Close")
    expect_at(1)
    assert has_focus(player)


def test_the_import_dialog_mends_a_name_and_a_table_and_the_import_can_be_removed(page, console):
    visit(page, console, "recordings")
    press(page, "Import")
    dialog = page.get_by_role("dialog")
    ecg_mv = dated_recording(10).tracks[0].samples.ravel()
    choose(page, "bare.csv", "".join(f"{value:.3f},0\n" for value in ecg_mv).encode())

    submit(page, "Import", wearer_id="Ana Berg", start="2020-05-01T08:00")
    expect(dialog.get_by_role("alert")).to_contain_text("Nobody is called “Ana Berg”")
    submit(page, "Import", wearer_id="anna berg")
    expect(dialog.get_by_role("alert")).to_contain_text("“Columns” 1=time, 2=ecg")
    assert_accessible(page)
    submit(page, "Import", rate="200", column="1=ecg, 2=ignore")

    expect(page.get_by_role("heading", level=1)).to_have_text("Anna Berg")
    expect(page.get_by_role("img", name="ECG")).to_be_visible()
    page.get_by_role("link", name="Other watches").click()
    row = page.get_by_role("row").filter(has_text="2020")
    press(row, "Remove")
    submit(page, "Remove")
    expect(row).to_have_count(0)
    assert has_focus(page)
    assert set(console.history.wearers()) <= {"anna", "ben"}


def test_an_import_shows_its_progress_and_cancel_leaves_nothing(page, console):
    visit(page, console, "recordings")
    press(page, "Import")
    choose(page, "night.txt", b"800\n810\n" * 50_000)
    submit(page, "Import", wearer_id="newcomer", start="2020-05-01T08:00")
    page.get_by_label("This is somebody new").check()
    submit(page, "Import")

    expect(page.get_by_role("dialog")).to_contain_text(re.compile(r"Analysing: \d+%"))
    assert_accessible(page)
    press(page, "Cancel")

    expect(page.get_by_text("The import is cancelled.")).to_be_visible()
    wait_for(lambda: not any(console.transfers_folder.iterdir()), "the upload's removal")
    assert "newcomer" not in console.history.wearers()
    assert page.url.endswith("#/recordings")


def test_a_damaged_file_and_an_erased_id_are_told_of_in_plain_words(page, console, watch_id):
    console.history.erase("gone")
    visit(page, console, "recordings/gone")
    expect(page.get_by_text("Nothing is recorded for this wearer.")).to_be_visible()
    assert_accessible(page)

    press(page, "Import")
    choose(page, "100.hea", b"# Only the first line is left.\n100 2 360 650000\n100.dat\n")
    submit(page, "Import", wearer_id="anna")

    message = page.get_by_role("dialog").get_by_role("alert")
    expect(message).to_have_text(re.compile(r"^100\.hea: This WFDB record is damaged\. Its header"))


def test_ventricular_beats_and_their_rhythm_are_marked_on_the_ecg(page, console):
    console.fleet.enrol(WearerRecord("vera", "Vera Dahl"))
    story = Scenario("run", "", {2: {"rhythm": "ectopic_beats"}, 14: {"rhythm": "fibrillation"}})
    recording = dated_recording(30, story)
    visit(page, console, f"player/vera/{import_heart(console.history, recording, 'vera').watch.id}")
    ecg = page.get_by_role("img", name="ECG")
    expect(page.get_by_role("img", name="Heart rhythm")).to_be_visible()

    for _ in range(3):
        page.keyboard.press("ArrowRight")

    drawn = "canvas => canvas.texts ?? []"
    wait_for(lambda: {"V", "ventricular rhythm"} <= set(ecg.evaluate(drawn)), "the marks")
