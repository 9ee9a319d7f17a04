"""The alert: what subscribers of the alerts topic read."""

from datetime import datetime
from typing import Literal

from pydantic import BaseModel, ConfigDict, Field

AlertType = Literal["opened", "grew", "closed"]


class FlaggedAccount(BaseModel):
    """An account that an alert flags. It stays flagged until its ring closes."""

    model_config = ConfigDict(frozen=True)

    id: str
    role: Literal["source", "target", "both"] = Field(
        description="Whether it pays, is paid, or both, inside the ring."
    )
    weight: float = Field(description="Its weight inside the ring.")
    share: float = Field(description="That weight as a part of all its weight.")


class Alert(BaseModel):
    """A ring opened, grew or closed."""

    model_config = ConfigDict(frozen=True)

    schema_version: Literal[1] = 1
    alert_id: str
    type: AlertType
    ring_id: str
    metric: str
    density: float = Field(description="The ring's density; when closed, the last it had.")
    threshold: float | None = Field(description="Null when the densest community is followed.")
    size: int = Field(description="The accounts in the ring; when closed, the last it had.")
    event_time: datetime | None = Field(description="The newest transaction timestamp seen.")
    detected_at: datetime
    flagged: list[FlaggedAccount] = Field(description="The accounts newly flagged by this alert.")
    absorbed: list[str] = Field(
        default=[], description="The ids of the rings that merged into this one."
    )
    part: int = Field(default=1, description="Which message of a split alert this is, from 1.")
    parts: int = Field(default=1, description="How many messages the alert was split into.")
