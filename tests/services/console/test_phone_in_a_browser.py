"""The wearer's page with the whole platform. The page, the gateway and the console speak TLS."""

import re

import numpy as np
import pytest
from playwright.sync_api import expect
from rigs.browser_rig import assert_accessible, enter, press, submit, visit
from rigs.fault_run import read_back
from rigs.live_stack import wait_for
from rigs.mail_server import Mailbox
from rigs.motion_signals import HZ, fall, steps, still
from rigs.phone_rig import Phone, certificates, scan, trusting, under_tls

from buddyline.paging.contacts import Contact
from buddyline.paging.store import PagingStore
from buddyline.store.records import WearerRecord
from buddyline.v1.frames_pb2 import KIND_ACCELERATION, KIND_BATTERY, KIND_POSITION
from buddyline.wall_clock import now_us

WALK = steps(6), 6
FALL = np.vstack([steps(2), fall(), still(3, 90)]), 1
OFFLINE_S = 600
HALF_S = OFFLINE_S // 2
SUSPENDED_S = 30


@pytest.fixture(scope="module")
def tls(tmp_path_factory):
    return certificates(tmp_path_factory.mktemp("tls"))


@pytest.fixture(scope="module")
def browser_flags(tls):
    return [trusting(tls["tls_cert_file"])]


@pytest.fixture(scope="module")
def secure(_shared_stack, tls):
    with under_tls(_shared_stack, tls) as secure:
        yield secure


@pytest.fixture
def wearer_id(stack):
    """It also names their team, by which their pages are known from other tests'."""
    wearer_id = stack.new_id("liv")
    limits = {"still_after_fall_s": 2}
    stack.registry.add_wearer(WearerRecord(wearer_id, "Liv Aas", team=wearer_id, limits=limits))
    yield wearer_id
    stack.end_watch(wearer_id)


@pytest.fixture
def inbox(stack, wearer_id):
    def add(stored):
        stored.contacts["Mate"] = Contact(notify=[inbox.url()])
        stored.teams[wearer_id] = ["Mate"]

    def remove(stored):
        del stored.contacts["Mate"], stored.teams[wearer_id]

    with Mailbox() as inbox:
        PagingStore(stack.settings).change(add)
        yield inbox
        PagingStore(stack.settings).change(remove)


def test_a_shift_from_the_qr_code_through_an_outage_to_a_fall_that_pages_with_the_place(
    secure, wearer_id, inbox, page, new_page
):
    """One story, as the countdown alone takes 20 s. Whatever can is checked while it runs."""
    phone = Phone(new_page)
    enrol_a_lone_worker(secure, wearer_id, page, phone)
    visit(page, secure, "")
    tile = page.locator(f"[data-wearer={wearer_id}]")

    hurried_s, resumed_s = work_offline(secure, wearer_id, phone)
    phone.rest()
    phone.page.context.set_geolocation(None)  # Indoors: the only fixes are those of the outage.
    phone.page.context.set_offline(False)
    phone.shows("SOS has arrived")
    mail = inbox.next(lambda mail: "SOS" in mail.subject and wearer_id in str(mail.lines))
    assert "60.39299,5.32415, within 8 m" in " ".join(mail.lines)
    press(tile, "Acknowledge")
    submit(page, "Acknowledge")
    phone.shows("was answered by supervisor")
    phone.says("You are being watched")
    expect(tile).to_contain_text("Heart not monitored")
    expect(tile).to_contain_text("Normal")
    expect(phone.page.get_by_text("seconds wait to be sent")).to_have_count(0)

    phone.wear_strap()
    phone.tap("Connect strap")
    phone.tap("Dark screen")
    expect(phone.page.get_by_role("button")).to_have_count(0)
    assert phone.rig("wakeLock.released") is False
    phone.move(*FALL)
    phone.shows(re.compile("help is called in|Answer now"))
    phone.rig("shakes = rig.tones = 0")
    assert_accessible(phone.page)
    assert_nothing_is_lost(secure, wearer_id, hurried_s, resumed_s)
    secure.rows_until("cardiac", wearer_id, lambda row: row.get("source") == "ecg")
    phone.rig("loseStrap()")
    wait_for(lambda: phone.rig("connections") > 1, "the strap's next connection")

    mail = inbox.next(lambda mail: "Man down" in mail.subject and wearer_id in str(mail.lines))
    assert "60.39299,5.32415, within 8 m" in " ".join(mail.lines)
    assert "https://www.openstreetmap.org/?mlat=60.39299&mlon=5.32415" in mail.lines
    assert min(phone.rig("shakes"), phone.rig("tones")) > 0
    rows = secure.rows_until("alerts", wearer_id, lambda row: row["condition"] == "man_down")
    secure.run("alerts", "acknowledge", rows[-1]["alert_id"])  # Or it would page later tests.


