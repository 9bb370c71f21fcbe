"""An account that is limited to a team learns nothing of the others, by any route."""

import io
import re
import zipfile

import pytest
from buddyline.services.console.access import (
    KEEPING_TO_TEAMS,
    OUT_OF_REACH,
    SIGNED_OUT,
    Supervisor,
)
from buddyline.services.console.app import create_app
from buddyline.services.console.console import Console
from buddyline.services.console.fleet import Fleet
from buddyline.services.console.routes import live
from fastapi.routing import iter_route_contexts
from fastapi.testclient import TestClient
from rigs.bare_redis import empty_stack
from rigs.histories import dated_recording, import_heart
from starlette.websockets import WebSocketDisconnect

from buddyline.stage.wearer import PLATFORM
from buddyline.store.labels import Labels
from buddyline.store.records import WearerRecord
from buddyline.store.site import type_in
from buddyline.v1.risk_pb2 import Status
from buddyline.wall_clock import now_us

OWN = WearerRecord("anna", "Anna Berg", team="Deck")
OTHER = WearerRecord("zebedee", "Zebedee Quill", team="Engine")
OPEN_TO_ALL = {"/api/session", "/api/session/link", "/a/{token}", "/openapi.json", ""}

REACHING_OUT = {
    "add_wearer": [{"id": "new", "team": "Engine"}, {"id": "new"}],
    "upload_wearers": [{"text": "id,team\nzebedee,Deck"}, {"text": "id,team\nanna,Engine"}],
    "preview_wearers": [{"text": "id,team\nzebedee,Deck"}],
    "hand_over": [{"wearer_id": "anna"}, {"wearer_id": None}],
    "remove_device": [None],
    "renew_token": [None],
    "revoke_token": [None],
    "import_upload": [None],
    "add_device": [{"id": "meter", "team": "Engine"}, {"id": "meter", "team": ""}],
    "type_site_reading": [{"team": "Engine", "value": 30}, {"value": 30}],
}
"""For each marked route that changes something, bodies with which it must be refused."""
OF_NO_WEARER = {"sign_out", "set_wall_mode", "change_password", "cancel_import"}


@pytest.fixture(scope="module")
def console(redis_url, tmp_path_factory):
    console = Console(empty_stack(redis_url, tmp_path_factory.mktemp("home")))
    for wearer in (OWN, OTHER):
        console.fleet.enrol(console.registry.add_wearer(wearer))
        console.registry.add_device(f"{wearer.id}-strap", wearer_id=wearer.id)
        watch, _ = import_heart(console.history, dated_recording(12), wearer.id)
        Labels(console.history, wearer.id, watch.id).add(1, 5, code="welding", by="sam")
    console.registry.add_device("spare")
    console.registry.add_device("meter", team=OTHER.team)
    type_in(console.registry, OTHER.team, "wbgt_c", 30)
    console.fleet.hear(PLATFORM, Status(presence="platform").SerializeToString())
    return console


@pytest.fixture(scope="module")
def client(console):
    with TestClient(create_app(console)) as client:
        yield client


@pytest.fixture(scope="module", params=["user", "key"])
def limited(request, console):
    """The headers of an administrator, whose role alone would open every route."""
    if request.param == "key":
        token = console.keys.add("deck", "administrator", ["deck"])
    else:
        console.accounts.add("deck", "administrator", teams=["deck"])
        token = console.accounts.start_session("deck")
    return {"Authorization": f"Bearer {token}"}


def routes_of(client):
    routes = list(iter_route_contexts(client.app.routes))
    assert len(routes) > 55
    return [r for r in routes if r.path not in OPEN_TO_ALL or r.endpoint in KEEPING_TO_TEAMS]


def address(route, wearer_id=OTHER.id):
    path = route.path.replace("{wearer_id}", wearer_id)
    return re.sub(r"{\w+}", "x", path.replace("{device_id}", f"{wearer_id}-strap"))


def told(answer):
    if answer.headers.get("content-type") == "application/zip":
        return " ".join(zipfile.ZipFile(io.BytesIO(answer.content)).namelist())
    return answer.text


