import numpy as np
import pytest
from rigs.risk_rigs import Rig, heart, play
from typer.testing import CliRunner

from buddyline.cli import build_app
from buddyline.offline import analyze_tables
from buddyline.readers import read_recording
from buddyline.readers.recording import Recording, Track
from buddyline.simulator import Scenario, SimulatedWearer
from buddyline.simulator.dives import glide, tethered
from buddyline.simulator.situation import together
from buddyline.stage.wearer import describe_wearer
from buddyline.v1 import frames_pb2 as pb

BOLT = {0: 0, 60: 18, 100: 18, 112: 0, 130: 0}


def analyse(corners, profile="diver", others=(), **options):
    depths_m = np.interp(np.arange(max(corners)), list(corners), list(corners.values()))
    recording = Recording([Track(pb.KIND_DEPTH, depths_m, 1.0), *others])
    return analyze_tables(recording, describe_wearer(profile), services=["risk"], **options)


def emergencies(tables):
    alerts = (row for row in tables["alerts"] if row["kind"] == "physiological")
    return [row for row in alerts if row["state"] == "raised"]


def test_a_diver_who_bolts_is_critical_within_seconds():
    tables = analyse(BOLT)

    (alert,) = emergencies(tables)
    assert (alert["condition"], alert["priority"], alert["limit"]) == ("fast_ascent", "high", 18)
    assert 100 < alert["time_s"] <= 105
    assert tables["risk"][110]["level"] == "critical"


def test_a_swimmer_may_sink_and_rise_fast_but_not_go_too_deep():
    tables = analyse({0: 0, 43: 43, 55: 43, 98: 0, 110: 0}, "swimmer")

    assert [row["condition"] for row in emergencies(tables)] == ["too_deep"]


def test_each_dive_has_a_row_whatever_the_frames():
    corners = {0: 0, 10: 0, 50: 10, 100: 10, 160: 0, 300: 0, 324: 6, 360: 6}
    others = [
        Track(pb.KIND_WATER_TEMPERATURE, np.array([12.0] * 20 + [np.nan] * 10 + [9.0] * 6), 0.1),
        Track(pb.KIND_HEART_RATE, 90.0 + np.arange(360) % 3, 1.0),
    ]
    first, second = analyse(corners, others=others)["dives"]

    assert (first["time_s"], first["duration_s"], first["max_depth_m"]) == (15, 138, 10)
    assert first["mean_depth_m"] == pytest.approx(7.2, abs=0.1)
    assert first["max_ascent_m_per_min"] == pytest.approx(10, abs=0.3)
    assert first["mean_heart_rate_bpm"] == pytest.approx(91, abs=0.5)
    assert (first["water_temp_c"], second["water_temp_c"]) == (12, 9)
    assert "surface_interval_s" not in first
    assert "mean_breath_rate_per_min" not in first
    assert second["surface_interval_s"] == 305 - 153
    assert (first["surfaced"], second["surfaced"]) == (True, False)
    assert analyse(corners, others=others, frame_s=1)["dives"] == [first, second]


def test_a_log_is_judged_against_the_plan_that_analyze_is_given(tmp_path):
    lines = [f"{time_s},{min(time_s / 4, 20)}" for time_s in range(0, 150, 10)]
    (path := tmp_path / "dive.csv").write_text("\n".join(["time_s,depth_m", *lines]))

    def analyze(*plan):
        arguments = ["analyze", str(path), "--out", str(tmp_path), "--profile=diver", *plan]
        return CliRunner().invoke(build_app("analyze"), arguments)

    assert "planned_depth_m must be from 2" in str(analyze("--depth=0").exception)
    assert analyze("--depth=18", "--dive-time=2m").exit_code == 0
    alerts = (tmp_path / "dive/alerts.csv").read_text()
    assert "too_deep,raised" in alerts and "dive_too_long,raised" in alerts
    assert "depth_m was 20, against a limit of 18." in (tmp_path / "dive/report.html").read_text()


def test_floating_in_swell_is_no_dive():
    corners = {second: 0.5 + 0.5 * np.sin(second) for second in range(100)}

    assert analyse(corners)["dives"] == []


def test_a_real_dive_to_44_m_is_too_deep_and_nothing_else(data):
    recording = read_recording(data("dive-logs") / "dive09.csv")

    tables = analyze_tables(recording, describe_wearer("diver"), services=["risk"])

    (dive,) = tables["dives"]
    assert {row["condition"] for row in emergencies(tables)} == {"too_deep"}
    assert (round(dive["duration_s"] / 60), round(dive["max_depth_m"], 1)) == (36, 44.4)


def test_a_bolt_in_stored_frames_sounds_on_surfacing_with_its_age():
    (alert,) = play("underwater_fast_ascent").changes()

    assert (alert.condition, alert.sounding) == ("fast_ascent", True)
    assert 60 < alert.late_s < 80


