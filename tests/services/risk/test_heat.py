import re

import numpy as np
import pytest
from buddyline.services.risk.heat import strain_index
from buddyline.services.risk.heat_exposure import Exposure, wbgt_limit_c
from buddyline.services.risk.training.heat_scores import Session, tally, warning_min
from hypothesis import given, settings
from hypothesis import strategies as st
from rigs.risk_rigs import AT_REST, Rig, heart

from buddyline import analyze
from buddyline.offline import analyze_tables
from buddyline.readers import read_recording
from buddyline.stage.wearer import describe_wearer
from buddyline.v1.commands_pb2 import Command
from buddyline.v1.header_pb2 import Wearer

LEAN = {"services": ["risk"], "without": ["affect", "anomaly", "respiration", "motion"]}
AT_WORK = {"activity": "walking", "exertion": "moderate", "falls_watched": True}
"""300 W, for which the limits are 28.2 and 25.0."""


def worker(profile="worker", **site):
    rig = Rig(profile, inputs=("cardiac", "motion"))
    rig.wearer.site.update(site)
    return rig


def from_file(folder, wbgt_c, *, every_s=60, column="wbgt_c", frame_s=60, **details):
    """A value for each line. No motion sensor means 266 W, with the limits 28.8 and 25.7."""
    lines = [f"{number * every_s},{value}" for number, value in enumerate(wbgt_c)]
    (path := folder / "log.csv").write_text("\n".join([f"time_s,{column}", *lines]))
    wearer = describe_wearer()
    wearer.MergeFrom(Wearer(**details))
    return analyze_tables(read_recording(path), wearer, frame_s=frame_s, **LEAN)


def raised_min(tables):
    rows = (row for row in tables["alerts"] if row["condition"] == "heat_exposure")
    return next((round(row["time_s"] / 60) for row in rows), None)


def test_the_formulas_give_the_published_values():
    assert wbgt_limit_c(300, acclimatised=True) == pytest.approx(28.2, abs=0.05)
    assert wbgt_limit_c(300, acclimatised=False) == pytest.approx(25.0, abs=0.05)
    assert strain_index(38.25, 120, 37, 60) == 5
    assert (strain_index(36, 50, 37, 60), strain_index(41, 190, 37, 60)) == (0, 10)


@pytest.mark.parametrize(
    ("wbgt_c", "details", "minute"),
    [
        ([26.2] * 61, {}, 60),
        ([28.5] * 61, {"acclimatised": True}, None),
        ([29.5] * 32, {}, 30),
        ([35] * 6, {"acclimatised": True}, 4),
        ([21] * 6, {"clothing": "vapour_barrier"}, 4),
        ([20] * 20 + [30] * 20 + [20] * 21, {}, None),
    ],
)
def test_a_file_is_judged_by_the_hours_mean_unless_it_is_far_over(
    tmp_path, wbgt_c, details, minute
):
    assert raised_min(from_file(tmp_path, wbgt_c, **details)) == minute


def test_a_log_in_fahrenheit_with_a_line_each_five_minutes_is_judged_the_same(tmp_path):
    tables = from_file(tmp_path, [95] * 3, every_s=300, column="WBGT (°F)")

    row = tables["risk"][400]
    assert (row["mean_wbgt_c"], row["metabolic_w"], row["wbgt_limit_c"]) == (35, 265.71, 25.72)


def test_the_report_draws_the_wbgt_above_a_limit_that_it_is_over(tmp_path):
    analyze({"wbgt_c": [27.0] * 30}, rate_hz=1, name="shift", out=tmp_path, quiet=True)

    plot = (tmp_path / "shift/report.html").read_text().partition("Mean WBGT")[2]
    wbgt_y, limit_y = re.findall(r'class="line[ a-z]*" d="M\S+ (\S+)', plot)[:2]
    assert 0 < float(wbgt_y) < float(limit_y) < 96


def test_a_last_slow_reading_leaves_no_gap_in_the_other_signals(tmp_path):
    lines = [f"{s},{70 + s % 3},{'' if s % 120 else 20}" for s in range(481)]
    (path := tmp_path / "log.csv").write_text("\n".join(["time_s,hr,wbgt_c", *lines]))

    tables = analyze_tables(read_recording(path), **LEAN)

    assert (len(tables["risk"]), tables["alerts"]) == (481, [])


@settings(max_examples=10)
@given(st.lists(st.tuples(st.integers(1, 2000), st.floats(0, 45)), min_size=1, max_size=5))
def test_the_mean_is_that_of_the_readings_in_the_last_hour(stretches):
    exposure = Exposure(1, 1)
    readings = [wbgt_c for count_s, wbgt_c in stretches for _ in range(count_s)]
    for now_s, wbgt_c in enumerate(readings, 1):
        values = {"site.wbgt_c": wbgt_c}
        exposure.add(values, now_s, 0.7, Wearer())

    count_s = values["heat.read_s"]
    assert min(len(readings), 3570) <= count_s <= 3600
    assert values["heat.mean_wbgt_c"] == pytest.approx(np.mean(readings[-count_s:]))


