"""Which shard a transaction, an alert or a committed offset belongs to, and how far it had got."""

import hashlib
import json
from collections.abc import Mapping
from typing import NamedTuple, Self

from pydantic import BaseModel, ValidationError

SEQUENCE_HEADER = "spade.sequence"
PROGRESS_HEADER = "spade.progress"


class ShardId(NamedTuple):
    group: str
    topic: str
    # None when one graph holds all partitions.
    partition: int | None

    @property
    def number(self) -> int:
        """The partition whose holder in the group owns the shard."""
        return self.partition or 0

    @property
    def name(self) -> str:
        return "single" if self.partition is None else str(self.partition)

    @property
    def transactional_id(self) -> str:
        """It starts with the group, for ACLs by prefix. The digest keeps joined names apart."""
        digest = hashlib.blake2b(json.dumps([self.group, self.topic]).encode(), digest_size=4)
        return f"{self.group}-{self.topic}-{self.number}-{digest.hexdigest()}"

    @property
    def headers(self) -> dict[str, bytes]:
        """Those that tell its alerts from all others on their topic."""
        values = {"spade.group": self.group, "spade.topic": self.topic, "spade.shard": self.name}
        return {name: value.encode() for name, value in values.items()}


class Progress(BaseModel):
    """All alerts for the records before `offsets` have a number up to `sequence`."""

    shard: str
    topic_id: str
    sequence: int
    offsets: Mapping[int, int] = {}

    @classmethod
    def parse(cls, text: str | bytes | None) -> Self | None:
        """None for what Spade did not write."""
        try:
            return cls.model_validate_json(text or "")
        except ValidationError:
            return None

    def as_metadata(self) -> str:
        """What is stored beside each committed offset."""
        return self.model_dump_json(exclude={"offsets"})
