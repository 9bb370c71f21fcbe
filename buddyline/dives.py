"""What counts as a dive, for the stages that find dives and the log that lists them."""

UNDER_WATER_M = 1.2
"""Deeper than this is under water. A sensor on a diver who floats in swell stays above it."""
SURFACED_S = 60
"""A dive is over after this long at the surface. A shorter visit is part of it."""
LONGEST_UNSEEN_S = 600
"""A dive whose depth has not been heard of for this long is closed where it was last seen."""
UNPLANNED_S = 86400
"""A `planned_dive_s` that means no plan."""
PLAN = ("planned_depth_m", "planned_dive_s")
"""The limits that a watch can set for itself."""