@pytest.mark.parametrize(("own_c", "between_c"), [(34, 34), (18, 24)])
def test_between_the_readings_of_an_own_meter_a_cooler_site_hides_no_heat(own_c, between_c):
    exposure = Exposure(1, 1)
    seconds = {1: {"aux.wbgt_c": own_c}, 300: {}, 902: {}}
    for now_s, values in seconds.items():
        values["site.wbgt_c"] = 24
        exposure.add(values, now_s, 0.7, Wearer())

    assert [values["heat.wbgt_c"] for values in seconds.values()] == [own_c, between_c, 24]


def test_the_same_air_is_too_hot_for_work_and_not_for_rest_or_a_diver():
    assert worker(wbgt_c=31).run(280, heart(90), motion=AT_WORK).raised() == ["heat_exposure"]
    assert worker(wbgt_c=31).run(280, heart(90), motion=AT_REST).raised() == []
    assert worker("diver", wbgt_c=31).run(280, heart(90), motion=AT_WORK).raised() == []


def test_the_exposure_outlasts_a_restart_and_a_new_watch():
    rig = worker(wbgt_c=31).run(200, heart(90), motion=AT_WORK)
    rig.restart()
    rig.new_watch()

    assert rig.run(80, heart(90), motion=AT_WORK).raised() == ["heat_exposure"]


@pytest.mark.parametrize(
    ("wbgt_c", "alerts"), [(15, []), (24, ["wbgt_missing"]), (31, ["heat_exposure"])]
)
def test_a_reading_that_expires_clears_nothing_and_is_missed_near_the_limit(wbgt_c, alerts):
    rig = worker(wbgt_c=wbgt_c).run(280, heart(90), motion=AT_WORK)
    rig.wearer.site.clear()
    rig.run(90, heart(70), motion=AT_REST)

    assert [a.condition for a in rig.status().open_alerts.values() if a.active] == alerts
    assert not rig.risks()[-1].HasField("mean_wbgt_c")


@pytest.mark.parametrize(
    ("work_s", "rates_bpm", "alerts"),
    [
        (130, (135, 125), ["poor_recovery"]),
        (130, (116, 114), ["poor_recovery"]),
        (130, (135, 114), []),
        (20, (135, 125), []),
    ],
)
def test_a_heart_must_slow_in_the_rest_after_work(work_s, rates_bpm, alerts):
    rig = worker().run(work_s, heart(138), motion=AT_WORK)
    rig.run(70, heart(rates_bpm[0]), motion=AT_REST).run(4, heart(120), motion=AT_WORK)

    assert rig.run(150, heart(rates_bpm[1]), motion=AT_REST).raised() == alerts


def test_no_strain_index_is_made_up_without_a_core_temperature():
    rig = worker().run(5, heart(175, skin_temp_c=38), motion=AT_WORK)

    assert not any(row.HasField("strain_index") for row in rig.risks())


@pytest.fixture
def strained():
    rig = worker().run(5, heart(60, body_temp_c=37), motion=AT_REST)
    return rig.run(65, heart(165, body_temp_c=38.4), motion=AT_WORK)


def test_the_wearer_is_told_to_rest_and_only_the_supervisor_sends_them_back(strained):
    (alert,) = strained.status().open_alerts.values()
    buzzes = [own for own in strained.sent if getattr(own, "action", 0) == Command.ACTION_BUZZ]
    assert (alert.condition, alert.value) == ("high_strain_index", pytest.approx(7.175))
    assert "Stop work" in alert.advice and len(buzzes) == 1
    assert strained.status().recovery[0] == "Not resting yet."

    strained.command("acknowledge", condition=alert.condition)
    status = strained.run(130, heart(90, body_temp_c=37.8), motion=AT_REST).status()

    (alert,) = status.open_alerts.values()
    assert (alert.state, alert.sounding, alert.acknowledged_by) == ("ended", True, "")
    assert "until your supervisor" in alert.advice
    assert list(status.recovery) == [
        "Resting for 2 min.",
        "Heart 90 bpm, down from 165.",
        "Core 37.8 °C, down from 38.4.",
        "Strain 2.8 of 10.",
    ]
    strained.command("acknowledge", condition=alert.condition)
    assert not strained.status().open_alerts and not strained.status().recovery


def test_a_relapse_brings_back_the_first_advice(strained):
    strained.run(61, heart(90, body_temp_c=37.8), motion=AT_REST)
    strained.run(25, heart(180, body_temp_c=39.2), motion=AT_WORK)

    alert = strained.changes("high_strain_index")[-1]
    assert alert.state == "resumed" and "Stop work" in alert.advice


def test_no_signs_of_recovery_are_shown_of_somebody_who_is_not_heard(strained):
    assert strained.status().recovery and not strained.silence(10).status().recovery


def test_sessions_are_scored_by_the_first_warning_and_not_by_a_glitch_of_the_pill():
    core_c = np.array([37, 38.8, 37, 37, 38, 38, 38, 38, 38.5, 38.6], "f4")
    session = Session("1", 20, core_c, np.full(10, 150, "f4"))

    pairs = [(session.hot_min, warning_min(session, limit)) for limit in (None, 165)]

    assert pairs == [(8, None), (8, 5)]
    assert tally([*pairs, (3, 4), (None, 1), (None, None)]) == [
        "1 of 3", "3 (3 to 3)", 1, 1, "1 of 2",
    ]  # fmt: skip
