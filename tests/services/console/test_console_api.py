import io
import json
import re
import zipfile

import pytest
from buddyline.services.console.access import SIGNED_OUT
from buddyline.services.console.app import create_app
from buddyline.services.console.console import Console
from buddyline.services.console.routes import live
from fastapi.testclient import TestClient
from rigs.histories import dated_recording, import_heart
from starlette.websockets import WebSocketDisconnect

from buddyline.settings import load_settings
from buddyline.store.accounts import ROLES
from buddyline.v1.risk_pb2 import Status
from buddyline.wall_clock import now_us

PASSWORD = "correct horse"
FOR_VIEWERS = ("/api/fleet", "/api/map", "/api/site")
OPEN_TO_ALL = {("post", "/api/session"), ("post", "/api/session/link")}


@pytest.fixture(scope="module")
def console(tmp_path_factory):
    console = Console(load_settings(tmp_path_factory.mktemp("home")))
    for role in ROLES:
        console.accounts.add(role, role, PASSWORD)
    return console


@pytest.fixture(scope="module")
def client(console):
    with TestClient(create_app(console)) as client:
        yield client


@pytest.fixture(autouse=True)
def _signed_out(client):
    client.cookies.clear()


@pytest.fixture(scope="module")
def as_a(console):
    tokens = {role: console.accounts.start_session(role) for role in ROLES}
    return lambda role: {"Authorization": f"Bearer {tokens[role]}"}


@pytest.fixture(scope="module")
def watch(console):
    watch, _ = import_heart(console.history, dated_recording())
    return f"/api/history/anna/watches/{watch.id}"


def test_every_route_refuses_all_below_the_role_that_it_documents(client, as_a):
    paths = client.get("/openapi.json").json()["paths"]
    routes = {(method, path): own for path in paths for method, own in paths[path].items()}
    assert len(routes) > 40

    for (method, path), operation in routes.items():
        if (method, path) not in OPEN_TO_ALL:
            named = re.search(r"Any role|Supervisor\.$|Administrator\.$", operation["description"])
            role = named[0].lower().rstrip(".").replace("any role", "viewer")
            address = re.sub(r"{\w+}", "x", path)
            assert client.request(method, address).status_code == 401, (method, path)
            for lower in ROLES[: ROLES.index(role)]:
                answer = client.request(method, address, headers=as_a(lower))
                assert answer.status_code == 403, (method, path)
            assert role != "viewer" or path.startswith("/api/session") or path in FOR_VIEWERS


@pytest.mark.parametrize(
    ("path", "role"), [("/api/live", None), ("/api/live/anna", None), ("/api/live/anna", "viewer")]
)
def test_a_socket_tells_nothing_to_those_who_may_not_know(client, as_a, path, role):
    with client.websocket_connect(path, headers=as_a(role) if role else {}) as socket:
        assert socket.receive()["code"] == SIGNED_OUT


def test_an_open_socket_is_closed_when_its_role_is_taken_away(client, console, monkeypatch):
    monkeypatch.setattr(live, "RECHECK_EVERY_S", 0)
    console.accounts.add("demoted", "supervisor")
    headers = {"Authorization": f"Bearer {console.accounts.start_session('demoted')}"}

    with client.websocket_connect("/api/live", headers=headers) as socket:
        assert socket.receive_json()["complete"]
        console.accounts.change("demoted", role="viewer")

        assert any(socket.receive().get("code") == SIGNED_OUT for _ in range(10))


def test_a_viewer_sees_who_needs_help_and_no_body_data(client, console, as_a):
    status = Status(presence="live", level="critical", score=91.25, reason="no_beats")
    status.updated_us = status.data_us = now_us()
    status.vitals.heart_rate_bpm = 23.5
    status.vitals.activity = "lying"
    status.why.append("The heart is slow.")
    alert = status.open_alerts["a"]
    alert.alert_id = "anna-bradycardia"
    alert.condition = "bradycardia"
    alert.summary = "Slow heart"
    alert.kind = "physiological"
    alert.priority = "high"
    alert.sounding = True
    console.fleet.hear("anna", status.SerializeToString())
    secrets = ("91.25", "23.5", "lying", "bradycardia", "heart", "no_beats")

    for role, is_told in (("supervisor", True), ("viewer", False)):
        with client.websocket_connect("/api/live", headers=as_a(role)) as socket:
            texts = socket.receive_text(), client.get("/api/fleet", headers=as_a(role)).text
        for text in texts:
            assert {secret in text for secret in secrets} == {is_told}
            (tile,) = json.loads(text)["tiles"]
            assert (tile["level"], tile["alerts"][0]["sounding"]) == ("critical", True)


def test_signing_in_and_out_is_audited_and_the_cookie_is_kept_from_scripts(client, console):
    answer = client.post("/api/session", json={"name": "supervisor", "password": PASSWORD})
    assert re.search("HttpOnly.*SameSite=strict", answer.headers["set-cookie"])
    assert (
        client.get("/api/session").json().items()
        >= {"name": "supervisor", "role": "supervisor"}.items()
    )

    client.delete("/api/session")

    old = {"Authorization": f"Bearer {answer.json()['token']}"}
    assert client.get("/api/session", headers=old).status_code == 401
    assert [entry.action for entry in console.audit.newest(2)] == ["sign_out", "sign_in"]


