"""Slows down the guessing of passwords."""

import threading
from collections import OrderedDict

FREE_ATTEMPTS = 5
LONGEST_WAIT_S = 300.0
REMEMBERED = 10_000


class Throttle:
    """Counts attempts per name and address, so that a guesser locks out nobody but themselves."""

    def __init__(self) -> None:
        self._attempts: OrderedDict[tuple[str, str], tuple[int, float]] = OrderedDict()
        self._lock = threading.Lock()

    def attempt(self, name: str, address: str, now_s: float) -> float:
        """Count an attempt and return 0, or else return the seconds until one is allowed."""
        with self._lock:
            count, allowed_s = self._attempts.get((name, address), (0, now_s))
            if now_s < allowed_s:
                return allowed_s - now_s
            beyond = min(count + 1 - FREE_ATTEMPTS, 10)
            wait_s = 0.0 if beyond < 0 else min(LONGEST_WAIT_S, 5.0 * 2**beyond)
            self._attempts[name, address] = count + 1, now_s + wait_s
            self._attempts.move_to_end((name, address))
            if len(self._attempts) > REMEMBERED:
                self._attempts.popitem(last=False)
            return 0.0

    def succeeded(self, name: str, address: str) -> None:
        with self._lock:
            self._attempts.pop((name, address), None)
