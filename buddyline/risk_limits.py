"""The limits that can be set for one wearer. The risk service's rule files hold their defaults."""

from collections.abc import Mapping
from difflib import get_close_matches
from typing import NamedTuple

from buddyline.errors import BuddylineError

DEFAULT_SHELF_S = 900
LONGEST_SHELF_S = 3600
"""For how long an alert can be kept quiet."""


class Limit(NamedTuple):
    meaning: str
    lowest: float
    highest: float


LIMITS = {
    "asystole_s": Limit("No heartbeat for this long is asystole", 3, 15),
    "bradycardia_bpm": Limit("A slower heart is an emergency", 15, 60),
    "tachycardia_bpm": Limit("A faster heart is an emergency", 100, 250),
    "low_heart_bpm": Limit("The lowest normal heart rate", 15, 80),
    "resting_heart_bpm": Limit("The highest heart rate allowed at rest", 70, 220),
    "working_heart_bpm": Limit("The highest heart rate allowed at full effort", 70, 230),
    "heat_strain_bpm": Limit("Five minutes above this is heat strain", 70, 220),
    "recovery_bpm": Limit("The highest heart rate allowed three minutes after work", 70, 200),
    "high_strain_index": Limit("The physiological strain index that counts as high", 3, 10),
    "slow_breath_per_min": Limit("The lowest normal breath rate", 0, 15),
    "resting_breath_per_min": Limit("The highest breath rate allowed at rest", 15, 80),
    "working_breath_per_min": Limit("The highest breath rate allowed at full effort", 15, 90),
    "apnoea_s": Limit("No breath for this long is apnoea", 10, 900),
    "low_spo2_percent": Limit("The lowest normal oxygen saturation", 50, 99),
    "high_body_temp_c": Limit("The highest core temperature allowed", 37, 42),
    "low_body_temp_c": Limit("The lowest core temperature allowed", 30, 36.5),
    "still_after_fall_s": Limit("Stillness after a fall before the buzzer sounds", 1, 600),
    "motionless_s": Limit("Stillness, lying or in water, that counts as trouble", 5, 3600),
    "low_battery_percent": Limit("A battery below this is low", 0, 90),
    "submerged_s": Limit("How long a silence may be put down to being under water", 0, 14400),
    "planned_depth_m": Limit("The greatest depth allowed on a dive", 2, 300),
    "planned_dive_s": Limit("The longest dive allowed", 10, 86400),
    "ascent_m_per_min": Limit("The fastest ascent allowed", 3, 180),
    "descent_m_per_min": Limit("A faster descent is uncontrolled", 10, 180),
    "assumed_effort": Limit("The effort assumed without a motion sensor", 0, 1),
}


def check_limits(limits: Mapping[str, float]) -> None:
    """Refuse a limit that is unknown or out of its range."""
    for name, value in limits.items():
        if name not in LIMITS:
            near = get_close_matches(name, LIMITS, 1)
            hint = f"Did you mean {near[0]}?" if near else f"There are: {', '.join(LIMITS)}."
            raise BuddylineError(f"No limit is called {name!r}. {hint}")
        _, lowest, highest = LIMITS[name]
        if not lowest <= value <= highest:
            raise BuddylineError(f"{name} must be from {lowest:g} to {highest:g}, not {value:g}.")
