import base64

import pytest
from buddyline.services.console.access import SIGNED_OUT
from buddyline.services.console.app import create_app
from buddyline.services.console.console import Console
from buddyline.services.console.routes import live
from fastapi.testclient import TestClient
from rigs.bare_redis import empty_stack
from rigs.histories import dated_recording, import_heart
from typer.testing import CliRunner

from buddyline.cli import build_app
from buddyline.store.records import WearerRecord
from buddyline.upkeep.erasure import erase_records

PASSWORD = "correct horse"


@pytest.fixture
def console(redis_url, tmp_path):
    console = Console(empty_stack(redis_url, tmp_path))
    console.accounts.add("ingrid", "administrator")
    console.accounts.add("sam", "administrator")
    console.registry.add_wearer(WearerRecord("anna", "Åse Berg", limits={"apnoea_s": 30}))
    console.registry.add_device("strap-1", wearer_id="anna")
    return console


@pytest.fixture(scope="module")
def app():
    return create_app(None)


@pytest.fixture
def api(app, console):
    """Ingrid's client."""
    app.state.console = console
    headers = {"Authorization": f"Bearer {console.accounts.start_session('ingrid')}"}
    with TestClient(app, "http://testserver/api", headers=headers) as client:
        yield client


@pytest.fixture
def logged(console):
    """The entries since the fixtures, oldest first."""
    before = len(console.audit.newest())
    return lambda: [entry[2:] for entry in reversed(console.audit.newest())][before:]


@pytest.fixture
def run(console, monkeypatch):
    monkeypatch.setenv("BUDDYLINE_HOME", str(console.settings.home))
    for name in ("redis_url", "registry_url"):
        monkeypatch.setenv(
            f"BUDDYLINE_{name.upper()}", getattr(console.settings, name).get_secret_value()
        )
    return lambda *words: CliRunner().invoke(build_app(words[0]), words, catch_exceptions=False)


def bearing(token):
    return {"Authorization": f"Bearer {token}"}


def test_every_change_that_names_an_old_version_is_refused_and_leaves_no_trace(
    api, console, logged
):
    wearer, device, user = (
        api.get(n).json()[-1]["version"] for n in ("wearers", "devices", "users")
    )
    sheet = {"text": "id,team\nanna,Deck"}
    sheet["version"] = api.post("wearers.csv/preview", json=sheet).json()["version"]
    api.patch("wearers/anna", json={"age_years": 41})
    api.put("devices/strap-1/wearer", json={"wearer_id": None})
    api.patch("users/sam", json={"role": "viewer"})
    before = logged(), console.registry.changes(), console.accounts.all()

    answers = [
        api.patch("wearers/anna", json={"limits": {}, "version": wearer}),
        api.patch("wearers/anna", json={"retired": True, "version": wearer}),
        api.patch("wearers/anna?preview=true", json={"version": wearer}),
        api.post("wearers.csv", json=sheet),
        api.put("devices/strap-1/wearer", json={"wearer_id": "anna", "version": device}),
        api.post(f"devices/strap-1/token?version={device}"),
        api.delete(f"devices/strap-1/token?version={device}"),
        api.delete(f"devices/strap-1?version={device}"),
        api.patch("users/sam", json={"password": PASSWORD, "version": user}),
        api.delete(f"users/sam?version={user}"),
    ]

    assert [answer.status_code for answer in answers] == [409] * len(answers)
    assert (logged(), console.registry.changes(), console.accounts.all()) == before
    assert len(before[0]) == 3


def test_a_program_can_send_back_what_it_got(api):
    (anna,) = api.get("wearers").json()

    assert api.post("wearers", json=anna | {"id": "ben"}).status_code == 201
    del anna["id"]
    assert api.patch("wearers/anna", json=anna | {"team": "Deck"}).json()["team"] == "Deck"


def test_limit_changes_keep_the_other_limits_and_limits_replaces_them(api):
    def limits(**body):
        return api.patch("wearers/anna", json=body).json()["limits"]

    assert limits(limit_changes={"asystole_s": 4}) == {"apnoea_s": 30, "asystole_s": 4}
    assert limits(limit_changes={"apnoea_s": None}) == {"asystole_s": 4}
    assert limits(limits={"motionless_s": 60}) == {"motionless_s": 60}


def test_only_what_happened_is_logged_with_its_old_value(api, console, logged):
    watch, _ = import_heart(console.history, dated_recording(12))
    api.patch("users/sam", json={"role": "administrator", "password": PASSWORD})
    api.patch("users/sam", json={"role": "captain", "password": "another password"})
    api.patch("users/sam", json={"role": "viewer", "teams": ["Deck"]})
    api.patch("wearers/anna", json={"name": "Åse Berg"})
    api.patch("wearers/anna?preview=true", json={"team": "Deck"})
    api.post("wearers.csv/preview", json={"text": "id\nben"})
    api.get("wearers/anna/default-limits")
    api.get(f"history/anna/watches/{watch.id}/waves?start_s=9&end_s=1")
    api.get(f"history/anna/watches/{watch.id}/waves")

    assert logged() == [
        ("ingrid", "set_password", "", "sam"),
        ("ingrid", "set_role", "", "sam is now viewer, and was administrator"),
        ("ingrid", "set_teams", "", "sam now sees Deck, and saw all teams"),
    ]
    assert console.accounts.verify("sam", PASSWORD)


