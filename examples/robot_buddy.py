"""A simulated robot that swims with a diver: it follows, closes in, or calls the surface.

python examples/robot_buddy.py               # a simulated diver; needs no stack
python examples/robot_buddy.py --wearer ann  # a diver of the running stack
"""

import argparse
import time
from collections.abc import Iterator

import buddyline
from buddyline.simulator.dives import glide, tethered
from buddyline.simulator.situation import Scenario, together
from buddyline.v1.risk_pb2 import Status

DOING = {
    "follow": "Surveys, 5 m behind the diver.",
    "close_in": "Surveys from within the diver's reach.",
    "call_surface": "Stops its work, and calls the surface.",
}
DIVE = Scenario(
    "hard-dive",
    "A diver at 18 m struggles, and then bolts.",
    together(
        tethered(18),
        {60: {"heart_rate_bpm": 172, "breath_rate_per_min": 50}},
        glide(130, 18, 0, 60),
    ),
    duration_s=160,
    profile="diver",
)


def decide(status: Status | None, at_us: int | None = None) -> tuple[str, str]:
    """What to do, and why. Only a diver who is known to be well lets the work go on."""
    if (stop := buddyline.reason_to_stop(status, at_us)) or status is None:
        return "call_surface", stop
    if status.level != "normal" or status.open_alerts:
        return "close_in", status.why[0] if status.why else "an alert is open"
    return "follow", "the diver is well"


def simulated() -> Iterator[tuple[str, str, str]]:
    """The time, the action and its reason, at each status of a simulated dive."""
    diver = buddyline.SimulatedWearer(scenario=DIVE)
    for message in buddyline.analyze_messages(
        diver.recording(), diver.details, frame_s=1, services=["risk"]
    ):
        if isinstance(message, Status) and message.presence != "ended":
            yield f"{message.updated_us / 1e6:4.0f} s", *decide(message, message.updated_us)


def live(wearer_id: str) -> Iterator[tuple[str, str, str]]:
    """The same by the robot's own clock, so that it also acts when nothing comes."""
    with buddyline.Newest("status", wearer_id) as statuses:
        while True:
            action, why = decide(statuses.get())
            yield time.strftime("%H:%M:%S"), action, statuses.fault or why
            time.sleep(0.2)


def main() -> None:
    """Print a line for each change of mind."""
    parser = argparse.ArgumentParser(description="A robot that keeps a diver company.")
    parser.add_argument("--wearer", help="Follow this live diver in place of a simulated one.")
    wearer_id = parser.parse_args().wearer
    before = None
    for when, action, why in live(wearer_id) if wearer_id else simulated():
        if (action, why) != before:
            print(f"{when}  {action:12}  {DOING[action]} Why: {why}", flush=True)
        before = action, why


if __name__ == "__main__":
    try:
        main()
    except buddyline.BuddylineError as error:
        raise SystemExit(str(error)) from None
    except KeyboardInterrupt:
        pass
