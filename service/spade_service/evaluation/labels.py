"""Which accounts are known to be fraudulent, and which honest."""

from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

from pydantic import BaseModel, Field

from spade_service.errors import UserError
from spade_service.events.files import read_table

# -1 and +1 are left out: data sets use them both ways round.
_MEANINGS = {
    **dict.fromkeys(("true", "1", "yes", "fraud", "fraudulent"), True),
    **dict.fromkeys(("false", "0", "no", "honest", "benign"), False),
}
_ACCOUNT_HEADINGS = ("account", "account_id", "id", "user", "user_id", "node")
_LABEL_HEADINGS = ("label", "fraud", "is_fraud")


class LabelOptions(BaseModel):
    """Where the labels of accounts are."""

    labels: Path | None = Field(
        default=None,
        description="A file of account,label[,role], or a plain list of the fraudulent accounts.",
    )
    fraud_label: str | None = Field(
        default=None,
        coerce_numbers_to_str=True,
        description="The label in that file that means fraud, such as -1; any other means honest. "
        "Not needed for true/false, 1/0 or fraud/honest.",
    )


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


def read_labels(options: LabelOptions, *, bipartite: bool) -> AccountLabels | None:
    """Read all of the file, or raise UserError. If it names no honest account, the rest are."""
    path, fraud_label = options.labels, options.fraud_label
    if path is None:
        if fraud_label is not None:
            raise UserError("--fraud-label is about the file of --labels, which is not given")
        return None
    sides: dict[str, dict[str, bool]] = {"source": {}, "target": {}}
    columns: list[str] = []
    for line, cells in read_table(path):
        if not columns:
            if columns := _header(cells):
                continue
            columns = ["account", "label", "role"][: len(cells)]
        try:
            if len(cells) != len(columns):
                raise ValueError(f"expected {','.join(columns)} but found {len(cells)} columns")
            _enter(sides, dict(zip(columns, cells, strict=True)), fraud_label, bipartite)
        except ValueError as error:
            raise UserError(f"{path}, line {line}: {error}.") from None
    found = {label for side in sides.values() for label in side.values()}
    if not found:
        raise UserError(f"{path} labels no account.")
    if fraud_label is not None and True not in found:
        raise UserError(f"{path} has no label {fraud_label!r}. Check --fraud-label.")
    return AccountLabels(sides["source"], sides["target"], None if False in found else False)


def _header(cells: list[str]) -> list[str]:
    """The columns that the row names, or none if it is no header."""
    names = [cell.lower() for cell in cells]
    account = next((name for name in _ACCOUNT_HEADINGS if name in names), None)
    label = next((name for name in _LABEL_HEADINGS if name in names), None)
    if account is None or (label is None and len(names) > 1):
        return []
    return [{account: "account", label: "label"}.get(name, name) for name in names]


def _enter(
    sides: dict[str, dict[str, bool]], row: dict[str, str], fraud_label: str | None, bipartite: bool
) -> None:
    account, role = row["account"], row.get("role", "").lower() or "both"
    if not account:
        raise ValueError("the account is missing")
    if role not in ("source", "target", "both"):
        raise ValueError(f"role {role!r} is not source, target or both")
    if row.get("label") == "":
        return
    label = _meaning(row["label"], fraud_label) if "label" in row else True
    for side, labels in sides.items():
        applies = role in (side, "both") or not bipartite
        if applies and labels.setdefault(account, label) != label:
            raise ValueError(f"account {account!r} has the opposite label on an earlier line")


def _meaning(text: str, fraud_label: str | None) -> bool:
    if fraud_label is not None:
        return text.lower().removeprefix("+") == fraud_label.lower().removeprefix("+")
    if text.lower() not in _MEANINGS:
        raise ValueError(
            f"cannot tell whether the label {text[:60]!r} means fraud. "
            "Name the one that does, as in --fraud-label=-1"
        )
    return _MEANINGS[text.lower()]
