"""Transactions through the pipeline, with an answer after each one that can change it."""

from collections import Counter, deque
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass

from msgspec.structs import replace

from spade_service.detection.alerts import Alert
from spade_service.detection.options import DetectionOptions
from spade_service.detection.pipeline import Pipeline
from spade_service.evaluation.labels import AccountLabels
from spade_service.evaluation.scores import Scorer, Scores, Share
from spade_service.events.files import TransactionFile
from spade_service.events.transaction import Transaction


@dataclass(frozen=True, slots=True)
class ReplayResult:
    transactions: int
    # Those that paid themselves or weighed nothing, repeated an id, or came after their window.
    skipped: int
    duplicates: int
    late: int
    rings_opened: int
    rings_closed: int
    accounts_flagged: int
    # The most accounts that one ring flagged in its life.
    largest_ring: int
    # Of the unlabelled transactions that lie inside a ring.
    in_ring_prevented: Share
    scores: Scores | None


class Replay:
    """Its only clock is event time, so the same transactions always give the same alerts."""

    def __init__(self, options: DetectionOptions, labels: AccountLabels | None = None) -> None:
        """With `labels`, a transaction that has no label of its own takes its source's."""
        self._pipeline: Pipeline = Pipeline(options, lambda: self._pipeline.clock or 0.0)
        self.reads_fields = self._pipeline.reads_fields
        self._labels = labels
        self._scorer = Scorer(labels, bipartite=options.bipartite)
        self._transactions = 0
        self.rings_opened = self.largest_ring = self._rings_closed = 0
        self._flagged_by = Counter[str]()

    def take(self, transaction: Transaction) -> Sequence[Alert]:
        """Return the alerts that the transaction sets off, or raise Rejected and change nothing."""
        if self._labels is not None and transaction.label is None:
            transaction = replace(transaction, label=self._labels.of(transaction.source))
        pipeline = self._pipeline
        pipeline.take(transaction)
        self._transactions += 1
        self._scorer.see(transaction)
        if not pipeline.pending:
            return ()
        alerts = pipeline.answer()
        for alert in alerts:
            self._count(alert)
            self._scorer.hear(alert, pipeline.clock)
        return alerts

    def result(self) -> ReplayResult:
        stats = self._pipeline.stats()
        prevention = stats.prevention
        return ReplayResult(
            transactions=self._transactions,
            skipped=stats.engine.skipped,
            duplicates=stats.engine.duplicates,
            late=stats.engine.late,
            rings_opened=self.rings_opened,
            rings_closed=self._rings_closed,
            accounts_flagged=len(self._scorer.flagged_at),
            largest_ring=self.largest_ring,
            in_ring_prevented=Share(prevention.in_ring_prevented, prevention.in_ring),
            scores=self._scorer.scores(prevention),
        )

    def _count(self, alert: Alert) -> None:
        flagged_by = self._flagged_by
        absorbed = sum(flagged_by.pop(ring, 0) for ring in alert.absorbed)
        flagged_by[alert.ring_id] += len(alert.flagged) + absorbed
        self.largest_ring = max(self.largest_ring, flagged_by[alert.ring_id])
        if alert.type == "closed":
            del flagged_by[alert.ring_id]
        if alert.part == 1:
            self.rings_opened += alert.type == "opened"
            self._rings_closed += alert.type == "closed"


def replay_file(
    file: TransactionFile,
    options: DetectionOptions,
    labels: AccountLabels | None,
    on_alert: Callable[[Alert], None],
) -> ReplayResult:
    """A transaction that the pipeline refuses is a bad row of the file."""
    replay = Replay(options, labels)

    def take(transaction: Transaction) -> None:
        for alert in replay.take(transaction):
            on_alert(alert)

    deque(file.in_time_order(take, with_fields=replay.reads_fields), maxlen=0)
    return replay.result()


def replay_all(
    transactions: Iterable[Transaction],
    options: DetectionOptions,
    labels: AccountLabels | None = None,
) -> ReplayResult:
    replay = Replay(options, labels)
    for transaction in transactions:
        replay.take(transaction)
    return replay.result()
