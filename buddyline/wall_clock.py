"""The time of day. Runners and commands read it; a stage is told the time instead."""

import time


def now_us() -> int:
    """UTC in microseconds since 1970."""
    return time.time_ns() // 1000
