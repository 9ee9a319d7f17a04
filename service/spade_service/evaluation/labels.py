"""Which accounts are known to be fraudulent, and which honest."""

from collections.abc import Iterable
from dataclasses import dataclass


@dataclass(frozen=True, slots=True)
class AccountLabels:
    """True is fraudulent. `others` is the label of an account that is not listed."""

    sources: dict[str, bool]
    targets: dict[str, bool]
    others: bool | None = None

    @classmethod
    def all_honest_but(cls, fraudulent: Iterable[str]) -> "AccountLabels":
        listed = dict.fromkeys(fraudulent, True)
        return cls(listed, listed, others=False)

    def of(self, account: str, *, is_target: bool = False) -> bool | None:
        return (self.targets if is_target else self.sources).get(account, self.others)
