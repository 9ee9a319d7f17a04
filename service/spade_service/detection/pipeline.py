"""Transactions in, alerts out. The service, the replay and the demo all run this."""

import math
from collections.abc import Callable
from typing import NamedTuple

from spade_core import Stats, TransactionError, WeightOverflowError
from spade_service.detection.alerts import Alert
from spade_service.detection.announcing import announce
from spade_service.detection.densest import DensestFollower
from spade_service.detection.options import DetectionOptions
from spade_service.detection.prevention import Prevention, PreventionScorer
from spade_service.detection.rings import Change, RingTracker
from spade_service.detection.semantics import Semantics, load_semantics, metric_failure
from spade_service.events.transaction import Reason, Rejected, Transaction

# The most of a window that may pass, in event time, between two answers.
_UNANSWERED_PART = 0.01


class PipelineStats(NamedTuple):
    # Holds the counts of skipped, late and duplicate transactions.
    engine: Stats
    open_rings: int
    flagged_accounts: int
    prevention: Prevention
    # Of the open rings; zero with none.
    highest_density: float


class Pipeline:
    """Call `take` for each transaction and `answer` when `pending`, all from one thread.

    One answer may serve many transactions, but one is due before taking any whose timestamp is
    past `answer_by`. Otherwise a ring could form and expire unseen inside a batch of a backlog.
    """

    def __init__(
        self,
        options: DetectionOptions,
        now: Callable[[], float],
        semantics: Semantics | None = None,
    ) -> None:
        """`now` gives the Unix time that alerts carry as `detected_at`.

        Without `semantics`, those of the options are loaded.
        """
        self._options = options
        self._now = now
        self._semantics = semantics or load_semantics(options)
        self.reads_fields = self._semantics.runs_user_code
        self._spade = self._semantics.new_spade(options, options.threshold, options.window)
        self._add = self._spade.add
        self._rings = RingTracker(
            self._spade.describe, bipartite=options.bipartite, grace=options.grace
        )
        self._scorer = PreventionScorer(
            self._rings.of_source, self._rings.of_target, options.window
        )
        self._densest: DensestFollower | None = None
        self._changes = self._spade.ring_changes
        if options.threshold is None:
            self._densest = DensestFollower(self._spade, self._rings, bipartite=options.bipartite)
            self._changes = self._densest.changes
        self._next_close: float | None = None
        self.answer_by = math.inf if options.window is None else -math.inf

    def take(self, transaction: Transaction) -> None:
        """Add a transaction without answering, or raise Rejected and change nothing."""
        try:
            outcome = self._add(
                transaction.source,
                transaction.target,
                transaction.amount,
                transaction.timestamp,
                transaction.id,
                transaction.fields,
            )
        except TransactionError as error:
            raise self._rejection(transaction, error) from None
        if self._densest is not None:
            self._densest.note((transaction,))
        self._scorer.score(transaction, outcome)

    def take_many(self, transactions: list[Transaction]) -> list[tuple[int, Rejected]]:
        """`take` for each. Returns the index and cause of each refused one; the rest are taken."""
        # A refused batch is undone, and a user's function must not see a transaction twice.
        if self.reads_fields:
            return self._take_singly(transactions)
        # The interpreter reads slots faster in a comprehension than attrgetter does.
        rows = [(t.source, t.target, t.amount, t.timestamp, t.id) for t in transactions]
        try:
            outcomes = self._spade.add_many(rows)
        except TransactionError:
            return self._take_singly(transactions)
        if self._densest is not None:
            self._densest.note(transactions)
        self._scorer.score_many(transactions, outcomes)
        return []

    def idle(self, seconds: float) -> list[Alert]:
        """The alerts due after `seconds` since the last transaction, with none left to read."""
        alerts = self.answer() if self.pending else []
        clock, window = self._spade.clock, self._options.window
        if clock is not None:
            emptied = window is not None and seconds >= window + self._options.grace
            for change in self._rings.close_due(clock + seconds, everything=emptied):
                alerts += announce(change, self._options, clock, self._now)
            self._next_close = self._rings.next_close
        return alerts

    @property
    def pending(self) -> bool:
        """Whether `answer` may have something to say."""
        if self._spade.pending:
            return True
        return self._next_close is not None and self._next_close <= (self._spade.clock or 0.0)

    @property
    def clock(self) -> float | None:
        """The newest timestamp taken."""
        return self._spade.clock

    def answer(self) -> list[Alert]:
        """The alerts due for everything taken since the last answer, from one reorder."""
        ended, current = self._changes()
        clock = self._spade.clock
        alerts = []
        for change in self._rings.update(ended, current, clock):
            alerts += announce(change, self._options, clock, self._now)
            if change.type != "closed":
                self._look_back(change)
        self._next_close = self._rings.next_close
        if clock is not None and self._options.window is not None:
            self.answer_by = clock + _UNANSWERED_PART * self._options.window
        return alerts

    def refresh(self) -> None:
        """Call it on every tick. An answer may be `pending` afterwards."""
        self._scorer.forget(self._spade.clock)

    def stats(self) -> PipelineStats:
        return PipelineStats(
            self._spade.stats(),
            self._rings.open_rings,
            self._rings.flagged_accounts,
            self._scorer.counts(),
            self._rings.highest_density,
        )

    def _look_back(self, change: Change) -> None:
        ring = change.ring
        accounts = [(account, "source") for account in ring.sources]
        accounts += [(account, "target") for account in ring.targets]
        payers = {m.id for m in change.flagged if m.role != "target" or not self._options.bipartite}
        payees = {m.id for m in change.flagged if m.role == "target" or not self._options.bipartite}
        links = self._spade.links(accounts)
        self._scorer.look_back(x for x in links if x.source in payers or x.target in payees)

    def _take_singly(self, transactions: list[Transaction]) -> list[tuple[int, Rejected]]:
        refused = []
        for index, transaction in enumerate(transactions):
            try:
                self.take(transaction)
            except Rejected as rejected:
                refused.append((index, rejected))
        return refused

    def _rejection(self, transaction: Transaction, error: TransactionError) -> Rejected:
        if isinstance(error, WeightOverflowError):
            return Rejected(Reason.WEIGHT_OVERFLOW, str(error))
        if transaction.timestamp is None and self._options.window is not None:
            return Rejected(
                Reason.MISSING_FIELD, "timestamp is missing, which only --window off allows"
            )
        self._semantics.check_amount(transaction)
        if self._semantics.runs_user_code:
            return metric_failure(transaction, str(error))
        return Rejected(Reason.INVALID_FIELD, str(error))
