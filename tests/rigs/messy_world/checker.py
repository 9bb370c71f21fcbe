"""Holds the platform to its promise. It knows the story and what arrived, and nothing of the code.

An emergency that the received samples show sounds under its own name, once, and in time. Where
they show too little, the level is not `normal` and a medium alert sounds. A well person gets no
physiological alert, and devices that work raise no medium alert at all.
"""

from bisect import bisect_right
from itertools import pairwise
from math import inf
from typing import NamedTuple

from buddyline.v1.risk_pb2 import Alerts, Status

from .story import EMERGENCIES

EVIDENCE_S = {
    "asystole": 10,
    "fibrillation": 12,
    "tachycardia": 16,
    "bradycardia": 24,
    "signal_lost": 24,
    "fall": 36,
    "apnoea": 28,
}
"""How many seconds of it must have been received: the rule's delay, and the method's window."""
EACH_HOLE_S = 3
"""A hole in the samples also spoils the beats, or the movement, at its edges."""
WAITING_S = 5
"""For frames that may be out of order, or for another device's."""
UNHEARD_S = 15
UNHEARD_ALERT_S = 30
"""After a sensor's samples stop, when the level must be other than normal and an alert raised."""
COMPANIONS = {
    "fall": {"fall", "no_movement"},
    "bradycardia": {"low_heart_rate"},
    "apnoea": {"slow_breathing"},
    "fibrillation": {"ventricular_tachycardia"},
}
"""What else is true of a person in that emergency."""
UPRIGHT_FOR_S = 18
"""So much must have been received for a posture to be known."""
LONGEST_FRAME_S = 60
LONGEST_S = 300


class Due(NamedTuple):
    """When the samples that show an emergency had all come, and when it must have sounded."""

    shown_s: float
    deadline_s: float


def due(story, arrivals):
    """`None` if there is no emergency, or the received samples do not show it."""
    if story.emergency is None:
        return None
    device = story.device_with(EMERGENCIES[story.emergency][0])
    own = arrivals[device.name]
    onset_s = story.onset_s
    if story.emergency == "sos":
        pressed = [a.time_s for a in own if a.start_s <= onset_s < a.end_s]
        return Due(pressed[0], _after_restarts(story, pressed[0] + 1)) if pressed else None
    first_s = min((each[0].time_s for each in arrivals.values() if each), default=0)
    if any(s <= first_s and onset_s < s + UPRIGHT_FOR_S for s in story.watch_changes_s):
        return None  # What was stored before a supervisor began the first watch is not judged.
    if story.emergency == "fall" and not _shows_the_fall(story, own):
        return None
    if story.emergency == "apnoea" and _longest_run_s(own, onset_s) < 25:
        return None  # The belt has not yet shown what this person's breaths are like.
    end_s = onset_s + (story.lasts_s or inf)
    spans = set()
    for arrival in own:
        if story.emergency == "fall" and arrival.time_s - arrival.end_s > WAITING_S:
            continue  # The wearer is given the buzzer's countdown, which takes live frames.
        if arrival.end_s > onset_s and arrival.start_s < end_s:
            spans.add((max(arrival.start_s, onset_s), min(arrival.end_s, end_s)))
            runs = _runs(spans)
            seen_s = sum(max(0, last_s - first_s - EACH_HOLE_S) for first_s, last_s in runs)
            changes = sum(onset_s - 5 <= s <= arrival.time_s for s in story.watch_changes_s)
            if seen_s + EACH_HOLE_S * (1 - changes) >= EVIDENCE_S[story.emergency]:
                deadline_s = arrival.time_s + _slack_s(story, device, arrival.time_s)
                return Due(arrival.time_s, _after_restarts(story, deadline_s))
    return None


def seconds_to_run(story, arrivals):
    """Long enough to see the alert, a second one for the same episode, and each device's frames."""
    found = due(story, arrivals)
    least_s = story.onset_s + 30 + max(device.frame_s for device in story.devices)
    return round(max(least_s, found.deadline_s + 8 if found else 0))


