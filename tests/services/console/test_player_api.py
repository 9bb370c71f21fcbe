"""The routes behind Recordings, the player and the import dialog."""

from concurrent.futures import ThreadPoolExecutor
from io import BytesIO
from zipfile import ZipFile

import pytest
from buddyline.services.console.app import create_app
from buddyline.services.console.console import Console
from fastapi.testclient import TestClient
from rigs.histories import START_US, alert_change, cardiac, dated_recording, import_heart
from rigs.live_stack import wait_for

from buddyline.settings import load_settings
from buddyline.store.records import WearerRecord

WATCH = "/api/history/anna/watches/w1"


@pytest.fixture
def console(tmp_path):
    console = Console(load_settings(tmp_path))
    console.history.append("anna", [cardiac(second) for second in range(1, 61)])
    return console


def signed_in(console, name, **limits):
    console.accounts.add(name, "supervisor", **limits)
    return {"Authorization": f"Bearer {console.accounts.start_session(name)}"}


@pytest.fixture
def client(console):
    with TestClient(create_app(console), headers=signed_in(console, "sam")) as client:
        yield client


def changes(console):
    entries = reversed(console.audit.newest())
    return [(entry.action, entry.detail) for entry in entries if entry.action != "view_history"]


def test_an_alert_has_its_answers_even_from_the_next_watch_and_marks_its_own(client, console):
    next_watch = {"watch_id": "w2", "start_us": START_US + 3_600_000_000}
    silent = {"alert_id": "a2", "condition": "device_silent", "priority": "medium"}
    console.history.append(
        "anna",
        [
            alert_change(10, "raised", priority="medium"),
            alert_change(12, "shelved", by="kim", note="Strap check"),
            alert_change(20, "worsened"),
            alert_change(30, "worsened"),
            alert_change(90, "raised", **silent),
            alert_change(5, "acknowledged", by="sam", note="Medic sent", **next_watch),
        ],
    )

    events = client.get(f"{WATCH}/timeline").json()["events"]
    part = client.get(f"{WATCH}/timeline?start_s=15&end_s=25").json()["events"]
    newer, older = client.get("/api/history/anna/watches").json()

    assert [[(a["state"], a["by"], a["note"]) for a in e["answers"]] for e in events] == [
        [("shelved", "kim", "Strap check")],
        [("acknowledged", "sam", "Medic sent")],
        [("acknowledged", "sam", "Medic sent")],
        [],
    ]
    assert part == events[1:2]
    assert newer["alerts"] == []
    assert [tuple(alert.values()) for alert in older["alerts"]] == [
        ("asystole", "high", 1),
        ("device_silent", "medium", 1),
    ]


def test_an_edit_changes_only_what_it_names_and_a_repeat_changes_nothing(client, console):
    new = {"id": "own", "start_s": 5, "end_s": 20, "answers": {"stress": 9}, "note": "hot"}
    kim = signed_in(console, "kim")

    for _ in range(2):
        client.post(f"{WATCH}/labels", json=new)
        client.patch(f"{WATCH}/labels/own", json={"code": "weld"}, headers=kim)

    (label,) = client.get(f"{WATCH}/labels").json()
    assert label.items() >= {**new, "code": "weld", "by": "sam", "changed_by": "kim"}.items()
    assert changes(console) == [
        ("add_label", "stress"),
        ("change_label", "5 to 20 s, stress 9, hot → 5 to 20 s, weld, stress 9, hot"),
    ]


@pytest.mark.parametrize(
    ("label_id", "change", "cause"),
    [
        ("own", {"start_s": 30}, "must end after"),
        ("own", {"start_s": 70, "end_s": 80}, "outside the watch"),
        ("own", {"code": " "}, "needs a behaviour code"),
        ("own", {"answers": {"stress": 0}}, "from 1 to 9"),
        ("other", {"code": "a"}, "no such label"),
    ],
)
def test_a_bad_edit_is_refused_and_the_label_stays(client, label_id, change, cause):
    label = {"id": "own", "start_s": 5, "end_s": 20, "code": "weld"}
    added = client.post(f"{WATCH}/labels", json=label).json()

    assert cause in client.patch(f"{WATCH}/labels/{label_id}", json=change).json()["detail"]
    assert client.get(f"{WATCH}/labels").json() == [added]


@pytest.mark.parametrize("rest", ["watches", "watches/w1/timeline", "watches/w1/labels", "export"])
def test_an_erased_id_gives_away_no_path_and_nobody_else(client, console, rest):
    console.history.erase("gone")

    answer = client.get(f"/api/history/gone/{rest}")

    assert (answer.status_code, answer.json()["detail"]) == (404, "Nothing is recorded for 'gone'.")


def test_a_user_of_one_team_lists_exports_and_removes_only_its_recordings(client, console):
    addresses = {}
    for wearer_id in ("deck", "galley"):
        console.fleet.enrol(WearerRecord(wearer_id, team=wearer_id))
        watch, _ = import_heart(console.history, dated_recording(5), wearer_id)
        addresses[wearer_id] = f"/api/history/{wearer_id}/watches/{watch.id}"
        client.post(f"{addresses[wearer_id]}/labels", json={"start_s": 1, "end_s": 2, "code": "a"})

    client.headers.update(signed_in(console, "kim", teams=["deck"]))

    assert client.get("/api/history").json() == ["deck"]
    names = ZipFile(BytesIO(client.get("/api/labelled").content)).namelist()
    assert {name.partition("/")[0] for name in names} == {"deck"}
    assert client.post("/api/imports?wearer_id=galley", content=b"800").status_code == 404
    assert [client.delete(address).status_code for address in addresses.values()] == [204, 404]


def test_an_empty_export_is_no_download_and_is_not_audited(client, console):
    assert client.get("/api/history/anna/export?start=2025-01-01").status_code == 404
    assert changes(console) == []


def test_a_wrong_import_goes_with_the_wearer_that_it_made_and_a_live_watch_stays(client, console):
    watch, _ = import_heart(console.history, dated_recording(5), "anan")

    assert client.delete(f"/api/history/anan/watches/{watch.id}").status_code == 204
    assert client.delete(WATCH).status_code == 400

    assert client.get("/api/history").json() == ["anna"]
    assert changes(console) == [("remove_import", watch.id)]


def test_a_cancelled_import_takes_back_what_it_had_stored(client, console):
    query = {"wearer_id": "ben", "start": "2020-05-01", "import_id": "own", "rate": 1000}
    hours_of_signal = b"1\n2\n" * 3_600_000

    with ThreadPoolExecutor() as pool:
        options = {"params": {**query, "column": "1=aux"}, "content": hours_of_signal}
        upload = pool.submit(client.post, "/api/imports", **options)
        wait_for(lambda: any(console.history.folder("ben").rglob("*.parquet")), "its first rows")
        state = client.get("/api/imports/own").json()
        of_another = client.delete("/api/imports/own", headers=signed_in(console, "kim"))
        cancelled = client.delete("/api/imports/own")
        assert console.history.wearers() == ["anna"]

    assert state["step"] == "analysing" and 0 < state["share"] < 1
    assert (of_another.status_code, cancelled.status_code) == (404, 204)
    assert upload.result().json()["detail"] == "The import was cancelled."
    assert changes(console) == list(console.transfers_folder.iterdir()) == []
