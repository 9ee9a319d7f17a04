"""Reads chosen partitions of the transactions topic, from chosen offsets."""

from collections.abc import Mapping
from typing import NamedTuple

from confluent_kafka import KafkaException, Message, TopicPartition

from spade_service.kafka.clients import POLL_SECONDS, finish_within, new_consumer
from spade_service.settings import ServiceSettings

# Bounds how long the first record of a backlog waits for its answer.
_BATCH_RECORDS = 2_000
# Kafka answers a waiting fetch as soon as a record comes; the embedded broker sits out the wait.
_EMBEDDED_CONFIG = {"fetch.wait.max.ms": 1}


class Extent(NamedTuple):
    """A partition holds the offsets from `first` up to, but not including, `end`."""

    first: int
    end: int
    committed: int | None


class Reader:
    """A consumer that never joins the group, so no rebalance moves it."""

    def __init__(self, settings: ServiceSettings, *, report_ends: bool = False) -> None:
        """With `report_ends`, reaching the end of a partition comes as an error message."""
        self._settings = settings
        self._starts: dict[int, int] = {}
        self._consumer = new_consumer(
            settings,
            settings.group,
            {
                # Any other policy would skip deleted records without a word.
                "auto.offset.reset": "error",
                "enable.partition.eof": report_ends,
                **(_EMBEDDED_CONFIG if settings.embedded else {}),
            },
        )

    def survey(self) -> dict[int, Extent]:
        """Ask the broker about the partitions that are not being read. Raises KafkaException."""
        topic, timeout = self._settings.topic, self._settings.broker_timeout
        metadata = self._consumer.list_topics(topic, timeout=timeout).topics[topic]
        if metadata.error is not None:
            raise KafkaException(metadata.error)
        unread = [TopicPartition(topic, new) for new in metadata.partitions.keys() - self._starts]
        extents = {}
        for each in self._consumer.committed(unread, timeout=timeout) if unread else []:
            if each.error is not None:
                raise KafkaException(each.error)
            first, end = self._consumer.get_watermark_offsets(each, timeout=timeout)
            extents[each.partition] = Extent(first, end, each.offset if each.offset >= 0 else None)
        return extents

    def start(self, offsets: Mapping[int, int]) -> None:
        self._starts.update(offsets)
        self._consumer.incremental_assign(
            [TopicPartition(self._settings.topic, *start) for start in offsets.items()]
        )

    def pause(self, partition: int) -> None:
        self._consumer.pause([TopicPartition(self._settings.topic, partition)])

    def batch(self) -> list[Message]:
        """What has arrived. `consume` with a timeout would hold records back to fill the batch."""
        first = self._consumer.poll(POLL_SECONDS)
        if first is None:
            return []
        return [first, *self._consumer.consume(_BATCH_RECORDS - 1, 0)]

    def offsets(self) -> dict[int, int]:
        """For each partition, the offset after all that `batch` has returned."""
        partitions = [TopicPartition(self._settings.topic, number) for number in self._starts]
        return {
            each.partition: max(each.offset, self._starts[each.partition])
            for each in self._consumer.position(partitions)
        }

    def lag(self) -> dict[int, int]:
        """Offsets left in each partition as of the last fetch, once there has been one."""
        lag = {}
        for number, offset in self.offsets().items():
            partition = TopicPartition(self._settings.topic, number)
            _, end = self._consumer.get_watermark_offsets(partition, cached=True)
            if end >= 0:
                lag[number] = max(end - offset, 0)
        return lag

    def close(self) -> None:
        finish_within(self._settings.broker_timeout, "closing a consumer", self._consumer.close)
