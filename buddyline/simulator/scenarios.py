"""The named scenarios: one for each alert, and some that must raise none."""

from typing import Any

from buddyline.errors import BuddylineError
from buddyline.simulator.dives import DIVES
from buddyline.simulator.situation import ONSET_S, Scenario

_STANDING: dict[str, Any] = {"activity": "standing"}
_FALL: dict[int, dict[str, Any]] = {0: _STANDING, ONSET_S: {"activity": "falling"}}
_DOWN: dict[str, Any] = {"activity": "lying", "motionless": True}


def _onset(condition: str, summary: str, duration_s: int = 120, **change: Any) -> Scenario:
    """A worker who stands at ease until something changes, which raises `condition`."""
    return Scenario(condition, summary, {0: _STANDING, ONSET_S: change}, (condition,), duration_s)


_ALL = (
    Scenario("ordinary", "Stands, sits and walks about."),
    Scenario(
        "exercise",
        "Runs for three minutes and recovers.",
        {0: _STANDING, ONSET_S: {"activity": "running"}, 240: _STANDING},
        duration_s=420,
    ),
    Scenario("stress", "Is under stress.", {0: _STANDING, 180: {"stress": 1.0}}, duration_s=420),
    _onset("asystole", "The heart stops.", rhythm="asystole"),
    _onset("bradycardia", "The heart slows to 26 bpm.", heart_rate_bpm=26),
    _onset("tachycardia", "The heart races at 195 bpm.", heart_rate_bpm=195),
    _onset("dangerous_rhythm", "The ventricles fibrillate.", rhythm="fibrillation"),
    _onset("ventricular_tachycardia", "Wide beats at 130 bpm.", rhythm="ventricular_tachycardia"),
    _onset("irregular_rhythm", "The atria fibrillate.", 220, rhythm="atrial_fibrillation"),
    Scenario(
        "ectopic_beats",
        "Every fourth beat is ventricular.",
        {0: _STANDING, ONSET_S: {"rhythm": "ectopic_beats"}},
    ),
    Scenario(
        "pacemaker_arrest",
        "The heart stops answering its pacemaker, whose spikes go on.",
        {0: {**_STANDING, "rhythm": "paced"}, ONSET_S: {"rhythm": "paced_asystole"}},
        ("asystole",),
    ),
    _onset("high_heart_rate", "160 bpm while standing still.", 240, heart_rate_bpm=160),
    _onset("low_heart_rate", "35 bpm while awake.", 180, heart_rate_bpm=35),
    _onset("heat_strain", "Works on at 155 bpm.", 420, activity="running", heart_rate_bpm=155),
    Scenario(
        "heat_exposure",
        "Walks about at a WBGT of 36 C.",
        {0: {"activity": "walking", "wbgt_c": 36.0}},
        ("heat_exposure",),
        300,
    ),
    Scenario(
        "poor_recovery",
        "Stops after a run, and the heart stays at 125 bpm.",
        {0: {"activity": "running"}, 130: {**_STANDING, "heart_rate_bpm": 125}},
        ("poor_recovery",),
        360,
    ),
    Scenario(
        "high_strain_index",
        "Runs at 165 bpm, with a core temperature that has risen to 38.4 C.",
        {0: {**_STANDING, "body_temp_c": 37.0}}
        | {ONSET_S: {"activity": "running", "heart_rate_bpm": 165, "body_temp_c": 38.4}},
        ("high_strain_index",),
        150,
    ),
    _onset("fast_breathing", "38 breaths a minute at rest.", 200, breath_rate_per_min=38),
    _onset("slow_breathing", "5 breaths a minute.", 240, breath_rate_per_min=5),
    _onset("apnoea", "Stops breathing.", breathing="stopped"),
    _onset("low_oxygen", "Oxygen saturation of 84%.", spo2_percent=84.0),
    _onset("high_body_temperature", "A core temperature of 39.4 C.", 180, body_temp_c=39.4),
    _onset("low_body_temperature", "A core temperature of 34.4 C.", 180, body_temp_c=34.4),
    _onset(
        "high_risk",
        "Heart, breathing and temperature are all off, though each is within its limit.",
        200,
        heart_rate_bpm=132,
        breath_rate_per_min=28,
        body_temp_c=38.4,
    ),
    Scenario(
        "unusual_pattern",
        "Breathing turns erratic.",
        {0: _STANDING, 400: {"breathing": "erratic"}},
        ("unusual_pattern",),
        600,
    ),
    Scenario(
        "fall",
        "Falls and gets up again.",
        {**_FALL, ONSET_S + 1: {"activity": "lying"}, ONSET_S + 10: _STANDING},
        ("fall",),
    ),
    Scenario(
        "man_down",
        "Falls and lies motionless. The buzzer gets no answer.",
        {**_FALL, ONSET_S + 1: _DOWN},
        ("fall", "man_down"),
        150,
    ),
    Scenario(
        "man_down_cancelled",
        "Falls, lies motionless, and answers the buzzer with the cancel button.",
        {**_FALL, ONSET_S + 1: _DOWN},
        ("fall",),
        150,
        presses={ONSET_S + 25: "cancel"},
    ),
    Scenario(
        "faint",
        "Sinks to the ground without an impact, and lies motionless.",
        {0: _STANDING, ONSET_S: _DOWN},
        ("man_down",),
        150,
    ),
    Scenario(
        "no_movement",
        "Sits, lies back and stops moving, without a fall.",
        {0: {"activity": "walking"}, 15: {"activity": "sitting"}, ONSET_S: _DOWN},
        ("no_movement",),
        240,
    ),
    Scenario(
        "collapse",
        "Falls, and the heart signal is lost with the fall.",
        {**_FALL, ONSET_S + 1: {**_DOWN, "electrodes": "off"}},
        ("fall", "lead_off", "collapse", "man_down"),
    ),
    Scenario("sos", "Presses the SOS button.", alerts=("sos",), presses={ONSET_S: "sos"}),
    Scenario(
        "breath_hold",
        "A swimmer holds their breath for 40 s.",
        {0: {"activity": "swimming"}, ONSET_S: {"breathing": "stopped"}}
        | {ONSET_S + 40: {"breathing": "regular"}},
        profile="swimmer",
    ),
    Scenario(
        "swimmer_stops",
        "A swimmer stops moving in mid-stroke.",
        {0: {"activity": "swimming"}, ONSET_S: {"motionless": True}},
        ("motionless_in_water",),
        profile="swimmer",
    ),
    _onset("lead_off", "An electrode comes off.", electrodes="off"),
    _onset("poor_signal", "Noise drowns the ECG.", 180, electrodes="noisy"),
    _onset("low_battery", "The battery is down to 8%.", battery_percent=8.0),
    _onset("weak_link", "The radio link is barely usable.", 180, link_dbm=-85.0),
    _onset("device_silent", "The strap loses power.", powered=False),
    *DIVES,
)
SCENARIOS = {scenario.name: scenario for scenario in _ALL}


def find_scenario(name: str) -> Scenario:
    """The scenario called `name`."""
    if name not in SCENARIOS:
        raise BuddylineError(f"No scenario is called {name!r}. There are: {', '.join(SCENARIOS)}.")
    return SCENARIOS[name]
