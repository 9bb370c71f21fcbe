"""Seeded wearers with known ground truth. They prove plumbing, never accuracy."""

from buddyline.simulator.scenarios import SCENARIOS, find_scenario
from buddyline.simulator.situation import Scenario, Situation
from buddyline.simulator.wearer import SimulatedWearer, Truth

__all__ = ["SCENARIOS", "Scenario", "SimulatedWearer", "Situation", "Truth", "find_scenario"]
