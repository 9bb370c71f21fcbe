"""Tells from a regulator's hose pressure whether its valve works.

The pressure, in bar over that of the water, dips while gas flows and comes back when it stops.
"""

import msgspec

from .tracker import Tracker

FREE_FLOW_AFTER_S = 8
STUCK_AFTER_S = 15

_OPEN_SHARE = 0.6
_DRIFT_BAR_PER_S = 0.03


class Valve(msgspec.Struct):
    """The pressure with the valve shut, and for how long it has not come back to that."""

    shut_bar: float = 0.0
    open_s: int = 0


def judge_valve(valve: Valve, highest_bar: float, hose: Tracker, belt: Tracker | None) -> str:
    """Take one second's highest pressure. Return ok, free_flow, stuck, or "" if it is not known."""
    if hose.lost_s:
        return ""
    if hose.depth and highest_bar < valve.shut_bar - _OPEN_SHARE * hose.depth:
        valve.open_s += 1
    else:
        valve.open_s = 0
        sunk_bar = valve.shut_bar - _DRIFT_BAR_PER_S if hose.depth else highest_bar
        valve.shut_bar = max(highest_bar, sunk_bar)
    if valve.open_s >= FREE_FLOW_AFTER_S:
        return "free_flow"
    if hose.no_breath_s is None:
        return ""
    if hose.no_breath_s < STUCK_AFTER_S or not hose.apnoea:
        return "ok"
    # Without efforts of the chest, a shut valve and a held breath look the same.
    straining = belt and belt.no_breath_s is not None and not belt.apnoea
    return "stuck" if belt and straining and belt.inhaled_s > hose.inhaled_s + 8 else ""