def faults(story, arrivals, sent, seconds):
    """Each broken promise, in words."""
    changes = [
        (s, m.results[0]) for s, m in sent if isinstance(m, Alerts) and not m.header.backfill
    ]
    newest = {s: m for s, m in sent if isinstance(m, Status) and m.header.wearer_id == "ann"}
    statuses = list(newest.items())
    yield from _check_the_emergency(story, due(story, arrivals), changes, statuses)
    yield from _check_false_alerts(story, arrivals, changes)
    for sensor in ("ecg", "acceleration", "belt"):
        has_another = sensor == "ecg" and story.device_with("pulse")
        if (device := story.device_with(sensor)) and not has_another:
            yield from _check_silence(story, sensor, arrivals[device.name], statuses, seconds)
    for device in story.devices:
        is_known_s = device.begins_s + 3 * device.frame_s + 70
        is_off = abs(device.skew_s) > 5 and device.loss == "none" and not device.dies_s
        is_off = is_off and is_known_s < seconds and not (device.outages or device.reboots)
        if is_off and not any(alert.condition == "clock_fault" for _, alert in changes):
            yield f"no clock_fault for a clock that is {device.skew_s:.0f} s off"


def first_sound_s(story, sent):
    """When the emergency first sounded under its own name."""
    for second, message in sent:
        if isinstance(message, Alerts) and _is_the_alert(story, message.results[0]):
            return second
    return None


def _is_the_alert(story, alert):
    if story.emergency == "signal_lost":  # Any name will do, but it is no low matter.
        return alert.sounding and alert.priority != "low"
    return alert.sounding and alert.condition == EMERGENCIES[story.emergency][1]


def _check_the_emergency(story, found, changes, statuses):
    if story.emergency is None:
        return
    condition = EMERGENCIES[story.emergency][1]
    if story.emergency != "signal_lost":
        for name in (condition, "fall"):
            if sum(a.condition == name and a.state == "raised" for _, a in changes) > 1:
                yield f"one episode raised {name} more than once"
    if found is None:
        return
    sounded_s = next((s for s, alert in changes if _is_the_alert(story, alert)), None)
    if sounded_s is None:
        yield f"MISSED: {condition} never sounded"
    elif sounded_s > found.deadline_s + 1:
        yield f"LATE: {condition} sounded at {sounded_s} s, not by {found.deadline_s:.0f} s"
    elif story.lasts_s is None and story.emergency != "sos":
        if any(status.level == "normal" for s, status in statuses if s > found.deadline_s + 1):
            yield f"the level was normal during {condition}"
        ended = [a for _, a in changes if a.condition == condition and a.state == "ended"]
        if ended and story.emergency != "signal_lost":
            yield f"{condition} was called over while it held"


def _check_false_alerts(story, arrivals, changes):
    allowed = set()
    if story.emergency:
        allowed = {EMERGENCIES[story.emergency][1], *COMPANIONS.get(story.emergency, ())}
    heart = story.device_with("ecg")
    if story.emergency == "fall" and (heart.dies_s or _has_long_hole(arrivals[heart.name], heart)):
        allowed.add("collapse")  # The pulse was in fact lost, together with a fall.
    if story.emergency == "bradycardia" and (heart.loss != "none" or heart.reboots):
        allowed.add("asystole")  # With two of its beats lost, 5 s of samples show none.
    is_flawless = all(device.is_flawless for device in story.devices)
    is_flawless = is_flawless and not (story.emergency or story.watch_changes_s)
    for second, alert in changes:
        if alert.state != "raised":
            continue
        if alert.kind == "physiological":
            if alert.condition not in allowed or second < story.onset_s:
                yield f"FALSE: {alert.condition} at {second} s"
        elif is_flawless and alert.priority != "low":
            yield f"needless: {alert.condition} at {second} s, though every device worked"