def test_every_route_is_refused_or_leaves_the_other_team_out(client, console, limited):
    before = console.registry.changes()[0]
    listing_own = set()

    for route in routes_of(client):
        (method,) = route.methods or [None]
        if method is None:
            continue
        if "{wearer_id}" in route.path:
            answer = client.request(method, address(route), headers=limited)
            assert answer.json() == {"detail": "No wearer is called 'zebedee'."}, route.name
        elif route.endpoint not in KEEPING_TO_TEAMS:
            answer = client.request(method, f"{address(route)}?wearer_id=anna", headers=limited)
            assert answer.status_code == 403, route.name
        elif method == "GET":
            text = told(client.get(address(route), headers=limited))
            assert not re.search("zebedee|Engine", text, re.IGNORECASE), route.name
            listing_own |= {route.path} if OWN.id in text else set()
        elif route.name not in OF_NO_WEARER:
            query = {"wearer_id": OTHER.id} if route.name == "import_upload" else {}
            for body in REACHING_OUT[route.name]:
                options = {"json": body, "params": query, "headers": limited}
                answer = client.request(method, address(route), **options)
                assert answer.status_code in (403, 404), route.name

    lists = ("fleet", "history", "labelled", "wearers", "wearers.csv", "devices")
    assert listing_own >= {f"/api/{name}" for name in lists}
    assert console.registry.changes()[0] == before


def test_every_socket_is_refused_or_leaves_the_other_team_out(client, limited):
    sockets = [route for route in routes_of(client) if not route.methods]
    assert len(sockets) >= 2

    for route in sockets:
        try:
            with client.websocket_connect(address(route), headers=limited) as socket:
                first = socket.receive()
        except WebSocketDisconnect as refusal:
            first = {"code": refusal.code}
        if route.endpoint in KEEPING_TO_TEAMS:
            assert OWN.id in first["text"] and OTHER.id not in first["text"]
        else:
            assert first["code"] == OUT_OF_REACH


def test_a_new_route_that_forgets_teams_is_closed_to_the_limited(console, limited):
    app = create_app(console)
    app.router.routes.pop()  # The web app's files, which would answer first.

    @app.get("/api/report")
    def report(_: Supervisor):
        return OTHER.name

    assert TestClient(app).get("/api/report", headers=limited).status_code == 403


def test_the_own_team_and_spare_straps_are_within_reach_and_no_further(client, limited):
    def status(method, path, body=None):
        return client.request(method, f"/api/{path}", json=body, headers=limited).status_code

    assert status("GET", "history/anna/export") == 200
    assert status("GET", "labelled?wearer_id=anna&wearer_id=zebedee") == 404
    assert status("PATCH", "wearers/anna", {"age_years": 35}) == 200
    assert status("PATCH", "wearers/anna", {"team": "Engine"}) == 403
    assert status("PUT", "devices/spare/wearer", {"wearer_id": "zebedee"}) == 404
    assert status("PUT", "devices/spare/wearer", {"wearer_id": "anna"}) == 204
    assert status("PUT", "devices/spare/wearer", {"wearer_id": None}) == 204


def test_notices_on_the_platform_can_be_answered_but_not_looked_up(client, limited):
    tiles = client.get("/api/fleet", headers=limited).json()["tiles"]

    assert PLATFORM in [tile["id"] for tile in tiles]
    # An empty body passes the limit and fails the next check, before Kafka is needed.
    assert client.post(f"/api/fleet/{PLATFORM}/acknowledge", headers=limited).status_code == 422
    answer = client.get(f"/api/history/{PLATFORM}/export", headers=limited)
    assert answer.json()["detail"].startswith("No wearer")


def test_an_open_socket_follows_a_wearer_out_of_the_team_and_a_user_into_another(
    client, console, monkeypatch
):
    monkeypatch.setattr(live, "RECHECK_EVERY_S", 0)
    console.accounts.add("galley", "viewer", teams=["Galley"])
    console.fleet.enrol(WearerRecord("cook", team="Galley"))
    headers = {"Authorization": f"Bearer {console.accounts.start_session('galley')}"}

    with client.websocket_connect("/api/live", headers=headers) as socket:
        assert "cook" in socket.receive_text()
        client.portal.call(console.fleet.enrol, WearerRecord("cook", team="Stores"))
        whole = next(u for u in (socket.receive_json() for _ in range(10)) if u["complete"])
        assert [tile["id"] for tile in whole["tiles"]] == [PLATFORM]

        console.accounts.change("galley", teams=["Stores"])
        assert any(socket.receive().get("code") == SIGNED_OUT for _ in range(10))


def test_without_the_registry_a_team_still_sees_its_own():
    fleet = Fleet()
    status = Status(presence="live")
    status.header.wearer.team = "Deck"

    fleet.hear("anna", status.SerializeToString())

    assert "anna" in fleet.update(now_us(), body_data=True, sees=lambda team: team == "Deck")
