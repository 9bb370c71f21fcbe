"""A simulated robot that hands parts to a worker, at a pace that follows Buddyline's advice.

python examples/adaptive_robot.py                # a simulated worker; needs no stack
python examples/adaptive_robot.py --wearer anna  # a wearer of the running stack
"""

import argparse
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import buddyline
from buddyline.simulator.situation import Scenario

ADVICE_EVERY_S = 10
SILENT_AFTER_S = 30
TARGET_SPEEDS = {"ease_off": 0.4, "hold": 1.0, "give_more": 1.2}
SLOWING = 0.3
QUICKENING = 0.05
PARTS_PER_MIN = 12

SHIFT = Scenario(
    "hard-spell",
    "Five calm minutes, four under stress, and calm again.",
    {0: {"activity": "sitting"}, 300: {"stress": 1.0}, 540: {"stress": 0.0}},
    duration_s=900,
)


@dataclass
class Robot:
    """Slows down quickly, and speeds up gently."""

    speed: float = 1.0
    parts: float = 0.0

    def follow(self, row: dict[str, Any] | None) -> None:
        """Work for ten seconds. `None` means that the advice has stopped coming."""
        target = TARGET_SPEEDS[row["advice"] if row else "ease_off"]
        if row and not row["advice_informed"]:  # Never speed up on a default.
            target = min(target, self.speed)
        self.speed += max(-SLOWING, min(QUICKENING, target - self.speed))
        self.parts += self.speed * PARTS_PER_MIN * ADVICE_EVERY_S / 60


def simulated_rows() -> list[dict[str, Any]]:
    """The affect table of a simulated worker in a chest strap."""
    recording = buddyline.SimulatedWearer(scenario=SHIFT).recording()
    return buddyline.analyze_tables(recording, services=["affect"])["affect"]


def live_rows(wearer_id: str) -> Iterator[dict[str, Any] | None]:
    """A wearer's rows as they come, and `None` for each silence."""
    while True:
        yield from buddyline.subscribe_rows(
            "affect", wearer_id=wearer_id, idle_exit_s=SILENT_AFTER_S
        )
        yield None


def main() -> None:
    """Print a line for each piece of advice."""
    parser = argparse.ArgumentParser(description="A robot that follows Buddyline's advice.")
    parser.add_argument("--wearer", help="Follow this live wearer in place of a simulated one.")
    wearer_id = parser.parse_args().wearer
    robot = Robot()
    for row in live_rows(wearer_id) if wearer_id else simulated_rows():
        robot.follow(row)
        state = "no advice"
        if row:
            stress = row.get("reason") or f"{row['stress_probability']:.2f}"
            state = f"{row['time_s']:5.0f} s  stress {stress:12} {row['advice']:9}"
        print(f"{state}  speed {robot.speed:4.0%}  parts {robot.parts:.0f}", flush=True)


if __name__ == "__main__":
    try:
        main()
    except buddyline.BuddylineError as error:
        raise SystemExit(str(error)) from None
    except KeyboardInterrupt:
        pass
