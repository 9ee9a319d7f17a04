from collections.abc import Iterable, Mapping
from typing import Any, Protocol

from spade_core._community import Community
from spade_core.values import AccountId, ESusp, Member, Outcome, Stats, Time, VSusp

class _Frame(Protocol):
    @property
    def columns(self) -> Any: ...

_Edges = Iterable[Any] | _Frame

class Engine:
    def __init__(
        self,
        metric: int,
        threshold: int,
        window: int,
        bipartite: bool,
        once: bool,
        vsusp: VSusp | None,
        esusp: ESusp | None,
        grouping: bool,
        block_limit: int,
    ) -> None: ...
    def load(self, edges: _Edges) -> Community: ...
    def insert_edge(
        self,
        source: AccountId,
        target: AccountId,
        amount: float | None = 1.0,
        timestamp: Time | None = None,
        id: AccountId | None = None,
        fields: Mapping[str, Any] | None = None,
    ) -> Community: ...
    def insert_edges(self, edges: _Edges) -> Community: ...
    def add(
        self,
        source: AccountId,
        target: AccountId,
        amount: float | None = 1.0,
        timestamp: Time | None = None,
        id: AccountId | None = None,
        fields: Mapping[str, Any] | None = None,
    ) -> Outcome: ...
    def delete_edge(self, source: AccountId, target: AccountId) -> Community: ...
    def delete_edges(self, edges: _Edges) -> Community: ...
    def advance(self, timestamp: Time) -> None: ...
    def detect(self) -> Community: ...
    def rings(self) -> list[Community]: ...
    def ring_changes(self) -> tuple[list[Community], list[Community]]: ...
    def top(self, k: int) -> list[Community]: ...
    def is_benign(
        self,
        source: AccountId,
        target: AccountId,
        amount: float | None = 1.0,
        fields: Mapping[str, Any] | None = None,
    ) -> bool: ...
    def peeling_sequence(self) -> list[tuple[AccountId, float]]: ...
    def describe(self, community: Community) -> list[Member]: ...
    def stats(self) -> Stats: ...
    @property
    def pending(self) -> bool: ...
    @property
    def clock(self) -> float | None: ...
