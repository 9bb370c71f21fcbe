"""Enrolling a phone, and what it is told, without Kafka."""

import asyncio
import json
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress

import pytest
from aiohttp import web
from aiohttp.test_utils import TestClient, TestServer
from buddyline.gateway.directory import Directory
from buddyline.gateway.phone.routes import WEB, PhoneRoutes
from buddyline.gateway.phone.standing import describe
from rigs.bare_redis import empty_stack

from buddyline.errors import BuddylineError
from buddyline.store.audit import Audit
from buddyline.store.phone_codes import GOOD_FOR_S, PhoneCodes, UselessCode
from buddyline.store.records import WatchRecord, WearerRecord
from buddyline.store.registry import Registry
from buddyline.v1.risk_pb2 import Status

S = 1_000_000


@pytest.fixture
def settings(redis_url, tmp_path):
    settings = empty_stack(redis_url, tmp_path)
    for name in ("ann", "bo.b"):
        Registry(settings).add_wearer(WearerRecord(name, name.title()))
    return settings


@pytest.fixture
def codes(settings):
    return PhoneCodes(settings, Registry(settings))


def code_for(codes, wearer_id):
    return codes.make(wearer_id, "sam").partition("#")[2]


class NoStatuses:
    async def of(self, _):
        return Status()


def ask(settings, path, body=None, token=""):
    """The code and text of the answer. With a body it is a POST."""

    async def once():
        app = web.Application()
        PhoneRoutes(Directory(Registry(settings)), settings, NoStatuses()).add_to(app, ask_nothing)
        async with TestClient(TestServer(app)) as client:
            headers = {"Authorization": f"Bearer {token}"}
            method = "GET" if body is None else "POST"
            answer = await client.request(method, f"/phone{path}", data=body, headers=headers)
            return answer.status, await answer.text(errors="replace")

    return asyncio.run(once())


async def ask_nothing(_):
    raise web.HTTPNotImplemented


def enrol(settings, code, token=""):
    status, text = ask(settings, "/enrol", json.dumps({"code": code}), token)
    return status, json.loads(text)


def test_a_code_enrols_one_phone_in_the_name_of_whoever_showed_it(settings, codes):
    code = code_for(codes, "bo.b")

    status, answer = enrol(settings, code)

    assert status == 200
    assert json.loads(ask(settings, "/status", token=answer["token"])[1])["name"] == "Bo.B"
    assert enrol(settings, code) == (400, {"status": "refused", "error": str(UselessCode())})
    noted = [(entry.user, entry.action) for entry in Audit(settings.console_folder).newest(3)]
    assert sorted(noted) == [("sam", "add_device"), ("sam", "hand_out"), ("sam", "phone_code")]


def test_of_phones_that_scan_at_once_only_one_is_enrolled(settings, codes):
    code = code_for(codes, "ann")

    def scan(_):
        with suppress(UselessCode):
            return codes.redeem(code)

    with ThreadPoolExecutor(4) as pool:
        assert len(list(filter(None, pool.map(scan, range(4))))) == 1


def test_a_code_ends_with_its_minutes_or_a_newer_one_and_is_for_one_wearer(settings, codes):
    older = code_for(codes, "ann")
    newer = code_for(codes, "ann")
    code_for(codes, "bo.b")
    redis = Registry(settings).redis
    (key,) = redis.keys("*phone-code*ann")

    assert 0 < redis.ttl(key) <= GOOD_FOR_S
    assert newer.encode() not in redis.get(key)
    for code in (older, newer.replace(".ann", ".bo.b")):
        assert enrol(settings, code)[0] == 400
    assert enrol(settings, newer)[0] == 200


def test_a_phone_that_scans_again_is_handed_over_and_not_enrolled_twice(settings, codes):
    token = codes.redeem(code_for(codes, "ann"))

    assert enrol(settings, code_for(codes, "bo.b"), token) == (200, {"token": ""})

    (device,) = Registry(settings).devices()
    assert [own.wearer_id for own in device.assignments] == ["ann", "bo.b"]


def test_a_second_phone_takes_the_place_of_the_first_and_of_no_other_device(settings, codes):
    tokens = [Registry(settings).add_device("phone-app", wearer_id="ann")]
    tokens += [codes.redeem(code_for(codes, wearer_id)) for wearer_id in ("bo.b", "ann", "ann")]

    told = [json.loads(ask(settings, "/status", token=token)[1]) for token in tokens]

    assert [standing["wearer_id"] for standing in told] == ["ann", "bo.b", None, "ann"]


def test_the_retired_get_no_code_and_a_revoked_phone_no_answer(settings, codes):
    registry = Registry(settings)
    token = codes.redeem(code_for(codes, "ann"))
    registry.revoke(registry.devices()[0].id)
    registry.update_wearer("ann", lambda wearer: setattr(wearer, "retired", True))

    assert ask(settings, "/status", token=token)[0] == 401
    with pytest.raises(BuddylineError, match="retired"):
        codes.make("ann", "sam")


@pytest.mark.parametrize("body", [b"", b"[]", b'{"code": 1}', b'{"code": "\xff"}', b'{"code": ""}'])
def test_a_bad_enrolment_is_refused(settings, body):
    status, text = ask(settings, "/enrol", body)

    assert (status, json.loads(text)["status"]) == (400, "refused")


def test_every_file_of_the_page_is_listed_for_use_without_a_network(settings):
    listed = json.loads(ask(settings, "/files.json")[1])

    assert set(listed) == {"./", *(path.name for path in WEB.iterdir())}
    assert "Start watch" in ask(settings, "")[1]
    assert ask(settings, "/buddyline.crt")[0] == 404


@pytest.mark.parametrize(
    ("fields", "state"),
    [
        ({}, "watched"),
        ({"reason": "heart_not_monitored"}, "watched"),
        ({"reason": "no_sensor"}, "partly"),
        ({"reason": "warming_up"}, "partly"),
        ({"reason": "data_late"}, "unwatched"),
        ({"presence": "silent"}, "unwatched"),
        ({"updated_us": 80 * S}, "unwatched"),
        ({"header": {"watch": {"id": "an earlier one"}}}, "unwatched"),
    ],
)
def test_only_a_recent_word_on_this_watch_makes_somebody_watched(fields, state):
    wearer = WearerRecord("ann", watches=[WatchRecord("1", 0)])
    good = {"header": {"watch": {"id": "1"}}, "presence": "live", "updated_us": 99 * S}

    assert describe(wearer, Status(**good | fields), 100 * S)["state"] == state
