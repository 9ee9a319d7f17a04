"""Rows into transactions, with the decimal mark and the order of dates settled for the file."""

from collections.abc import Callable, Iterator
from itertools import islice
from typing import Any

from spade_service.errors import UserError
from spade_service.events.files.content import OnPart
from spade_service.events.files.layout import SAMPLE_ROWS
from spade_service.events.files.options import FileOptions
from spade_service.events.files.rows import Outcome
from spade_service.events.files.sources import Source
from spade_service.events.times import date_order_shown
from spade_service.events.transaction import Ambiguous, Rejected, Transaction
from spade_service.events.values import Evidence

# The options that a file's other rows can settle, with the field that is about.
_FIELDS = {"decimal_mark": "amount", "date_order": "timestamp", "time_unit": "timestamp"}


class Conversion:
    """The first value with two readings has the whole file searched for what settles it.

    A file with no such value is thus read once.
    """

    def __init__(
        self,
        name: str,
        source: Source,
        options: FileOptions,
        with_fields: bool,
        needs_amount: bool,
        on_progress: Callable[[str, float], None],
    ) -> None:
        self._name = name
        self._source = source
        self._with_fields = with_fields
        self._needs_amount = needs_amount
        self._on_progress = on_progress
        self._surveyed: set[str] = set()
        # Rows that tell of no new payment, such as a Debezium delete.
        self.ignored = 0
        self._use(options)

    def outcomes(self) -> Iterator[Outcome]:
        if self._options.date_order is None and self._has_local_dates():
            self._survey("timestamp")
        for line, row in self._source.rows(self._stage("Reading")):
            if isinstance(row, Rejected):
                yield line, row
                continue
            outcome: Transaction | Rejected | None
            try:
                outcome = self._read(row)
            except Rejected as rejected:
                outcome = self._retry(line, row, rejected)
            if outcome is None:
                self.ignored += 1
            else:
                yield line, outcome

    def _retry(self, line: int, row: Any, rejected: Rejected) -> Transaction | Rejected | None:
        without_amount = False
        while True:
            field = _FIELDS.get(rejected.option) if isinstance(rejected, Ambiguous) else None
            may_be_amount = field == "amount" or not (field or self._source.assumes_amount)
            if field and field not in self._surveyed:
                self._survey(field)
            elif may_be_amount and not self._needs_amount and not without_amount:
                without_amount = True
            elif field:
                place = f"{self._name}, {self._source.unit} {line}"
                raise UserError(f"{place}: {rejected}, since no other row settles it.")
            else:
                return rejected
            try:
                return (self._read_without_amount if without_amount else self._read)(row)
            except Rejected as again:
                rejected = again

    def _use(self, options: FileOptions) -> None:
        self._options = options
        self._read = self._source.reader(options, self._with_fields, True)
        self._read_without_amount = self._source.reader(options, self._with_fields, False)

    def _has_local_dates(self) -> bool:
        times = islice(self._values("timestamp", None), SAMPLE_ROWS)
        return any(isinstance(time, str) and date_order_shown(time) for time in times)

    def _survey(self, field: str) -> None:
        self._surveyed.add(field)
        evidence = Evidence()
        see = evidence.see_amount if field == "amount" else evidence.see_timestamp
        for value in self._values(field, self._stage(f"Checking each {field}")):
            see(value)
        try:
            self._use(evidence.settle(self._options))
        except Ambiguous as contradiction:
            if field == "timestamp" or self._needs_amount:
                raise UserError(f"{self._name}: {contradiction}.") from None

    def _values(self, field: str, on_part: OnPart | None) -> Iterator[object]:
        for _, row in self._source.rows(on_part):
            yield None if isinstance(row, Rejected) else self._source.raw_value(row, field)

    def _stage(self, name: str) -> OnPart:
        return lambda part: self._on_progress(name, part)