def test_commands_are_logged_and_warn_of_contradictions(run, logged):
    warned = run("wearer", "set", "anna", "--limit", "bradycardia_bpm=55")
    run("device", "remove", "strap-1")
    run("wearer", "retire", "anna")
    run("user", "role", "sam", "administrator")
    misspelt = run("user", "teams", "sam", "Dekc")

    assert "bradycardia_bpm (55) is above low_heart_bpm" in warned.stderr
    assert "nobody is in the team 'Dekc'" in misspelt.stderr
    actions = ["change_wearer", "remove_device", "take_back", "retire_wearer", "set_teams"]
    assert [entry[1] for entry in logged()] == actions
    assert all(entry[0].endswith("(command line)") for entry in logged())
    assert "anna" not in run("wearer", "list").stdout + run("device", "list").stdout
    assert "anna" in run("wearer", "list", "--retired").stdout


def test_the_log_is_searched_by_a_wearers_name_until_they_are_erased(api, console):
    api.put("devices/strap-1/wearer", json={"wearer_id": None})

    found = api.get("audit?text=åse b").json()

    assert (found[0]["action"], found[0]["wearer_name"]) == ("take_back", "Åse Berg")
    assert "take_back" in api.get("audit.csv?text=ÅSE").text
    erase_records(console.settings, "anna")
    assert api.get("audit?text=åse").json() == []


def test_an_erased_id_tells_of_no_folder_and_nobody_else(api, console):
    for wearer_id in ("anna", "zebedee"):
        import_heart(console.history, dated_recording(12), wearer_id)
    erase_records(console.settings, "anna")

    for route in ("watches", "export", "watches/x/timeline", "watches/x/labels"):
        answer = api.get(f"history/anna/{route}")
        assert answer.status_code == 404
        assert "/" not in answer.text and "zebedee" not in answer.text


@pytest.mark.parametrize(
    ("route", "body"),
    [
        ("wearers", {"id": "Anna"}),
        ("wearers.csv", {"text": "id\nben\nANNA"}),
        ("devices", {"id": "Strap-1"}),
        ("users", {"name": "Sam", "role": "viewer", "password": PASSWORD}),
        ("keys", {"name": "Roster", "role": "viewer"}),
    ],
)
def test_a_twin_is_refused(api, console, logged, route, body):
    console.keys.add("roster", "viewer")

    assert "only in case" in api.post(route, json=body).json()["detail"]
    assert logged() == []


def test_a_file_is_previewed_and_then_applied(api, console):
    text = "Id;Name;bradycardia_bpm\nanna;;55\nluk;Łukasz Żak;\n"
    body = {"file": base64.b64encode(text.encode("cp1250")).decode()}

    preview = api.post("wearers.csv/preview", json=body).json()
    assert console.registry.find_wearer("luk") is None
    done = api.post("wearers.csv", json=body | {"version": preview["version"]}).json()

    anna, _ = preview["wearers"]
    assert (anna["changes"], len(anna["warnings"])) == (["bradycardia_bpm: (none) → 55"], 1)
    assert done == {"added": 1, "changed": 1}
    assert console.registry.wearer("luk").name == "Łukasz Żak"
    assert console.registry.wearer("anna").limits == {"apnoea_s": 30, "bradycardia_bpm": 55}


def test_only_a_retired_wearer_is_erased_and_the_retired_leave_the_lists(api):
    assert api.delete("wearers/anna").status_code == 400

    api.patch("wearers/anna", json={"retired": True})

    assert api.get("wearers").json() == []
    assert "anna" not in api.get("wearers.csv").text
    assert api.get("wearers?retired=true").json()[0]["retired"]


def test_a_key_has_its_role_and_its_name_in_the_log_until_it_is_revoked(
    api, console, run, logged, monkeypatch
):
    monkeypatch.setattr(live, "RECHECK_EVERY_S", 0)
    secret = run("key", "add", "roster", "--role", "supervisor").stdout.strip()
    headers = bearing(secret)

    assert api.get("users", headers=headers).status_code == 403
    assert (
        api.put("session/password", json={"password": PASSWORD}, headers=headers).status_code == 400
    )
    api.put("devices/strap-1/wearer", json={"wearer_id": None}, headers=headers)
    assert logged()[-1][:2] == ("roster (key)", "take_back")
    assert api.get("keys").json()[0]["used_us"]
    assert (
        secret.encode() not in (console.settings.console_folder / "accounts.sqlite3").read_bytes()
    )
    with api.websocket_connect("/api/live", headers=headers) as socket:
        assert socket.receive_json()["complete"]
        run("key", "revoke", "roster")
        assert any(socket.receive().get("code") == SIGNED_OUT for _ in range(10))
    assert api.get("fleet", headers=headers).status_code == 401


def test_only_a_first_password_needs_no_old_one(api):
    first = api.put("session/password", json={"password": PASSWORD}).json()

    second = api.put(
        "session/password", json={"password": "x" * 10}, headers=bearing(first["token"])
    )

    assert (first["has_password"], second.status_code) == (True, 403)
