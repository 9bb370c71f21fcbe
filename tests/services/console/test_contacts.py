"""The contacts' routes, and the page behind a link, without Kafka."""

import time
from types import SimpleNamespace

import pytest
from buddyline.services.console.app import create_app
from buddyline.services.console.console import Console
from buddyline.services.console.routes import link as link_page
from fastapi.testclient import TestClient
from rigs.bare_redis import empty_stack
from rigs.webhook_receiver import SECRET

from buddyline.paging.links import GOOD_FOR_S, Link, make_token
from buddyline.paging.store import TryResult
from buddyline.stage.wearer import PLATFORM
from buddyline.store.records import WearerRecord
from buddyline.v1.risk_pb2 import Alert, Status
from buddyline.wall_clock import now_us

URL = "json://me:hunter2@127.0.0.1/hunter2"
ALERT_ID = "0123456789ab"
ANN = WearerRecord("ann", "Ann <script>", team="Deck")


@pytest.fixture(scope="module")
def app(tmp_path_factory, redis_url):
    return create_app(Console(empty_stack(redis_url, tmp_path_factory.mktemp("unused"))))


@pytest.fixture
def console(app, redis_url, tmp_path):
    path = tmp_path / "contacts.toml"
    path.write_text(f'version = 1\ncontacts.office.notify = "{URL}"\nteams.default = ["office"]')
    settings = empty_stack(redis_url, tmp_path).model_copy(update={"contacts": path})
    app.state.console = console = Console(settings)
    console.fleet.enrol(console.registry.add_wearer(ANN))
    return console


@pytest.fixture
def admin(app, console):
    key = console.keys.add("admin", "administrator")
    client = TestClient(app, headers={"Authorization": f"Bearer {key}"})
    mate = {"name": "Mate Ø", "notify": [f" {URL} "], "url": "http://h/hunter2", "secret": SECRET}
    assert client.post("/api/contacts", json=mate).status_code == 204
    return client


def test_no_answer_or_audit_entry_holds_a_secret(admin, console):
    bad = [
        {"name": "x", "notify": ["nothing://hunter2"]},
        {"name": "x", "notify": URL},
        {"name": "x", "url": "http://h/hunter2", "secret": "hunter2"},
        {"name": "x", "notify": [URL], "hours": [URL]},
        {"name": "x"},
        {"name": URL, "notify": [URL]},
        {"name": "OFFICE", "notify": [URL]},
    ]
    refusals = [admin.post("/api/contacts", json=body) for body in bad]
    listed = admin.get("/api/contacts")

    assert all(answer.status_code in (400, 422) for answer in refusals)
    assert [[own["channel"] for own in c["channels"]] for c in listed.json()["contacts"]] == [
        ["webhook", "JSON"],
        ["JSON"],
    ]
    told = "".join(answer.text for answer in (*refusals, listed)) + str(console.audit.newest())
    assert "add_contact" in told and "hunter2" not in told and SECRET not in told


def test_a_change_keeps_what_it_does_not_name_and_undoes_nobody_elses(admin, console):
    seen = admin.get("/api/contacts").json()["contacts"][0]["version"]

    first = admin.patch(
        "/api/contacts/Mate Ø", json={"hours": ["Sun"], "drop": [0], "version": seen}
    )
    second = admin.patch("/api/contacts/Mate Ø", json={"drop": [0], "version": seen})

    assert (first.status_code, second.status_code) == (204, 409)
    mate = console.paging.store.load().contacts["Mate Ø"]
    assert (mate.url, mate.secret, mate.notify, mate.hours) == ("", "", [URL], ["Sun"])
    assert "needs a notify URL" in admin.patch("/api/contacts/Mate Ø", json={"drop": [0]}).text
    assert "in the contacts file" in admin.delete("/api/contacts/office").text


def test_a_team_gets_an_order_of_its_own_until_its_last_contact_is_removed(admin):
    def orders():
        return {own["team"]: own["contacts"] for own in admin.get("/api/contacts").json()["teams"]}

    assert orders() == {"default": ["office", "Mate Ø"], "Deck": []}
    assert admin.put("/api/call-order", json={"team": "Deck", "contacts": ["x"]}).status_code == 400
    admin.put("/api/call-order", json={"team": "Deck", "contacts": ["Mate Ø"]})
    assert orders()["Deck"] == ["Mate Ø"]
    admin.delete("/api/contacts/Mate Ø")
    assert orders() == {"default": ["office"], "Deck": []}


