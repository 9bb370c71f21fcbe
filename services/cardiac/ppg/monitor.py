"""Gives one result a second from a PPG: counted from pulses, tracked in motion, or absent."""

import math
from statistics import fmean
from typing import Any, NamedTuple

import msgspec
import numpy as np
from numpy.typing import NDArray

from . import motion, tracker
from .elgendi import RATE_HZ
from .pulses import DELAY_S, WINDOW_S, Pulse, PulseState, find_pulses, has_signal
from .rhythm import PulseRhythm, is_trustworthy, judge

_ACC_RATE_HZ = 50
_NO_ACC = np.full((_ACC_RATE_HZ, 3), np.nan)
_MOVING_G = 0.025
_STILL_G = 0.012
_STILL_S = 5
_ROOM_TEMPERATURE_C = 28.0
_FORGET_MOTION_S = 30
_COAST_S = 4
_MIN_CONFIDENCE = 0.45
_MIN_RESTING_EVIDENCE = 1.35
_MIN_RESTING_LATEST = 1.15
_BRIDGE_S = 120
# Above this share of the wave, movement itself can make pulses of a convincing shape and rhythm.
_MAX_MOTION_SHARE = 0.35
_AGREEING_BPM = 8
# The tracker leans away from slow rates and can follow an overtone, so such counts outrank it.
_SLOW_BPM = 65
_SPOTLESS_QUALITY = 0.93
_LEAP = 1.3  # A tracked rate this far above a fresh count is doubted.


class PpgSecond(NamedTuple):
    """The result for the window that ends at `time_s`."""

    time_s: int
    heart_rate_bpm: float | None
    quality: float
    reason: str
    """Why there is no rate: warming_up, no_signal, poor_signal, motion or not_worn."""
    beats_s: tuple[float, ...] = ()
    """The trusted pulses that are new."""
    intervals_ms: tuple[float, ...] = ()
    """For each of them, the time since the pulse before, or NaN if that one was not trusted."""
    tracked: bool = False
    """The rate comes from the spectrum and not from counting."""


class PpgState(msgspec.Struct):
    """Everything kept for one sensor."""

    through_s: int | None = None
    age_s: int = 0
    pulses: PulseState = msgspec.field(default_factory=PulseState)
    movement: motion.CancellerState | None = None
    tracking: tracker.TrackerState | None = None
    motion_share: float = 1.0
    shaking_g: list[float] = []
    moving: bool = False
    needless_s: int = 0
    """For how long a resting wearer's pulses could be counted, so that tracking adds nothing."""
    blind_s: int = 0
    """For how long the PPG or the accelerometer has had a gap."""
    unbroken_s: int = 0
    counted_bpm: float = math.nan
    counted_at_s: int = 0
    skin_temp_c: float = math.nan
    skin_temp_at_s: int = 0


def track_ppg(
    state: PpgState,
    after_s: int,
    ppg: NDArray[Any],
    acc_g: NDArray[Any] | None = None,
    skin_temp_c: NDArray[Any] | None = None,
) -> list[PpgSecond]:
    """Take the whole seconds that follow `after_s`, and give a result for each, `DELAY_S` behind.

    `ppg` is at 100 Hz, `acc_g` at 50 Hz by 3 axes from the same place on the body, and the
    temperature at 1 Hz, all with NaN in gaps. Seconds skipped since the last call are a gap.
    """
    if state.through_s not in (None, after_s):
        state.pulses = PulseState()
        state.tracking = None
        state.unbroken_s = 0
    if acc_g is not None and state.movement is None:
        state.movement = motion.CancellerState()
    light = np.array(ppg, np.float64).reshape(-1, RATE_HZ)
    acc = (
        None
        if acc_g is None
        else np.array(acc_g, np.float64, order="C").reshape(-1, _ACC_RATE_HZ, 3)
    )
    results = []
    for index, second in enumerate(light):
        now_s = after_s + index + 1
        state.age_s += 1
        if skin_temp_c is not None and math.isfinite(skin_temp_c[index]):
            state.skin_temp_c = float(skin_temp_c[index])
            state.skin_temp_at_s = now_s
        new = find_pulses(state.pulses, now_s, second)
        state.unbroken_s = state.unbroken_s + 1 if has_signal(state.pulses) else 0
        _follow_motion(state, now_s, second, _NO_ACC if acc is None else acc[index])
        if now_s > DELAY_S:
            results.append(_result(state, now_s - DELAY_S, new))
    state.through_s = after_s + len(light)
    return results


def _follow_motion(
    state: PpgState, now_s: int, ppg: NDArray[np.float64], acc_g: NDArray[np.float64]
) -> None:
    if state.movement is None:
        return
    shaking_g = motion.add_second(state.movement, ppg, acc_g)
    state.blind_s = state.blind_s + 1 if math.isnan(shaking_g) or not state.unbroken_s else 0
    if math.isnan(shaking_g):
        # Movement outlasts a gap in its sensor, or the cadence would be counted as a pulse.
        state.shaking_g = []
        state.moving = state.moving and state.blind_s <= _FORGET_MOTION_S
    else:
        state.shaking_g = [*state.shaking_g, shaking_g][-WINDOW_S:]
        state.moving = 2 * sum(level > _MOVING_G for level in state.shaking_g) > len(
            state.shaking_g
        )
    if state.moving or now_s - state.counted_at_s > 1 + DELAY_S:
        state.needless_s = 0
    else:
        state.needless_s += 1
    if state.needless_s > _FORGET_MOTION_S:
        motion.forget(state.movement)
    # Without the accelerometer the tracker would follow the cadence.
    if state.needless_s > WINDOW_S or state.blind_s > _COAST_S:
        state.tracking = None
        state.motion_share = 1.0
        return
    if state.blind_s:
        return
    if state.tracking is None:
        fresh = now_s - state.counted_at_s <= WINDOW_S and math.isfinite(state.counted_bpm)
        state.tracking = tracker.start_from(state.counted_bpm) if fresh else tracker.TrackerState()
    if now_s % tracker.STEP_S == 0:
        parts = motion.separate(state.movement, tracker.STEP_S)
        rest, moved = np.square(parts).sum(axis=1).tolist()
        state.motion_share = moved / (rest + moved) if moved else 0.0
        newest_g = fmean(state.shaking_g[-tracker.STEP_S :])
        tracker.update(state.tracking, parts, fmean(state.shaking_g), newest_g)


