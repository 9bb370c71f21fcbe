"""One seed from end to end."""

from typing import NamedTuple

from . import checker, devices, world
from .story import Story, draw


class Outcome(NamedTuple):
    story: Story
    seconds: int
    faults: list[str]
    due: checker.Due | None
    sounded_s: int | None


def play(story):
    """The outcome of a story, the arrivals, and every message with its second."""
    arrivals = {d.name: devices.arrivals(story, d, checker.LONGEST_S) for d in story.devices}
    seconds = checker.seconds_to_run(story, arrivals)
    sent = world.run(story, arrivals, seconds)
    faults = list(checker.faults(story, arrivals, sent, seconds))
    sounded_s = checker.first_sound_s(story, sent) if story.emergency else None
    return Outcome(story, seconds, faults, checker.due(story, arrivals), sounded_s), arrivals, sent


def try_seed(seed):
    """A crash is a fault of that seed alone."""
    try:
        return play(draw(seed))[0]
    except Exception as error:  # noqa: BLE001
        return Outcome(draw(seed), 0, [f"CRASHED: {error!r}"], None, None)
