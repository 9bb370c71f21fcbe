import pytest
from buddyline.services.risk.rule_set import RuleSets
from buddyline.services.risk.stage import RiskStage
from buddyline.services.risk.terms import match, parse_expression
from hypothesis import given
from hypothesis import strategies as st
from rigs.risk_rigs import Rig, heart

from buddyline.errors import BuddylineError
from buddyline.risk_limits import LIMITS
from buddyline.stage.wearer import PROFILES, describe_wearer
from buddyline.v1.header_pb2 import Header


@pytest.fixture
def stage_with(tmp_path, monkeypatch):
    def build(files):
        (tmp_path / "wearers").mkdir()
        for name, text in files.items():
            (tmp_path / f"{name}.toml").write_text(f"version = 1\n{text}")
        monkeypatch.setenv("BUDDYLINE_RULES", str(tmp_path))
        return RiskStage()

    return build


@pytest.mark.parametrize("profile", PROFILES)
def test_each_profile_gives_every_limit_at_any_age(profile):
    for age in (1, 40, 120):
        rules = RuleSets().of(Header(wearer=describe_wearer(profile, age=age)))
        assert set(rules.limits) == set(LIMITS)


def test_a_wearers_file_overrides_the_profiles_and_the_registry_overrides_both(stage_with):
    stage = stage_with(
        {"worker": "limits.tachycardia_bpm = 150", "wearers/ann": "limits.tachycardia_bpm = 120"}
    )
    rig = Rig(stage=stage).run(10, heart(155), wearers=["ann", "bob"])
    rig.wearer.limits["tachycardia_bpm"] = 110
    rig.run(10, heart(155), wearers=["cy"])

    raised = [alert for alert in rig.changes("tachycardia") if alert.state == "raised"]
    assert [(alert.limit, alert.limit_source) for alert in raised] == [
        (120, "wearer"),
        (150, "profile"),
        (110, "wearer"),
    ]
    assert len({alert.rules_version for alert in raised}) == 3


def test_a_new_condition_on_any_field_needs_no_code(stage_with):
    condition = """
        [conditions.too_deep]
        kind = "physiological"
        priority = "high"
        when = "cardiac.depth_m > 30"
        clears = "cardiac.depth_m < 28"
        summary = "Too deep."
        action = "Come up."
    """
    rig = Rig("diver", stage=stage_with({"diver": condition})).run(1, heart(70, depth_m=31))

    assert (rig.raised(), rig.status().level) == (["too_deep"], "critical")


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("[limits", "not TOML"),
        ("limit.apnoea_s = 30", "unknown field `limit`"),
        ("limits = 3", "Expected `object`"),
        ("limits.apnea_s = 30", "No limit is called 'apnea_s'"),
        ("limits.asystole_s = 400", "asystole_s must be from 3 to 15"),
        ("limits.asystole_s = nan", "asystole_s must be from 3 to 15"),
        ("rules.hot.points = -5", "rules.hot: Expected `float` >= 0"),
        ("rules.hot.all = ['warm']", "no membership is called 'warm'"),
        ("memberships.stressed.full = 0.6", "two different numbers"),
        ("memberships.body_hot.full = 39", "the same limit or input"),
        ("conditions.fall.priority = 'urgent'", "one of low, medium, high, not 'urgent'"),
        ("conditions.fast_asent.enabled = false", "Did you mean fast_ascent?"),
        ("rules.hott.points = 5", "needs `all`, `says`. Did you mean hot?"),
        ("conditions.fall = 3", "conditions.fall: Expected `object`"),
        ("conditions.fall.when = 3", "got `int` for `when`"),
        ("conditions.fall.when = 'motion.still_s > 1 or risk.score > 1'", "as a list"),
        ("conditions.fall.when = 'motion.fallen > 1'", "no input is called 'motion.fallen'"),
        ("conditions.fall.when = 'motion.posture > 1'", "motion.posture is not a number"),
        ("conditions.fall.when = 'motion.still_s is lying'", "motion.still_s is not a word"),
        ("conditions.fall.when = 'motion.still_s > motionles_s'", "Did you mean motionless_s?"),
        ("conditions.fall.when = 'cardiac.depth_m > 1'", "a hard limit reads just one"),
        ("conditions.fall.unless = ['lead_off']", "only hard limits on motion"),
        ("conditions.fall.clears = []", "needs both"),
        ("conditions.asystole.unless = ['bradycardia']", "suppress each other"),
        ("conditions.device_silent.enabled = false", "it is built in"),
    ],
)
def test_a_faulty_file_stops_the_start_and_is_named_with_its_fault(stage_with, text, cause):
    with pytest.raises(BuddylineError) as refusal:
        stage_with({"wearers/ann": text})

    assert "ann.toml" in str(refusal.value) and cause in str(refusal.value)


def test_a_file_that_would_apply_to_nobody_is_refused(stage_with):
    with pytest.raises(BuddylineError, match=r"divers\.toml would apply to nobody"):
        stage_with({"divers": ""})


WORDS = ["cardiac.quality", "motion.posture", "anomalies.aux.level", "a.b", ".", "is", "has", "<"]


@given(
    st.lists(st.sampled_from([*WORDS, ">=", "and", "absent", "lying|", "1", "-", "é"]), max_size=7)
)
def test_any_text_is_an_expression_or_a_clear_refusal_and_ignorance_satisfies_none(words):
    try:
        expression = parse_expression(" ".join(words), {})
    except BuddylineError:
        return
    assert match(expression, {}) is None or "absent" in words