def test_wrong_passwords_must_wait_and_lock_out_nobody_else(client, console):
    def attempt(name, password):
        return client.post("/api/session", json={"name": name, "password": password}).status_code

    assert [attempt("viewer", "wrong") for _ in range(6)] == [401] * 5 + [429]
    assert attempt("administrator", PASSWORD) == 200
    assert attempt("my own password", "") == 401
    assert console.audit.newest(1)[0].user == "(unknown)"


def test_a_page_of_another_origin_cannot_use_a_session(client, as_a):
    headers = {**as_a("administrator"), "Origin": "http://testserver:1"}

    assert client.delete("/api/users/viewer", headers=headers).status_code == 403
    with pytest.raises(WebSocketDisconnect), client.websocket_connect("/api/live", headers=headers):
        pass


def test_an_oversized_request_is_refused_whether_or_not_it_states_its_length(client):
    body = b" " * (2**20 + 1)

    assert client.post("/api/session", content=body).status_code == 413
    assert client.post("/api/session", content=iter([body])).status_code == 413


def test_an_administrator_cannot_lock_themselves_out(client, as_a):
    own = "/api/users/administrator"
    headers = as_a("administrator")

    assert client.delete(own, headers=headers).status_code == 400
    assert client.patch(own, json={"role": "viewer"}, headers=headers).status_code == 400


def test_the_app_is_served_under_a_policy_that_allows_no_other_host(client):
    page = client.get("/")

    assert "js/main.js" in page.text
    assert page.headers["content-security-policy"].startswith("default-src 'self';")


def test_the_player_gets_trends_raw_waves_and_beats_and_the_look_is_audited(
    client, console, as_a, watch
):
    client_options = {"headers": as_a("supervisor")}
    timeline = client.get(f"{watch}/timeline?bins=6", **client_options).json()
    found = client.get(f"{watch}/waves?start_s=25&end_s=35", **client_options).json()

    heart = next(trend for trend in timeline["trends"] if trend["id"] == "cardiac.heart_rate_bpm")
    assert len(heart["mean"]) == 6
    assert len(found["beats_s"]) == pytest.approx(heart["mean"][3] / 6, abs=1.5)
    ecg = next(wave for wave in found["waves"] if wave["id"] == "ecg/chest/")
    wanted = dated_recording().tracks[0].samples.ravel()[25 * 200 : 35 * 200]
    assert ecg["axes"][0] == pytest.approx(wanted, abs=1e-3)
    assert [entry[2:5] for entry in console.audit.newest(text="view history")] == [
        ("supervisor", "view_history", "anna")
    ]


def test_a_label_is_exported_by_its_answer_until_it_is_removed(client, as_a, watch):
    headers = as_a("supervisor")
    label = {"start_s": 5, "end_s": 20, "answers": {"workload": 9}}
    added = client.post(f"{watch}/labels", json=label, headers=headers).json()

    archive = zipfile.ZipFile(
        io.BytesIO(client.get("/api/labelled?label=load", headers=headers).content)
    )
    client.delete(f"{watch}/labels/{added['id']}", headers=headers)

    (name,) = [name for name in archive.namelist() if name.endswith(".labels.csv")]
    assert archive.read(name) == b"start,end,label\n5.0,20.0,load\n"
    assert client.get("/api/labelled", headers=headers).status_code == 404


@pytest.mark.parametrize(
    ("route", "status", "cause"),
    [
        ("x/timeline", 404, "no recorded watch"),
        ("/timeline?start_s=nan", 422, "start_s"),
        ("/timeline?start_s=9&end_s=3", 400, "must end after"),
        ("/waves?start_s=0&end_s=1000", 400, "2 minutes at a time"),
        ("/analysis?series=joy&start_s=0&end_s=9", 404, "nothing of 'joy'"),
        ("/analysis?series=hrv.rmssd_ms&start_s=0&end_s=9", 400, "Choose a longer one"),
        ("/analysis?series=ecg/chest/&start_s=0&end_s=9&filter=notch&low_hz=150", 400, "100 Hz"),
    ],
)
def test_a_bad_question_gets_its_cause(client, as_a, watch, route, status, cause):
    answer = client.get(watch + route, headers=as_a("supervisor"))

    assert answer.status_code == status
    assert cause in answer.json()["detail"]


def test_an_upload_that_is_no_recording_is_refused_and_leaves_nothing(client, console, as_a):
    query = {"wearer_id": "ben", "name": "../../notes.txt"}

    answer = client.post("/api/imports", params=query, content=b"hi", headers=as_a("supervisor"))

    assert answer.status_code == 400
    assert answer.json()["detail"].startswith("notes.txt: ")
    assert not list(console.transfers_folder.iterdir())
    assert "ben" not in console.history.wearers()
