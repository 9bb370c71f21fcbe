"""A wearer's limits as a whole: the defaults under their own, and where the two contradict."""

from pkgutil import resolve_name

from buddyline.errors import BuddylineError
from buddyline.settings import Settings
from buddyline.stage.service import installed_services
from buddyline.store.records import WearerRecord

_EMERGENCY = "a heart rate that is allowed would be an emergency"
_IN_ORDER = (
    ("bradycardia_bpm", "low_heart_bpm", _EMERGENCY),
    ("resting_heart_bpm", "tachycardia_bpm", _EMERGENCY),
    ("working_heart_bpm", "tachycardia_bpm", _EMERGENCY),
    ("heat_strain_bpm", "tachycardia_bpm", "an emergency would come before heat strain"),
    ("low_heart_bpm", "resting_heart_bpm", "no heart rate would be normal at rest"),
    ("low_heart_bpm", "working_heart_bpm", "no heart rate would be normal at work"),
    ("low_heart_bpm", "heat_strain_bpm", "every normal heart rate would be heat strain"),
    ("resting_heart_bpm", "working_heart_bpm", "the lower would hold at rest too"),
    ("resting_breath_per_min", "working_breath_per_min", "the lower would hold at rest too"),
)
"""The first of each pair should not be above the second. The third says what follows if it is."""
_CEILINGS = ("working_heart_bpm", "heat_strain_bpm")
"""Their defaults lie above `tachycardia_bpm` in some profiles, so only an own value counts."""


def default_limits(settings: Settings, wearer: WearerRecord) -> dict[str, float]:
    """What the rule files give this profile, age and id. Empty if they cannot be read here."""
    header = wearer.header(None)
    header.wearer.limits.clear()
    limits: dict[str, float] = {}
    for reference in filter(None, (service.limits for service in installed_services().values())):
        try:
            limits |= resolve_name(reference)(settings.rules, header)
        except BuddylineError:  # The service itself names the fault, and refuses to start.
            return {}
    return limits


def limit_warnings(settings: Settings, wearer: WearerRecord) -> list[str]:
    """A sentence for each own limit that contradicts another limit in force."""
    own = wearer.limits
    limits = default_limits(settings, wearer) | own if own else {}

    def named(name: str) -> str:
        return f"{name} ({limits[name]:g}{'' if name in own else ', the default'})"

    return [
        f"{named(lower)} is above {named(upper)}, so {outcome}."
        for lower, upper, outcome in _IN_ORDER
        if lower in own or (upper in own and lower not in _CEILINGS)
        if lower in limits and upper in limits and limits[lower] > limits[upper]
    ]
