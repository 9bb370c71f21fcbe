"""From a new contact to an acknowledgement on a phone, with the whole platform."""

from contextlib import contextmanager

from playwright.sync_api import expect
from rigs.browser_rig import assert_accessible, enter, press, streaming, submit, visit
from rigs.live_stack import wait_for
from rigs.mail_server import Mailbox

from buddyline.paging.store import PagingStore
from buddyline.simulator import Scenario
from buddyline.store.history import History
from buddyline.store.records import WearerRecord

ARREST = Scenario("arrest", "The heart soon stops.", {0: {}, 18: {"rhythm": "asystole"}})


@contextmanager
def leaving_no_contact(stack):
    try:
        yield
    finally:
        PagingStore(stack.settings).change(lambda stored: stored.contacts.clear())


def test_an_asystole_is_mailed_acknowledged_from_a_phone_and_recorded(stack, page, new_page):
    wearer_id = stack.new_id("ase")
    stack.registry.add_wearer(WearerRecord(wearer_id, "Åse Ødegård", team="Paged"))
    token = stack.registry.add_device(f"{wearer_id}-strap", wearer_id=wearer_id)
    stack.registry.assign(f"{wearer_id}-strap", wearer_id, since_us=0)
    phone = new_page(viewport={"width": 360, "height": 640})

    with Mailbox() as inbox, leaving_no_contact(stack):
        enter(page, stack, "administrator")
        visit(page, stack, "contacts")
        press(page, "Add contact")
        assert_accessible(page)
        submit(page, "Add", name="Mate", notify=inbox.url())
        press(page.get_by_role("row").filter(has_text="Paged"), "Change order")
        page.get_by_label("Call 1").select_option("Mate")
        submit(page, "Save")
        expect(page.get_by_role("row").filter(has_text="Paged")).not_to_contain_text("the default")
        press(page, "Send a test")
        expect(page.get_by_role("dialog")).to_contain_text("E-Mail: it arrived")
        inbox.next(lambda mail: "A test" in mail.subject)
        submit(page, "Close")
        assert_accessible(page)

        with streaming(stack, token, ARREST):
            mail = inbox.next(lambda mail: "Åse Ødegård: No heartbeat." in mail.subject)
            phone.goto(mail.link)
            assert_accessible(phone)
            phone.get_by_label("Note").fill("On my way")
            press(phone, "Acknowledge")
            expect(phone.get_by_text("Acknowledged by Mate.")).to_be_visible()
            press(phone, "I am with them")
            expect(phone.get_by_text("Mate is with them.")).to_be_visible()

    changes = stack.rows_until("alerts", wearer_id, lambda row: "attended_by" in row)
    answer = next(row for row in changes if row["state"] == "acknowledged")
    assert (answer["by"], answer["note"]) == ("Mate", "On my way")
    history = History(stack.settings.history_folder)
    calls = wait_for(
        lambda: wearer_id in history.wearers() and history.open(wearer_id).table("calls"), "calls"
    )
    first = next(row for row in calls.to_pylist() if row["alert_id"] == answer["alert_id"])
    assert (first["contact"], first["channel"], first["delivered"]) == ("Mate", "E-Mail", True)