def _check_silence(story, sensor, own, statuses, seconds):
    device = story.device_with(sensor)
    times_s = [arrival.time_s for arrival in own]
    for second, status in statuses:
        if not (index := bisect_right(times_s, second)):
            continue
        last_s = times_s[index - 1]
        if sensor != "ecg" and second - last_s > UNHEARD_S and _longest_run_s(own, last_s) < 10:
            continue  # It was never there for long enough to be missed.
        if sensor != "ecg" and any(last_s - device.frame_s < s for s in story.watch_changes_s):
            continue  # A new watch begins with the sensors that it finds.
        since_s = max([last_s, *(s for s in story.watch_changes_s if s <= second)])
        over_s = second - since_s - device.frame_s - _slack_s(story, device, second)
        over_s -= LONGEST_FRAME_S * (since_s > last_s)  # The new watch may have another sensor.
        over_s -= sum(end_s - start_s for start_s, end_s in story.restarts if end_s > last_s)
        if over_s > UNHEARD_S and status.level == "normal":
            yield f"the level was normal at {second} s, with no {sensor} since {last_s:.0f} s"
            return
        alerts = status.open_alerts.values()
        if over_s > UNHEARD_ALERT_S and all(alert.priority == "low" for alert in alerts):
            yield f"no alert at {second} s, with no {sensor} since {last_s:.0f} s"
            return


def _slack_s(story, device, until_s):
    """How late long frames and stalled links may make it."""
    slack_s = WAITING_S + device.frame_s * (device.loss != "none" and device.frame_s <= 2)
    if len(story.devices) > 1:
        hearts = filter(None, map(story.device_with, ("ecg", "pulse")))
        awaited_s = [heart.frame_s for heart in hearts if heart.frame_s <= 10]
        slack_s += device.frame_s + max([min(d.frame_s for d in story.devices), *awaited_s])
        slack_s += abs(device.skew_s) * (device.frame_s > 2)
        stalls_s = [end_s - start_s for start_s, end_s in device.outages if start_s < until_s]
        slack_s += min(max(stalls_s, default=0), 30)
    return slack_s


def _after_restarts(story, time_s):
    for start_s, end_s in sorted(story.restarts):
        if start_s <= time_s + 1:
            time_s += end_s - start_s
    return time_s


def _shows_the_fall(story, own):
    """It came in one piece. Or the wearer was seen upright shortly before, and lying after."""
    onset_s = story.onset_s
    around = [a for a in own if a.end_s > onset_s - 3 and a.start_s < onset_s + 4]
    runs = _runs({(a.start_s, a.end_s) for a in around})
    is_whole = len(runs) == 1 and runs[0][0] <= onset_s - 3 and onset_s + 4 <= runs[0][1]
    if is_whole and not _is_cut(story, around):
        return True
    before = _runs({(a.start_s, min(a.end_s, onset_s)) for a in own if a.start_s < onset_s})
    if sum(last_s - first_s for first_s, last_s in before) < UPRIGHT_FOR_S:
        return False
    is_on_foot = story.activity == "walking" or (story.activity and story.profile != "patient")
    return story.profile == "worker" or (is_whole and is_on_foot)


def _is_cut(story, around):
    """Whether a watch, a correction of the clock or a backlog begins or ends in these frames."""
    if any(around[0].start_s - 2 < s < around[-1].end_s + 2 for s in story.watch_changes_s):
        return True
    device = story.device_with("acceleration")
    if abs(device.skew_s) > 2 and around[0].start_s - around[0].boot_s < 2 * device.frame_s + 8:
        return True
    ages_s = [arrival.time_s - arrival.end_s for arrival in around]
    return max(ages_s) > 1 and min(ages_s) < 31


def _has_long_hole(own, device):
    """Of frames that come in time, so that the pulse seems lost."""
    prompt = {(a.start_s, a.end_s) for a in own if a.time_s - a.end_s < 3}
    runs = _runs(prompt)
    return any(after[0] - before[1] >= 6 for before, after in pairwise(runs))


def _longest_run_s(own, until_s):
    prompt = {(a.start_s, a.end_s) for a in own if a.time_s - a.end_s < 3}
    return max((min(last_s, until_s) - first_s for first_s, last_s in _runs(prompt)), default=0)


def _runs(spans):
    runs = []
    for first_s, last_s in sorted(spans):
        if runs and first_s <= runs[-1][1] + 1e-3:
            runs[-1][1] = max(runs[-1][1], last_s)
        else:
            runs.append([first_s, last_s])
    return runs