def enrol_a_lone_worker(stack, wearer_id, page, phone):
    enter(page, stack, "supervisor")
    visit(page, stack, "straps")
    press(page.locator(f"[data-wearer={wearer_id}]"), "Phone")
    page.get_by_label("Lone worker").check()
    link = scan(page.get_by_role("img", name="QR code"))
    assert link.startswith("https://localhost:")
    phone.page.goto(link)
    phone.shows("Liv Aas is off watch.")
    phone.says("Not watched")
    assert phone.devtools.send("Page.getAppManifest")["errors"] == []
    phone.page.evaluate("navigator.serviceWorker.ready.then(() => null)")
    phone.page.goto(link)
    phone.shows("This code has been used")
    expect(page.get_by_role("dialog")).to_contain_text("The code has been used")
    press(page, "Done")


def work_offline(stack, wearer_id, phone):
    """The last ten minutes, through which the phone's clock hurries: a reload, an SOS and a
    suspension. Returns when each half began, and when the suspension ended."""
    (device,) = [own for own in stack.registry.devices() if own.wearer_id == wearer_id]
    stack.registry.assign(device.id, wearer_id, now_us() - 2 * OFFLINE_S * 1_000_000)
    phone.page.context.set_offline(True)
    phone.page.reload()
    phone.shows("You are off watch.")
    phone.rig(f"skip({-2 * (HALF_S + 2) - SUSPENDED_S})")
    phone.move(*WALK)
    press(phone.page, "Start watch")
    phone.says("NOT WATCHED")
    hurried_s = [phone.hurry(HALF_S + 2)]
    phone.page.reload()
    phone.move(*WALK)
    phone.shows("seconds wait to be sent")

    for pocket in ({"share": 0.5, "hold_s": 1.1}, {"hold_s": 1.1, "fingers": 2}):
        phone.slide("SOS", **pocket)
    expect(phone.page.get_by_text("SOS is NOT SENT")).to_have_count(0)
    phone.slide("SOS", until=lambda: phone.shows("SOS is NOT SENT"))

    resumed_s = phone.rig(f"skip({SUSPENDED_S})")
    phone.rig("tones = 0")
    phone.shows("This page was stopped")
    expect(phone.page.get_by_role("slider", name="SOS")).to_be_in_viewport(ratio=1)
    wait_for(lambda: phone.rig("tones"), "a warning tone")
    phone.tap("I understand")
    hurried_s.append(phone.hurry(HALF_S + 2))
    return hurried_s, resumed_s


def assert_nothing_is_lost(stack, wearer_id, hurried_s, resumed_s):
    """Each frame has come, live ones first. Samples are left out only while the phone shakes."""
    stored = read_back(stack, [wearer_id], ["frames"])
    sent = [own for _, own in stored["frames"] + stored["late"] if not own.frame.occasional]
    frames = {own.frame.sequence: own for own in sent}
    seconds = {own.start_us // 1_000_000: own for own in frames.values() if own.frame.channels}
    offline = [seconds[first_s + n] for first_s in hurried_s for n in range(HALF_S)]
    assert set(frames) >= set(range(offline[-1].frame.sequence))
    assert len({own.header.watch.id for own in frames.values()}) == 1
    channels = [channel for own in offline for channel in own.frame.channels]
    counts = [np.isfinite(c.samples).sum() // 3 for c in channels if c.kind == KIND_ACCELERATION]
    assert len(counts) == OFFLINE_S
    assert min(counts) > HZ / 2
    assert np.mean(counts) > 0.99 * HZ
    kinds = {channel.kind for _, own in stored["late"] for channel in own.frame.channels}
    assert kinds >= {KIND_ACCELERATION, KIND_BATTERY, KIND_POSITION}
    backlog_s = min(time_s for time_s, own in stored["late"] if own.frame.duration_us)
    assert min(time_s for time_s, own in stored["frames"] if own.frame.duration_us) <= backlog_s
    # The seconds of a suspension are not made up afterwards.
    assert not [s for s in seconds if resumed_s - SUSPENDED_S + 2 < s < resumed_s - 2]
