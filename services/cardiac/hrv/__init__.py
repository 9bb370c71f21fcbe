"""Heart rate variability over a sliding window of beat intervals."""

from .window import HrvState, add_beat, add_interval, measure_hrv

__all__ = ["HrvState", "add_beat", "add_interval", "measure_hrv"]