def test_a_diver_who_fins_to_the_ladder_and_stands_up_is_not_down():
    changes = together(tethered(2), glide(5, 2, 0, 9), {35: {"activity": "standing"}})
    diver = SimulatedWearer(1, Scenario("ladder", "", changes, profile="diver"))

    assert analyze_tables(diver.recording(75), diver.details, services=["risk"])["alerts"] == []


def test_a_diver_who_is_heard_but_still_down_when_due_back_is_an_emergency():
    rig = Rig("diver")
    rig.watch.due_us = rig.now_us + 10_000_000
    for second in range(1, 13):
        rig.run(1, heart(70, depth_m=9, dive_s=second))

    assert [(a.condition, a.priority) for a in rig.changes()] == [("overdue", "high")]


@pytest.mark.parametrize("due_s", [0, 7200])
def test_a_silent_diver_is_overdue_after_the_planned_time(due_s):
    rig = Rig("diver")
    rig.wearer.limits["planned_dive_s"] = 100
    rig.watch.due_us = due_s and rig.now_us + due_s * 1_000_000
    rig.run(30, heart(70, depth_m=0))

    assert rig.silence(95).raised() == []
    assert rig.silence(10).raised() == ["overdue"]


class PairRig(Rig):
    """Ann and Bob, each in an instance of their own. A depth of `None` is a silence."""

    def __init__(self):
        super().__init__("diver", instances=2)
        self.buddies = {"ann": "bob", "bob": "ann"}
        self.dive(5, 0, 0)
        assert len({driver.stage for driver in self.drivers.values()}) == 2

    def header(self, wearer_id="ann", **fields):
        header = super().header(wearer_id, **fields)
        header.watch.buddy_id = self.buddies[wearer_id]
        return header

    def _stage_of(self, key):
        return self.stages[key[0] == "ann"]

    def dive(self, seconds, ann_m, bob_m, rate_bpm=70):
        for _ in range(seconds):
            self.second += 1
            for wearer_id, depth_m in (("ann", ann_m), ("bob", bob_m)):
                if depth_m is not None:
                    self.frame(wearer_id)
                    self.result("cardiac", self.second, heart(rate_bpm, depth_m=depth_m), wearer_id)
            self.tick()
        return self


@pytest.mark.parametrize("below", [10, None], ids=["tethered", "silent"])
def test_a_diver_left_below_for_a_minute_alerts_and_names_the_buddy(below):
    rig = PairRig().dive(30, below, below).dive(58, below, 0)
    assert rig.raised() == []

    rig.restart()
    (alert,) = rig.dive(5, below, 0).changes(wearer_id="ann")
    assert (alert.condition, alert.priority, alert.buddy_id) == ("buddy_separated", "high", "bob")
    assert rig.status().level == "critical"
    assert rig.dive(5, 0, 0).states("buddy_separated") == ["raised", "ended"]


def test_a_pair_that_goes_down_and_comes_up_in_turns_raises_nothing():
    rig = PairRig()
    for _ in range(2):
        rig.dive(70, 10, 0).dive(30, 10, 10).dive(50, 10, 0).dive(70, 0, 0)

    assert rig.changes() == []


def test_a_look_around_at_the_surface_raises_nothing():
    assert PairRig().dive(30, 10, 10).dive(40, 10, 0).dive(90, 10, 10).changes() == []


def test_a_diver_who_sinks_again_after_both_came_up_alerts():
    rig = PairRig().dive(30, 10, 10).dive(15, 0, 0).dive(50, 10, 0)

    assert rig.raised() == ["buddy_separated"]


def test_waves_over_the_buddy_at_the_surface_do_not_put_the_alert_off():
    rig = PairRig().dive(30, 10, 10)
    for _ in range(8):
        rig.dive(4, 10, 0).dive(4, 10, 1.6)

    assert rig.raised() == ["buddy_separated"]


def test_a_buddy_whose_watch_is_ended_is_out_of_the_water():
    rig = PairRig().dive(30, None, None)
    rig.command("end_watch", "bob")

    assert rig.dive(63, None, None).raised() == ["buddy_separated"]


def test_a_diver_whose_snapshot_was_lost_hears_of_the_buddy_again():
    rig = PairRig().dive(30, 10, 10).dive(20, 10, 0)
    bob = rig.drivers["bob", False]
    rig.lose_snapshots()
    rig.drivers["bob", False] = bob

    assert rig.dive(45, 10, 0).raised() == ["buddy_separated"]


def test_every_alert_of_a_diver_names_the_buddy():
    rig = PairRig().dive(10, 10, 10, rate_bpm=200)

    assert [alert.buddy_id for alert in rig.changes(wearer_id="ann")] == ["bob"]
    assert [alert.buddy_id for alert in rig.changes(wearer_id="bob")] == ["ann"]


def test_a_gauge_that_stops_under_water_makes_the_level_unknown_but_not_at_the_surface():
    pulse = [Track(pb.KIND_HEART_RATE, 80.0 + np.arange(120) % 3, 1.0)]

    assert analyse({0: 5, 40: 5}, others=pulse)["risk"][-5]["reason"] == "depth_gap"
    assert analyse({0: 5, 35: 0, 40: 0}, others=pulse)["alerts"] == []
