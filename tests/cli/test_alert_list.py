import pytest

from buddyline.cli import alerts
from buddyline.v1.risk_pb2 import Alert, Status


@pytest.mark.parametrize(
    ("fields", "state"),
    [
        ({"active": True, "acknowledged_by": "ada"}, "SOUNDING, acknowledged by ada"),
        ({"active": True, "attended_by": "ada"}, "SOUNDING, ada is with them"),
        ({"condition": "asystole"}, "SOUNDING, over"),
        ({"condition": "sos"}, "SOUNDING"),
    ],
)
def test_a_sounding_alert_says_who_has_answered_and_if_it_is_over(
    monkeypatch, capsys, fields, state
):
    status = Status(open_alerts={"a": Alert(sounding=True, **fields)})
    monkeypatch.setattr(alerts, "_last", lambda _: {"ann": status})

    alerts.list_()

    assert f" {state} " in capsys.readouterr().out
