import errno

import pytest
from buddyline.services.console.app import create_app
from buddyline.services.console.console import Console
from fastapi.testclient import TestClient
from kafka.errors import KafkaTimeoutError
from redis import ConnectionError

from buddyline.client.subscribe import kafka_reachable
from buddyline.settings import load_settings
from buddyline.store.registry import reachable


@pytest.fixture(scope="module")
def client(tmp_path_factory):
    console = Console(load_settings(tmp_path_factory.mktemp("home")))
    console.accounts.add("ada", "administrator")
    headers = {"Authorization": f"Bearer {console.accounts.start_session('ada')}"}
    return TestClient(create_app(console), headers=headers, raise_server_exceptions=False)


@pytest.mark.parametrize(
    ("change", "said"),
    [
        ({"note": "  "}, "note cannot be empty"),
        ({"condition": ""}, "condition cannot be empty"),
        ({"note": 7}, "note must be text"),
        ({"note": "x" * 1001}, "note must have at most 1000 characters"),
        ({"duration_s": "soon"}, "duration_s must be a number"),
        ({"duration_s": 4000}, "duration_s must be less than or equal to 3600"),
        ({"nose": 1}, "nose is not a known field"),
    ],
)
def test_a_wrong_field_is_named_in_plain_words(client, change, said):
    body = {"condition": "sos", "note": "Why"} | change

    answer = client.post("/api/fleet/anna/shelve", json=body)

    assert (answer.status_code, answer.json()["detail"]) == (422, f"The field {said}.")


@pytest.mark.parametrize(
    ("error", "status", "said"),
    [
        (KafkaTimeoutError("raw"), 503, "cannot reach Kafka"),
        (ConnectionError("raw"), 503, "cannot reach Redis"),
        (OSError(errno.ENOSPC, "raw"), 507, "disk is full"),
        (IndexError("raw"), 500, "log has the cause"),
    ],
)
def test_a_librarys_own_words_never_reach_a_user(client, monkeypatch, error, status, said):
    console = client.app.state.console

    def fail(*_, **__):
        with kafka_reachable(console.settings), reachable():
            raise error

    monkeypatch.setattr(console.fleet, "update", fail)

    answer = client.get("/api/fleet")

    assert answer.status_code == status
    assert said in answer.json()["detail"]
    assert "raw" not in answer.text