def test_what_keeps_pages_from_arriving_is_told_with_the_fleet(admin, console):
    def faults():
        console.paging.refresh()
        console.fleet.paging_faults = console.paging.faults
        return admin.get("/api/fleet").json()["paging_faults"]

    assert faults() == ["No notifier is running, so nobody is called."]
    webhook = console.paging.contacts.addresses()[0]
    console.paging.store.report({webhook.key: TryResult("webhook", now_us(), "status 410")})
    in_three_days = time.strftime("%a", time.localtime(time.time() + 3 * 86400))
    admin.patch("/api/contacts/Mate Ø", json={"hours": [in_three_days]})
    admin.put("/api/call-order", json={"team": "Deck", "contacts": ["Mate Ø"]})
    console.settings.contacts.write_text("[broken")

    broken, *others = faults()
    assert "contacts.toml cannot be used" in broken
    assert others == [
        "Nobody is on duty for Deck.",
        "Pages do not reach Mate Ø by webhook: status 410.",
    ]


@pytest.fixture
def phone(app, admin, console):
    """Somebody who is not signed in, while Ann's alert sounds and the risk service obeys."""

    def show(**fields):
        own = {"condition": "asystole", "summary": "No heartbeat.", "kind": "physiological"}
        alert = Alert(alert_id=ALERT_ID, priority="high", active=True, **own, **fields)
        console.fleet.hear("ann", Status(open_alerts={ALERT_ID: alert}).SerializeToString())

    def obey(wearer, _action, by, **fields):
        client.commands.append({"wearer_id": wearer.id, "by": by, **fields})
        show(acknowledged_by=by, attended_by=by * fields["with_person"])

    show(sounding=True)
    heartbeat = Status(presence="platform", updated_us=now_us() + 10**9)
    console.fleet.hear(PLATFORM, heartbeat.SerializeToString())
    console.fleet.connected = True
    console._operator = SimpleNamespace(send=obey)
    client = TestClient(app)
    client.commands = []
    return client


def link_to(console, age_s=60, **fields):
    link = Link(ALERT_ID, int(time.time() - age_s), False, True, "Mate Ø")._replace(**fields)
    return f"/a/{make_token(link, console.paging.store.load().link_key)}"


def test_opening_a_link_changes_nothing_and_each_post_does_what_its_one_button_says(phone, console):
    link = link_to(console)
    opened = phone.get(link + "?with_person=true")
    assert (phone.head(link).status_code, phone.commands) == (200, [])

    taken = phone.post(link, data={"note": "On my\nway <b>"})
    there = phone.post(link, json={"with_person": True})

    assert "Ann &lt;script&gt;: No heartbeat." in opened.text
    assert opened.headers["cache-control"] == "no-store"
    assert [page.text.count("<button") for page in (opened, taken, there)] == [1, 1, 0]
    assert "<button>I am with them" in taken.text and "Mate Ø is with them" in there.text
    about = {"wearer_id": "ann", "by": "Mate Ø", "alert_id": ALERT_ID}
    assert phone.commands == [
        about | {"note": "On my way <b>", "with_person": False},
        about | {"note": "", "with_person": True},
    ]
    assert console.audit.newest(1)[0][2:5] == ("Mate Ø", "acknowledge", "ann")


def test_a_link_that_is_old_cut_or_a_removed_contacts_tells_and_does_nothing(phone, console):
    links = [link_to(console, GOOD_FOR_S), link_to(console)[:-3], link_to(console, contact="left")]

    answers = [ask(link) for link in links for ask in (phone.get, phone.post)]

    assert {answer.status_code for answer in answers} == {404}
    assert not phone.commands and not any("Ann" in answer.text for answer in answers)


def test_a_limited_contacts_link_names_no_condition(phone, console):
    page = phone.get(link_to(console, needs_help_only=True, is_stored=False)).text

    assert "Needs help." in page and "heartbeat" not in page and "asystole" not in page


def test_a_link_never_calls_an_alert_closed_or_taken_when_it_does_not_know(
    phone, console, monkeypatch
):
    monkeypatch.setattr(link_page, "CONFIRM_S", 0)
    console._operator = SimpleNamespace(send=lambda *_, **__: None)
    unheard = phone.post(link_to(console), data={"note": "Coming"})
    closed = phone.post(other := link_to(console, alert_id="f" * 12))
    console.fleet.connected = False

    assert (unheard.status_code, "not confirmed" in unheard.text) == (503, True)
    assert 'value="Coming"' in unheard.text
    assert "is closed" in closed.text
    assert "cannot check this alert" in phone.get(other).text


@pytest.mark.parametrize("needs_help_only", [False, True])
def test_the_link_of_an_sos_asks_who_is_with_them(phone, console, needs_help_only):
    sos = Alert(alert_id=ALERT_ID, condition="sos", kind="physiological", priority="high")
    console.fleet.hear("ann", Status(open_alerts={ALERT_ID: sos}).SerializeToString())

    assert "I am with them" in phone.get(link_to(console, needs_help_only=needs_help_only)).text