def _result(state: PpgState, time_s: int, new: list[Pulse]) -> PpgSecond:
    warming_up = state.age_s < WINDOW_S
    if not state.unbroken_s:
        return PpgSecond(time_s, None, 0.0, "no_signal")
    rhythm = judge(state.pulses.pulses)
    if _is_off_the_skin(state, time_s, rhythm):
        return PpgSecond(time_s, None, 0.0, "not_worn")

    beats_s: tuple[float, ...] = ()
    intervals_ms: tuple[float, ...] = ()
    if rhythm.is_pulse and not (state.moving and _is_misled(state, rhythm)):
        beats_s, intervals_ms = _trust(state.pulses.pulses, len(new))
        if rhythm.rate_bpm is not None:
            state.counted_bpm = rhythm.rate_bpm
            state.counted_at_s = time_s
            return PpgSecond(time_s, rhythm.rate_bpm, rhythm.quality, "", beats_s, intervals_ms)
    found = state.tracking
    if found and not warming_up and _is_sure(state, found, rhythm, time_s):
        quality = 0.6 * found.confidence
        return PpgSecond(time_s, found.rate_bpm, quality, "", beats_s, intervals_ms, tracked=True)
    reason = "warming_up" if warming_up else "motion" if state.moving else "poor_signal"
    return PpgSecond(time_s, None, min(rhythm.quality, 0.3), reason, beats_s, intervals_ms)


def _is_misled(state: PpgState, rhythm: PulseRhythm) -> bool:
    """Whether movement may have made the pulses, or hidden some.

    A swinging arm can hide every other pulse, and leave the rest as regular as a slow heart's.
    Any other count that the tracker disputes stands once the tracked rate has faded.
    """
    found = state.tracking
    if state.motion_share > _MAX_MOTION_SHARE:
        return True
    if not (found and found.confidence >= _MIN_CONFIDENCE and rhythm.rate_bpm):
        return False
    is_spotless = rhythm.quality > _SPOTLESS_QUALITY and not tracker.running(found.effort)
    if rhythm.rate_bpm < _SLOW_BPM or is_spotless:
        return False
    if abs(found.rate_bpm / rhythm.rate_bpm - 2) < 0.3:
        return True
    is_disputed = abs(rhythm.rate_bpm - found.rate_bpm) > _AGREEING_BPM
    return is_disputed and found.latest_evidence >= _MIN_RESTING_LATEST


def _is_sure(
    state: PpgState, found: tracker.TrackerState, rhythm: PulseRhythm, time_s: int
) -> bool:
    """At rest the tracker only bridges between counted rates, and stops when the pulse does."""
    if found.confidence < _MIN_CONFIDENCE:
        return False
    if time_s - state.counted_at_s <= WINDOW_S and found.rate_bpm > _LEAP * state.counted_bpm:
        return False
    if state.moving:
        # A sine that the movement explains says nothing about the pulse beneath it.
        return found.locked and not (rhythm.is_sine and state.motion_share <= _MAX_MOTION_SHARE)
    return (
        not (rhythm.is_ambiguous or rhythm.is_sine)
        and math.isfinite(state.counted_bpm)
        and time_s - state.counted_at_s <= _BRIDGE_S
        and found.evidence >= _MIN_RESTING_EVIDENCE
        and found.latest_evidence >= _MIN_RESTING_LATEST
    )


def _trust(pulses: list[Pulse], new: int) -> tuple[tuple[float, ...], tuple[float, ...]]:
    """Mark the trustworthy among the last `new` pulses, and give their times and intervals."""
    beats_s = []
    intervals_ms = []
    for index in range(len(pulses) - new, len(pulses)):
        pulse = pulses[index]
        pulse.trusted = is_trustworthy(pulse)
        if pulse.trusted:
            beats_s.append(pulse.time_s)
            follows_beat = index > 0 and pulses[index - 1].trusted
            intervals_ms.append(1000 * pulse.interval_s if follows_beat else math.nan)
    return tuple(beats_s), tuple(intervals_ms)


def _is_off_the_skin(state: PpgState, time_s: int, rhythm: PulseRhythm) -> bool:
    """No one sign is enough: divers are cold, sleepers are still, and a pulse can be lost.

    A warm, still wrist without a pulse is never "not worn", because it may be a cardiac arrest.
    """
    recent_g = state.shaking_g[-_STILL_S:]
    still = bool(recent_g) and max(recent_g) < _STILL_G
    measured = time_s - state.skin_temp_at_s < 60 and math.isfinite(state.skin_temp_c)
    cold = measured and state.skin_temp_c < _ROOM_TEMPERATURE_C
    if rhythm.is_sine and (cold or (still and not measured)):
        return True
    # A cold wrist has a weak pulse, which may show in the spectrum alone.
    faint_pulse = (
        not rhythm.is_pulse
        and time_s - state.counted_at_s <= _BRIDGE_S
        and state.tracking is not None
        and state.tracking.evidence >= _MIN_RESTING_EVIDENCE
    )
    return cold and still and not (rhythm.is_alive or faint_pulse)
