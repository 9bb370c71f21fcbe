"""A wearer's details, as stages get them."""

from buddyline.errors import BuddylineError
from buddyline.v1.header_pb2 import Wearer

PROFILES = ("worker", "seafarer", "diver", "swimmer", "patient", "sleeper")
LONE_PROFILES = ("worker", "seafarer")
"""Those in which a supervisor may declare a lone worker, who needs no heart sensor."""
HEART_NOT_MONITORED = "heart_not_monitored"
"""A lone worker's `reason`. It is the only one that goes with a level of `normal`."""
PLACEMENTS = ("chest", "waist", "wrist", "body")
CLOTHING_C = {
    "work_clothes": 0.0,
    "cloth_coveralls": 0.0,
    "sms_coveralls": 0.5,
    "polyolefin_coveralls": 1.0,
    "double_layer": 3.0,
    "vapour_barrier": 11.0,
}
"""What each kind of clothing adds to the WBGT, as in NIOSH 2016-106."""
AGE_RANGE_YEARS = (1, 120)
PLATFORM = "_platform"
"""The id under which notices about the whole platform travel. No person can have it."""


def describe_wearer(profile: str = "worker", placement: str = "chest", age: float = 40) -> Wearer:
    """Check the three details that every stage may rely on."""
    if profile not in PROFILES:
        raise BuddylineError(f"Unknown profile {profile!r}. Use one of: {', '.join(PROFILES)}.")
    if placement not in PLACEMENTS:
        raise BuddylineError(
            f"Unknown placement {placement!r}. Use one of: {', '.join(PLACEMENTS)}."
        )
    youngest, oldest = AGE_RANGE_YEARS
    if not youngest <= age <= oldest:
        raise BuddylineError(f"An age of {age:g} is not between {youngest} and {oldest} years.")
    return Wearer(profile=profile, placement=placement, age_years=age)


def check_clothing(clothing: str) -> str:
    """Refuse clothing whose allowance is not known."""
    if clothing not in CLOTHING_C:
        raise BuddylineError(f"Unknown clothing {clothing!r}. Use one of: {', '.join(CLOTHING_C)}.")
    return clothing
