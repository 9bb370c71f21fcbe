"""What `buddyline rules check` says of a folder."""

from pathlib import Path

from buddyline.errors import BuddylineError
from buddyline.settings import load_settings
from buddyline.stage.channels import WBGT
from buddyline.stage.service import chosen_services

from .inputs import BY_CHANNEL
from .rule_set import RuleSets


def check_rules(folder: Path) -> list[str]:
    """Raises the faults that would stop the service. Returns what no check can settle."""
    rules = RuleSets(folder)
    if not rules.files:
        raise BuddylineError(f"{folder} holds no rule file, such as base.toml or wearers/ID.toml.")
    lines = [f"No fault in {', '.join(rules.files)}."]
    own = rules.inputs - {f"aux.{WBGT}"}
    if named := sorted(name for name in own if name.partition(".")[0] in BY_CHANNEL):
        lines.append(f"These are absent unless a channel has just that name: {', '.join(named)}.")
    running = {s.stream or s.name for s in chosen_services(load_settings().services)}
    if idle := sorted(rules.plug_in_streams - running):
        lines.append(f"These are absent, as BUDDYLINE_SERVICES leaves them out: {', '.join(idle)}.")
    return lines
