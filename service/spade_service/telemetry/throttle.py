"""Keeps a message that would repeat from flooding the log."""

import math
import time
from collections.abc import Callable, Hashable


class Throttle:
    def __init__(self, seconds: float, now: Callable[[], float] = time.monotonic) -> None:
        self._seconds = seconds
        self._now = now
        self._quiet_until: dict[Hashable, float] = {}

    def admits(self, kind: Hashable = None) -> bool:
        """True at most once in the span, for each kind of message."""
        if (now := self._now()) < self._quiet_until.get(kind, -math.inf):
            return False
        self._quiet_until[kind] = now + self._seconds
        return True
