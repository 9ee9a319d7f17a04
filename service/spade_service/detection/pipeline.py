"""Transactions in, alerts out. The service, the replay and the demo all run this."""

import math
from collections.abc import Callable
from typing import NamedTuple, NoReturn

from spade_core import Outcome, Stats, TransactionError, WeightOverflowError
from spade_service.detection.alerts import Alert
from spade_service.detection.announcing import announce
from spade_service.detection.densest import DensestFollower
from spade_service.detection.options import DetectionOptions
from spade_service.detection.prevention import Prevention, PreventionScorer
from spade_service.detection.rings import RingTracker
from spade_service.detection.semantics import Semantics, load_semantics, metric_failure
from spade_service.events.transaction import Reason, Rejected, Transaction

_BENIGN, _URGENT, _DUPLICATE = Outcome.BENIGN, Outcome.URGENT, Outcome.DUPLICATE
# The most of a window that may pass, in event time, between two answers.
_UNANSWERED_PART = 0.01


class PipelineStats(NamedTuple):
    engine: Stats
    open_rings: int
    flagged_accounts: int
    prevention: Prevention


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
        self._scorer = PreventionScorer(self._rings)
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
            self._reject(transaction, error)
        if self._densest is not None:
            self._densest.note(transaction)
        if transaction.label is not None:
            if outcome != _DUPLICATE:
                self._scorer.score_labelled(transaction)
        elif outcome == _BENIGN or outcome == _URGENT:  # noqa: SIM109 (no tuple on the hot path)
            self._scorer.score_unlabelled(transaction)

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
                self._scorer.look_back(change.ring, self._horizon(clock))
        self._next_close = self._rings.next_close
        if clock is not None and self._options.window is not None:
            self.answer_by = clock + _UNANSWERED_PART * self._options.window
        return alerts

    def stats(self) -> PipelineStats:
        return PipelineStats(
            self._spade.stats(),
            self._rings.open_rings,
            self._rings.flagged_accounts,
            self._scorer.counts(),
        )

    def _horizon(self, clock: float | None) -> float:
        window = self._options.window
        return -math.inf if window is None or clock is None else clock - window

    def _reject(self, transaction: Transaction, error: TransactionError) -> NoReturn:
        if isinstance(error, WeightOverflowError):
            raise Rejected(Reason.WEIGHT_OVERFLOW, str(error))
        if transaction.timestamp is None and self._options.window is not None:
            raise Rejected(
                Reason.MISSING_FIELD, "timestamp is missing, which only --window off allows"
            )
        self._semantics.check_amount(transaction)
        if self._semantics.runs_user_code:
            raise metric_failure(transaction, str(error))
        raise Rejected(Reason.INVALID_FIELD, str(error))
