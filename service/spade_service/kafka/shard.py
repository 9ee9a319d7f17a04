"""One graph: a pipeline, and the offsets of the records that it has taken in."""

import logging
import time
from contextlib import suppress
from operator import sub

from confluent_kafka import KafkaError, KafkaException, Message

from spade_service.detection.pipeline import Pipeline, PipelineStats
from spade_service.detection.prevention import Prevention
from spade_service.errors import UserError
from spade_service.events.json_records import decode_json, decode_json_with_fields
from spade_service.events.transaction import Rejected, Transaction
from spade_service.kafka.clients import report
from spade_service.kafka.outbox import Outbox
from spade_service.kafka.reader import Extent, Reader
from spade_service.settings import ServiceSettings
from spade_service.telemetry.tally import Tally

log = logging.getLogger(__name__)


class Shard:
    """Reads every partition of the topic into one pipeline.

    The graph is not stored, so a shard first rebuilds it from the records before the committed
    offsets. Their alerts and dead letters have been acknowledged, and are not sent again; the
    first answer after the rebuild announces the rings that still stand.

    A KafkaException from any method leaves the shard unusable: close it and make another.
    """

    def __init__(
        self, settings: ServiceSettings, pipeline: Pipeline, outbox: Outbox, tally: Tally
    ) -> None:
        self._pipeline = pipeline
        self._decode_json = decode_json_with_fields if pipeline.reads_fields else decode_json
        self._settings = settings
        self._outbox = outbox
        self._tally = tally
        self._reader = Reader(settings)
        # While rebuilding: a second reader, and the offset at which each partition is done.
        self._history: Reader | None = None
        self._rebuild_until: dict[int, int] = {}
        self._resume_at: dict[int, int] = {}
        self._scored_in_rebuild = pipeline.stats().prevention

    @property
    def rebuilding(self) -> bool:
        return self._history is not None

    def find_partitions(self) -> None:
        """Begin on the partitions that are new to this shard."""
        if self.rebuilding:
            return
        firsts = {}
        for number, extent in self._reader.survey().items():
            resume_at = self._resume_at[number] = self._resume_offset(number, extent)
            if extent.first < resume_at:
                firsts[number] = extent.first
                self._rebuild_until[number] = resume_at
        if firsts:
            count = sum(self._rebuild_until.values()) - sum(firsts.values())
            log.info("rebuilding the graph from %s earlier offsets", f"{count:,}")
            self._history = Reader(self._settings, report_ends=True)
            self._history.start(firsts)
        elif self._resume_at:
            self._resume()

    def step(self) -> None:
        """Take in what has arrived, and answer for it."""
        if self._history is not None:
            self._rebuild(self._history)
        elif records := self._reader.batch():
            taken_at = time.time()
            timestamps = self._take(records)
            answered_at = self._answer()
            self._tally.count_batch(timestamps, taken_at, answered_at)

    def offsets(self) -> dict[int, int]:
        """The next offset of each partition. All alerts for earlier ones are in the outbox."""
        return self._reader.offsets()

    def lag(self) -> dict[int, int]:
        return (self._history or self._reader).lag()

    def stats(self) -> PipelineStats:
        """Prevention leaves out a rebuild, in which nobody is flagged and all fraud would pass."""
        stats = self._pipeline.stats()
        before = stats.prevention if self.rebuilding else self._scored_in_rebuild
        return stats._replace(prevention=Prevention(*map(sub, stats.prevention, before)))

    def close(self) -> None:
        self._reader.close()
        if self._history is not None:
            self._history.close()

    def _decode(self, value: bytes, kafka_milliseconds: int) -> Transaction:
        transaction = self._decode_json(value)
        if transaction.timestamp is None and kafka_milliseconds >= 0:
            transaction.timestamp = kafka_milliseconds / 1000
        return transaction

    def _take(self, records: list[Message]) -> list[int]:
        """The hot path. Returns the Kafka timestamps of the records that the pipeline took."""
        timestamps = []
        pipeline = self._pipeline
        for record in records:
            if (error := record.error()) is not None:
                self._on_error(error)
            elif (value := record.value()) is None:
                self._tally.tombstones += 1
            else:
                milliseconds = record.timestamp()[1]
                try:
                    transaction = self._decode(value, milliseconds)
                    if (transaction.timestamp or 0.0) > pipeline.answer_by:
                        self._answer()
                    pipeline.take(transaction)
                except Rejected as rejected:
                    self._tally.dead_letters[rejected.reason] += 1
                    self._outbox.reject(record, rejected)
                else:
                    timestamps.append(milliseconds)
        return timestamps

    def _answer(self) -> float:
        """Returns when the detection ended."""
        reorders = self._pipeline.pending
        started = time.perf_counter()
        alerts = self._pipeline.answer()
        seconds, answered_at = time.perf_counter() - started, time.time()
        for alert in alerts:
            self._outbox.announce(alert)
            self._tally.alerts[alert.type] += 1
        if reorders:
            self._tally.reorder.observe(seconds)
        return answered_at

    def _rebuild(self, history: Reader) -> None:
        for record in history.batch():
            error = record.error()
            if error is not None and error.code() != KafkaError._PARTITION_EOF:
                self._on_error(error)
                continue
            number, offset = record.partition(), record.offset()
            if number is None or offset is None or number not in self._rebuild_until:
                continue
            if error is None and offset < self._rebuild_until[number]:
                self._restore(record)
            # Transaction markers leave gaps, so the last offset may never come as a record.
            if error is not None or offset + 1 >= self._rebuild_until[number]:
                del self._rebuild_until[number]
                history.pause(number)
        if not self._rebuild_until:
            self._history = None
            history.close()
            log.info("rebuilt the graph")
            self._answer()
            self._scored_in_rebuild = self._pipeline.stats().prevention
            self._resume()
            self.find_partitions()

    def _restore(self, record: Message) -> None:
        if (value := record.value()) is None:
            return
        with suppress(Rejected):
            self._pipeline.take(self._decode(value, record.timestamp()[1]))
            self._tally.rebuilt += 1

    def _resume(self) -> None:
        self._reader.start(self._resume_at)
        log.info("reading %s, partitions %s", self._settings.topic, sorted(self._resume_at))
        self._resume_at = {}

    def _resume_offset(self, number: int, extent: Extent) -> int:
        place = f"{self._settings.topic} partition {number}"
        if extent.committed is None:
            return extent.first
        if extent.committed > extent.end:
            log.warning(
                "%s ends at offset %d, before the committed %d, as if it was made anew; "
                "reading it from its start",
                place,
                extent.end,
                extent.committed,
            )
            return extent.first
        if (gap := extent.first - extent.committed) > 0:
            self._tally.lost_offsets += gap
            log.warning(
                "%s lost %d offsets (%d to %d) to retention before they were read; "
                "rings among them are missed",
                place,
                gap,
                extent.committed,
                extent.first - 1,
            )
            return extent.first
        if extent.first > 0:
            log.warning(
                "%s starts at offset %d: transactions deleted before it are not in the rebuilt "
                "graph, which matters if the topic keeps less than the window",
                place,
                extent.first,
            )
        return extent.committed

    def _on_error(self, error: KafkaError) -> None:
        if error.code() == KafkaError._AUTO_OFFSET_RESET:
            raise KafkaException(error)
        if error.code() == KafkaError.TOPIC_AUTHORIZATION_FAILED:
            raise UserError(f"cannot read {self._settings.topic}: {error.str()}")
        report(error)
