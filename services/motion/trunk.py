"""Puts a trunk sensor's second into words: fall, posture, change of posture and cadence."""

from typing import NamedTuple

from buddyline.v1.motion_pb2 import Motion, MotionResult

from .activity_features import guess_moves, step_rhythm
from .falls import Falls, detect_fall
from .methods import ActivityMethod, Question
from .posture import Posture, across_gap, follow
from .window import Floats

_IN_BED = ("patient", "sleeper")
"""Profiles whose watch may well begin lying down, so that no posture is assumed."""
_REGULAR_STEPS = 0.3


class TrunkSecond(NamedTuple):
    """One second's window of a trunk sensor, and what its model was asked."""

    posture: Posture
    samples: Floats
    is_broken: bool
    question: Question
    site: str
    may_hide_a_fall: bool


def describe_trunk(
    second: TrunkSecond,
    method: ActivityMethod,
    falls: Falls,
    profile: str,
    row: MotionResult,
    message: Motion,
) -> None:
    """Without the model's answer, falls, lying and walking are still found."""
    posture, samples, is_broken, question, site, _ = second
    row.falls_watched = True
    if fall := detect_fall(falls, posture, samples, site, int(row.time_s)):
        message.motion_events.append(fall)
    if (answer := question.answer) is None:
        seen = follow(posture, samples, guess_moves(samples))
        row.degraded = True
    else:
        if is_broken and method.follow is follow:
            answer = across_gap(posture, samples, answer)
        seen = method.follow(posture, samples, answer)
        row.activity_model_version = question.version
    if seen.event and (falls.fell_s is None or falls.is_unseen):
        message.motion_events.add(time_s=row.time_s, kind=seen.event)

    if profile in _IN_BED and not posture.up_is_shown:
        row.reason = "upright_unknown"
        return
    row.tilt_deg = seen.tilt_deg
    row.upright_assumed = not posture.up_is_shown
    row.posture = "lying" if seen.activity == "lying" else "upright"
    if row.degraded and seen.activity in ("sitting", "standing"):
        row.reason = "no_model"
    else:
        row.activity = seen.activity
    if row.activity in ("walking", "running"):
        cadence_per_min, regularity = step_rhythm(samples)
        if regularity > _REGULAR_STEPS:
            row.cadence_per_min = cadence_per_min
