"""What `buddyline rules check` says of a folder."""

from pathlib import Path

from buddyline.errors import BuddylineError
from buddyline.settings import load_settings
from buddyline.stage.channels import WBGT
from buddyline.stage.service import chosen_services

from .faults import suggestion
from .inputs import BY_CHANNEL
from .rule_set import RuleSets

WORDS = {
    "cardiac.source": "ecg intervals ppg device",
    "cardiac.rhythm": "regular irregular paced ventricular",
    "cardiac.ecg_status": "good warming_up gap lead_off flat poor_signal no_beats chaotic_rhythm",
    "respiration.source": "belt regulator chest_motion ecg ppg",
    "respiration.regulator": "ok free_flow stuck",
    "motion.activity": "lying sitting standing walking running swimming active resting",
    "motion.stroke": "not_swimming front_crawl breaststroke backstroke butterfly",
    "motion.posture": "lying upright",
    "motion.exertion": "rest light moderate vigorous",
    "affect.advice": "ease_off hold give_more",
}
"""What the shipped services say. Another word is no fault, as a user's own model may say it."""
_ANOMALY_CHANNELS = ("breathing", "heart_rate", "motion_rate", "aux")


def check_rules(folder: Path) -> list[str]:
    """Raises the faults that would stop the service. Returns what no check can settle."""
    rules = RuleSets(folder)
    if not rules.files:
        raise BuddylineError(f"{folder} holds no rule file, such as base.toml or wearers/ID.toml.")
    lines = [f"No fault in {', '.join(rules.files)}."]
    lines += _never_met(rules)
    own = rules.inputs - {f"aux.{WBGT}"}
    if named := sorted(name for name in own if name.partition(".")[0] in BY_CHANNEL):
        lines.append(f"These are absent unless a channel has just that name: {', '.join(named)}.")
    running = {s.stream or s.name for s in chosen_services(load_settings().services)}
    if idle := sorted(rules.plug_in_streams - running):
        lines.append(f"These are absent, as BUDDYLINE_SERVICES leaves them out: {', '.join(idle)}.")
    return lines


def _never_met(rules: RuleSets) -> list[str]:
    """Likely slips, with which a rule would run and never hold."""
    lines = [
        f"Warning: conditions.{condition}: {name} is never {word!r}"
        + (suggestion(word, known) or f", but one of {', '.join(known)}.")
        for condition, name, word in sorted(rules.words)
        if (known := WORDS.get(name, "").split()) and word not in known
    ]
    channels = {name.split(".")[1] for name in rules.inputs if name.startswith("anomalies.")}
    return lines + [
        f"Warning: anomalies has no channel {name!r}{suggestion(name, _ANOMALY_CHANNELS) or '.'}"
        for name in sorted(channels.difference(_ANOMALY_CHANNELS))
    ]
