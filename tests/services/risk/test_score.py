import json

import pytest
from buddyline.services.risk.fuzzy import add_up
from buddyline.services.risk.rule_set import RuleSets
from buddyline.services.risk.status import link_quality
from hypothesis import given
from hypothesis import strategies as st
from rigs.risk_rigs import ASYSTOLE, AT_REST, LEAD_OFF, NOISE, STAGE, Rig, heart

from buddyline.stage.wearer import PROFILES, describe_wearer
from buddyline.v1.header_pb2 import Header

RULES = RuleSets()
MERGED = ("cardiac", "respiration", "motion")
# For each input: where it is best, and its two extremes.
RANGES = {
    "heart_rate_bpm": (70, 15, 240),
    "breath_rate_per_min": (14, 3, 70),
    "spo2_percent": (100, 50, 100),
    "body_temp_c": (37, 30, 42),
}


def score_of(profile, age, exertion, inputs):
    rig = Rig(profile, age, inputs=MERGED)
    inputs = dict(inputs)
    rig.run(30, heart(70), respiration={"breath_rate_per_min": 14}, motion=AT_REST)
    breath = {"breath_rate_per_min": inputs.pop("breath_rate_per_min"), "source": "belt"}
    cardiac = heart(inputs.pop("heart_rate_bpm"), **inputs)
    rig.run(65, cardiac, respiration=breath, motion={"exertion": exertion})
    return [row.score for row in rig.risks()]


@given(
    st.sampled_from(PROFILES),
    st.integers(18, 90),
    st.sampled_from(["rest", "light", "moderate", "vigorous", ""]),
    st.fixed_dictionaries({n: st.floats(low, high) for n, (_, low, high) in RANGES.items()}),
    st.sampled_from(list(RANGES)),
    st.floats(0, 1),
)
def test_a_worse_input_never_lowers_the_score(profile, age, exertion, inputs, name, share):
    best, lowest, highest = RANGES[name]
    worst = lowest if inputs[name] < best else highest
    worse = inputs | {name: inputs[name] + share * (worst - inputs[name])}

    before, after = (score_of(profile, age, exertion, each) for each in (inputs, worse))

    assert all(a >= b for a, b in zip(after, before, strict=True))


def test_160_bpm_is_normal_when_swimming_hard_and_an_alert_when_lying_still():
    swimming, lying = (Rig("swimmer", 25, inputs=("cardiac", "motion")) for _ in range(2))
    swimming.run(300, heart(160), motion={"activity": "swimming", "exertion": "vigorous"})
    lying.run(300, heart(160), motion={"activity": "lying", "exertion": "rest"})

    assert (swimming.risks()[-1].level, swimming.raised()) == ("normal", [])
    assert (lying.risks()[-1].level, lying.raised()) == ("high", ["high_heart_rate"])


def test_rest_limits_do_not_apply_just_after_effort():
    rig = Rig(inputs=("cardiac", "motion")).run(60, heart(160), motion={"exertion": "vigorous"})
    assert rig.run(90, heart(150), motion=AT_REST).raised() == []


@pytest.mark.parametrize(("age", "alerts"), [(20, []), (70, ["tachycardia"])])
def test_limits_follow_age(age, alerts):
    assert Rig(age=age).run(20, heart(170)).raised() == alerts


def test_the_score_is_the_sum_of_the_rules_that_it_names():
    rig = Rig().run(3, heart(150, body_temp_c=38))

    row = rig.risks()[-1]
    assert dict(row.rules) == pytest.approx({"fast_heart": 18, "hot": 12.5})
    assert (row.score, row.level) == (30.5, "elevated")
    assert rig.status().why == ["The heart is fast for this effort and age.", "The body is hot."]


def test_stress_alone_cannot_leave_normal():
    rules = RULES.of(Header(wearer=describe_wearer()))
    assert 0 < add_up(rules.fuzzy, {"affect.stress_probability": 1.0})["stress"] <= 5


@pytest.mark.parametrize("profile", PROFILES)
@pytest.mark.parametrize("row", [NOISE, LEAD_OFF, {"reason": "no_sensor"}, {"reason": "new"}, {}])
def test_without_a_heart_rate_the_level_is_unknown_and_no_alert_blames_the_wearer(profile, row):
    rig = Rig(profile).run(40, row)

    assert {risk.level for risk in rig.risks()} == {rig.status().level} == {"unknown"}
    assert {alert.kind for alert in rig.changes()} <= {"technical"}


def test_a_rate_that_is_not_a_number_is_unknown():
    assert Rig().run(2, heart(float("nan"))).risks()[-1].level == "unknown"


def test_a_rate_that_outlasts_the_beats_hides_no_asystole():
    """A true pulse is weighed before, in `no_beat_s`: see the cardiac service's witnesses."""
    assert "asystole" in Rig().run(20, ASYSTOLE | heart(70, source="ppg")).raised()


@pytest.mark.parametrize(("source", "alerts"), [("ecg+belt", ["fast_breathing"]), ("ecg", [])])
def test_only_a_measured_breath_rate_raises_an_alert(source, alerts):
    rig = Rig(inputs=("cardiac", "respiration"))
    rig.run(60, heart(70), respiration={"breath_rate_per_min": 58, "source": source})

    assert rig.raised() == alerts
    assert "fast_breathing" in rig.risks()[-1].rules


def test_a_baseline_is_the_mean_and_sd_of_30_s_of_rest_and_is_taken_anew_each_watch():
    rig = Rig().run(15, heart(60)).run(15, heart(64)).run(60, heart(80))
    stored = json.loads(STAGE.records(rig.drivers["ann", False].state)["baseline"])
    assert (stored["heart_rate_bpm"], stored["heart_rate_sd_bpm"]) == (62, 2)
    assert (stored["version"], stored["source"]) == (1, "automatic")

    rig.new_watch()
    assert not rig.run(20, heart(80)).status().HasField("baseline")
    assert rig.run(15, heart(80)).status().baseline.heart_rate_bpm == 80


def test_a_baseline_on_command_replaces_the_automatic_one():
    rig = Rig().run(40, heart(60))
    rig.command("baseline")
    assert rig.run(20, heart(75)).status().baseline.heart_rate_bpm == 60

    baseline = rig.run(15, heart(75)).status().baseline
    assert (baseline.heart_rate_bpm, baseline.source) == (75, "command")


@pytest.mark.parametrize(
    ("cardiac", "motion"),
    [
        (heart(70, quality=0.5), AT_REST),
        (heart(70, spo2_percent=85), AT_REST),
        (heart(130), AT_REST),
        (heart(70), {"exertion": "moderate"}),
        (heart(70), AT_REST | {"since_fall_s": 3}),
    ],
)
def test_a_baseline_never_learns_from_an_episode_effort_or_a_bad_signal(cardiac, motion):
    rig = Rig(inputs=("cardiac", "motion"))
    rig.command("baseline")

    assert not rig.run(60, cardiac, motion=motion).status().HasField("baseline")


def test_the_same_rate_scores_higher_for_somebody_whose_baseline_is_lower():
    def points(resting_bpm):
        rig = Rig("sleeper").run(35, heart(resting_bpm)).run(1, heart(95))
        return rig.risks()[-1].rules["heart_above_baseline"]

    assert points(55) > points(85) == 0


def test_link_strength_is_named_in_bands():
    names = [link_quality(dbm) for dbm in (-50, -67, -68, -71, -81, -91)]
    assert names == ["good", "good", "fair", "weak", "poor", "unusable"]
