"""Transactions through the pipeline, with an answer after each one that can change it."""

from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from msgspec.structs import replace

from spade_service.detection.alerts import Alert
from spade_service.detection.options import DetectionOptions
from spade_service.detection.pipeline import Pipeline
from spade_service.evaluation.labels import AccountLabels
from spade_service.evaluation.scores import Scorer, Scores, Share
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
        self._alerts = Counter[str]()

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
            self._alerts[alert.type] += alert.part == 1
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
            rings_opened=self._alerts["opened"],
            rings_closed=self._alerts["closed"],
            accounts_flagged=len(self._scorer.flagged_at),
            in_ring_prevented=Share(prevention.in_ring_prevented, prevention.in_ring),
            scores=self._scorer.scores(prevention),
        )


def replay_all(
    transactions: Iterable[Transaction],
    options: DetectionOptions,
    labels: AccountLabels | None = None,
) -> ReplayResult:
    replay = Replay(options, labels)
    for transaction in transactions:
        replay.take(transaction)
    return replay.result()
