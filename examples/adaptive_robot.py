"""A simulated robot that hands parts to a worker, at a pace that follows Buddyline's advice.

It stops while its worker has an emergency or is not known to be well.

python examples/adaptive_robot.py                # a simulated worker; needs no stack
python examples/adaptive_robot.py --wearer anna  # a wearer of the running stack
"""

import argparse
import time
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import buddyline
from buddyline.simulator.situation import Scenario
from buddyline.tables.rows import rows_in
from buddyline.v1.risk_pb2 import Status

ADVICE_EVERY_S = 10
SILENT_AFTER_S = 30
TARGET_SPEEDS = {"ease_off": 0.4, "hold": 1.0, "give_more": 1.2}
SLOWING = 0.3
QUICKENING = 0.05
RESTARTING = 0.25
TURN_S = 0.2
PARTS_PER_MIN = 12

SHIFT = Scenario(
    "hard-spell",
    "Five calm minutes, four under stress, calm again, and at last a cardiac arrest.",
    {
        0: {"activity": "sitting"},
        300: {"stress": 1.0},
        540: {"stress": 0.0},
        905: {"rhythm": "asystole"},
    },
    duration_s=930,
)

Turn = tuple[dict[str, Any] | None, str, float]
"""The newest advice, any reason to stop, and the seconds since the turn before."""


@dataclass
class Robot:
    """Stops at once, slows down quickly, and speeds up gently."""

    speed: float = 1.0
    parts: float = 0.0
    pace: float = 1.0
    """The speed that the advice has led to. A stop does not change it."""

    def follow(
        self, row: dict[str, Any] | None, stop: str = "", seconds: float = ADVICE_EVERY_S
    ) -> None:
        """Work for some seconds. `None` means that the advice has stopped coming."""
        if stop or row is None:
            self.speed = 0.0
            return
        target = TARGET_SPEEDS[row["advice"]]
        if not row["advice_informed"]:  # Never speed up on a default.
            target = min(target, self.pace)
        share = seconds / ADVICE_EVERY_S
        self.pace += max(-SLOWING * share, min(QUICKENING * share, target - self.pace))
        self.speed = min(self.pace, self.speed + RESTARTING * share)
        self.parts += self.speed * PARTS_PER_MIN * seconds / 60


def simulated_turns() -> Iterator[Turn]:
    """A turn for each piece of advice and each status of a simulated worker in a chest strap."""
    recording = buddyline.SimulatedWearer(scenario=SHIFT).recording()
    row = None
    stop = buddyline.reason_to_stop(None)
    for message in buddyline.analyze_messages(recording, frame_s=5, services=["risk"]):
        if isinstance(message, Status) and message.presence != "ended":
            stop = buddyline.reason_to_stop(message, message.updated_us)
            yield row, stop, 0
        for row in advice_in(message):
            yield row, stop, ADVICE_EVERY_S


def simulated_rows() -> list[dict[str, Any]]:
    """The advice alone."""
    return [row for row, _, seconds in simulated_turns() if row and seconds]


def live_turns(wearer_id: str) -> Iterator[Turn]:
    """Turns by the robot's own clock, so that it also acts when nothing comes."""
    row = None
    with (
        buddyline.Newest("status", wearer_id) as statuses,
        buddyline.Newest("affect", wearer_id) as affect,
    ):
        while True:
            message = affect.get(SILENT_AFTER_S)
            row = [row, *advice_in(message)][-1] if message else None
            stop = buddyline.reason_to_stop(statuses.get())
            yield row, stop and (statuses.fault or stop), TURN_S
            time.sleep(TURN_S)


def advice_in(message: Any) -> list[dict[str, Any]]:
    """A message's rows of the table `affect`."""
    return [row for table, row in rows_in(message) if table == "affect"]


def main() -> None:
    """Print a line for each piece of advice, and for each stop."""
    parser = argparse.ArgumentParser(description="A robot that follows Buddyline's advice.")
    parser.add_argument("--wearer", help="Follow this live wearer in place of a simulated one.")
    wearer_id = parser.parse_args().wearer
    robot = Robot()
    before = ""
    for row, stop, seconds in live_turns(wearer_id) if wearer_id else simulated_turns():
        robot.follow(row, stop, seconds)
        state = f"stopped: {stop or 'no advice'}"
        if row and not stop:
            stress = row.get("reason") or f"{row['stress_probability']:.2f}"
            state = f"{row['time_s']:5.0f} s  stress {stress:12} {row['advice']:9}"
        if state != before:
            print(f"{state}  speed {robot.speed:4.0%}  parts {robot.parts:.0f}", flush=True)
        before = state


if __name__ == "__main__":
    try:
        main()
    except buddyline.BuddylineError as error:
        raise SystemExit(str(error)) from None
    except KeyboardInterrupt:
        pass
