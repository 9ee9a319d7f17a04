"""A file of account priors: account,weight[,role]."""

from pathlib import Path
from typing import NamedTuple

from spade_service.errors import UserError
from spade_service.events.files import read_table
from spade_service.events.transaction import Reason, Rejected
from spade_service.events.values import parse_id, parse_weight

_COLUMNS = ("account", "weight", "role")


class Priors(NamedTuple):
    """Each account's own weight, by the side on which it stands."""

    sources: dict[str, float]
    targets: dict[str, float]


def read_priors(path: Path, *, bipartite: bool) -> Priors:
    """Read all of the file, or raise UserError: a prior left out would change the answers."""
    priors = Priors({}, {})
    columns: list[str] | None = None
    for line, cells in read_table(path):
        names = [cell.lower() for cell in cells]
        if "account" in names and "weight" in names:
            columns = names
            continue
        try:
            if columns is None and len(cells) not in (2, 3):
                raise _bad(f"expected account,weight[,role] but found {len(cells)} columns")
            if columns is not None and len(cells) != len(columns):
                raise _bad(f"expected {len(columns)} columns but found {len(cells)}")
            _enter(priors, dict(zip(columns or _COLUMNS, cells, strict=False)), bipartite)
        except Rejected as rejected:
            raise UserError(f"{path}, line {line}: {rejected}.") from None
    if columns is None and not any(priors):
        raise UserError(f"{path} is empty. For no priors, leave just the header account,weight.")
    return priors


def _enter(priors: Priors, row: dict[str, str], bipartite: bool) -> None:
    account, weight = parse_id("account", row["account"]), parse_weight(row["weight"])
    role = row.get("role", "").lower() or "both"
    if role not in ("source", "target", "both"):
        raise _bad(f"role {role!r} is not source, target or both")
    if role != "both" and not bipartite:
        raise _bad(f"the role {role} needs --bipartite, without which an id is one account")
    for side, weights in (("source", priors.sources), ("target", priors.targets)):
        if role in (side, "both") and weights.setdefault(account, weight) != weight:
            raise _bad(f"account {account!r} has another weight on an earlier line")


def _bad(detail: str) -> Rejected:
    return Rejected(Reason.INVALID_ROW, detail)
