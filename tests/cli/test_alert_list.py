from typer.testing import CliRunner

from buddyline.cli import alerts, build_app
from buddyline.v1.risk_pb2 import Alert, Status
from buddyline.wall_clock import now_us


def test_a_late_alert_is_listed_with_its_age_the_buddy_and_the_newest_position(monkeypatch):
    alert = Alert(summary="A bolt.", late_s=95, buddy_id="bo", latitude_deg=1, position_us=1)
    status = Status(open_alerts={"a": alert}, latitude_deg=2, position_us=now_us())
    monkeypatch.setattr(alerts, "_last", lambda _: {"ann": status})

    shown = CliRunner().invoke(build_app("alerts"), ["alerts"]).output

    assert "A bolt. Found in data 95 s old. Buddy: bo." in shown
    assert "ago: 2.00000,0.00000." in shown
