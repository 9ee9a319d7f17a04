"""How many rings the moderators can look at, and whether a count of rings keeps to that."""

import math
import re
from dataclasses import dataclass

from spade_service.errors import UserError

DAY = 86_400.0
_PERIODS = {
    **dict.fromkeys(("s", "second"), 1.0),
    **dict.fromkeys(("m", "min", "minute"), 60.0),
    **dict.fromkeys(("h", "hour"), 3600.0),
    **dict.fromkeys(("d", "day"), DAY),
    **dict.fromkeys(("w", "week"), 7 * DAY),
    "month": 30 * DAY,
    "year": 365 * DAY,
}
_NUMBER = r"\d{1,9}(?:\.\d{1,9})?"
_BUDGET = re.compile(
    rf"({_NUMBER})\s*(?:rings?|alerts?)?\s*(?:/|(?:an?|per|every|each|in)\s)"
    rf"\s*({_NUMBER})?\s*(?:([a-z]{{3,}}?)s?|([a-z]))"
)
# How often traffic that is really at twice the budget may pass for traffic within it.
_RISK = 0.01


@dataclass(frozen=True, slots=True)
class Budget:
    rings_per_day: float

    @classmethod
    def parse(cls, text: str) -> "Budget":
        match = _BUDGET.fullmatch(text.strip().lower())
        if match is not None and (unit := match[3] or match[4]) in _PERIODS:
            rings, seconds = float(match[1]), float(match[2] or 1) * _PERIODS[unit]
            if rings and seconds:
                return cls(rings * DAY / seconds)
        raise UserError(
            f"--budget is {text!r}: expected a number of rings above 0 and a period, "
            'such as 5/day, 3/12h or "20 rings a week"'
        )

    @property
    def least_history(self) -> float:
        """The seconds of history below which not even a count of zero is convincing."""
        return -math.log(_RISK) / 2 / self.rings_per_day * DAY

    def rings_in(self, seconds: float) -> float:
        return self.rings_per_day * seconds / DAY

    def allows(self, rings: int, seconds: float) -> bool:
        """Whether the count is within the budget, and too low to be a lucky draw from twice it."""
        due = self.rings_in(seconds)
        if rings > due:
            return False
        chance = sum(
            math.exp(count * math.log(2 * due) - 2 * due - math.lgamma(count + 1))
            for count in range(rings + 1)
        )
        return chance <= _RISK


def span_text(seconds: float) -> str:
    """A span of time, in the largest unit of which it has two."""
    for unit in ("day", "hour", "minute"):
        if seconds >= 2 * _PERIODS[unit]:
            return f"{seconds / _PERIODS[unit]:,.1f} {unit}s"
    return f"{seconds:.1f} seconds"
