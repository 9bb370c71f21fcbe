from base64 import b64encode
from datetime import UTC, datetime

import pytest
from rigs.app_rigs import TOKEN

PASSWORD = {"Authorization": "Basic " + b64encode(f"ann:{TOKEN}".encode()).decode()}


def flat(time_s, **fields):
    return {
        "id": TOKEN,
        "lat": 59.9139,
        "lon": -10.7522,
        "accuracy": 9,
        "timestamp": time_s,
        **fields,
    }


def nested(time_s, **extras):
    timestamp = datetime.fromtimestamp(time_s, UTC).isoformat().replace("+00:00", ".000Z")
    coords = {"latitude": 59.9139, "longitude": -10.7522, "accuracy": 9, "speed": -1}
    location = {"timestamp": timestamp, "coords": coords, "is_moving": False, "extras": extras}
    return {"location": location, "device_id": TOKEN}


def owntracks(time_s, **fields):
    return {"_type": "location", "lat": 59.9139, "lon": -10.7522, "acc": 9, "tst": time_s, **fields}


@pytest.mark.parametrize(
    ("app", "report"),
    [
        ("traccar", lambda t: {"params": flat(t)}),
        ("traccar", lambda t: {"params": flat(t * 1000), "method": "GET"}),
        ("traccar", lambda t: {"data": flat(t)}),
        ("traccar", lambda t: {"body": [flat(t)]}),
        ("traccar", lambda t: {"body": nested(t)}),
        ("owntracks", lambda t: {"body": owntracks(t), "headers": PASSWORD}),
    ],
)
def test_each_form_of_report_places_the_wearer_only_during_a_watch(gateway, app, report):
    gateway.analyse()
    assert gateway.post(app, token=None, **report(int(gateway.now_s)))[0] == 200
    assert (gateway.frames, gateway.wearer.watches) == ([], [])

    gateway.wait(100)
    gateway.start_watch()
    gateway.wait(200)
    taken_s = int(gateway.now_s) - 120
    assert gateway.post(app, token=None, **report(taken_s))[0] == 200
    gateway.wait()

    status = gateway.status()
    assert (status.latitude_deg, status.longitude_deg, status.accuracy_m) == (59.9139, -10.7522, 9)
    assert status.position_age_s == pytest.approx(gateway.now_s - taken_s, abs=0.01)
    assert (status.presence, status.level) == ("waiting", "unknown")


@pytest.mark.parametrize(
    ("report", "latitude_deg"),
    [
        (lambda t: {"data": flat(t, alarm="sos")}, 59.9139),
        (lambda t: {"body": nested(t, alarm="sos")}, 59.9139),
        (lambda t: {"data": {"id": TOKEN, "timestamp": t, "alarm": "sos"}}, 0),
        (lambda t: {"data": flat(t, alarm="sos", lat="north")}, 0),
    ],
)
def test_traccars_sos_sounds_once_even_off_watch_or_without_a_fix(gateway, report, latitude_deg):
    gateway.analyse()
    sos = report(int(gateway.now_s))
    for _ in range(2):
        assert gateway.post("traccar", token=None, **sos) == (200, {"status": "stored"})
        gateway.wait()

    assert [(a.condition, a.latitude_deg) for a in gateway.changes()] == [("sos", latitude_deg)]
    assert len(gateway.wearer.watches) == 1


def test_what_an_app_would_send_again_for_ever_is_answered_so_that_it_goes_on(gateway):
    before_hand_over_s = int(gateway.now_s) - 3600

    code, answer = gateway.post("traccar", data=flat(before_hand_over_s))

    assert (code, answer["status"]) == (200, "refused")
    assert gateway.post("traccar", data={"timestamp": int(gateway.now_s)})[0] == 200
    assert gateway.post("owntracks", owntracks(before_hand_over_s)) == (200, [])
    assert gateway.post("owntracks", {"_type": "waypoint", "lat": 1, "lon": 2}) == (200, [])
    assert gateway.frames == []


def test_a_report_that_kafka_missed_is_not_answered_as_stored(gateway):
    gateway.start_watch()
    gateway.failure = "Kafka is behind"

    assert gateway.post("traccar", data=flat(int(gateway.now_s)))[0] == 503
    assert gateway.post("owntracks", owntracks(int(gateway.now_s)))[0] == 503


@pytest.mark.parametrize(
    ("app", "body", "code", "error"),
    [
        ("traccar", flat(1, id="123456"), 401, "authorization"),
        ("traccar", flat(1, lat=91), 400, "lat: must lie between -90 and 90"),
        ("traccar", flat("noon"), 400, "timestamp: must be"),
        ("traccar", {"id": TOKEN}, 400, "lat, lon: missing"),
        ("traccar", [flat(1)] * 101, 400, "body: 101 reports"),
        ("owntracks", owntracks(1, lon=None), 400, "lon: must be a number"),
        ("owntracks", {"_type": "encrypted", "data": "AA"}, 400, "_type: encrypted"),
        ("owntracks", {"lat": 1}, 400, "_type: missing"),
    ],
)
def test_a_bad_report_is_refused_with_its_cause(gateway, app, body, code, error):
    status, answer = gateway.post(app, body, headers=PASSWORD if app == "owntracks" else {})

    assert (status, answer["error"][: len(error)]) == (code, error)
