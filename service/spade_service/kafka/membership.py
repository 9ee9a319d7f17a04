"""A replica's place in the consumer group, which decides who owns the graph."""

from collections.abc import Callable, Mapping

from confluent_kafka import OFFSET_END, Consumer, KafkaError, TopicPartition

from spade_service.errors import UserError
from spade_service.kafka.clients import finish_within, new_consumer, report
from spade_service.settings import ServiceSettings

# A start after a crash waits this long for the group to give up on the dead replica.
_SESSION_MS = 10_000
_HEARTBEAT_MS = 1_000
# New partitions are noticed this soon; the client's default is five minutes.
_METADATA_REFRESH_MS = 5_000

_DENIED = (KafkaError.GROUP_AUTHORIZATION_FAILED, KafkaError.TOPIC_AUTHORIZATION_FAILED)


class Membership:
    """Holds partitions as tokens of ownership and commits offsets. It reads no records.

    The owner of a shard reads partitions that the group gave to others, so reading is left to
    a consumer outside the group. Commits come from here, where the broker refuses those of a
    replica that it has expelled.
    """

    def __init__(
        self, settings: ServiceSettings, on_release: Callable[[set[int], bool], None]
    ) -> None:
        """`on_release(partitions, in_good_order)` runs before partitions go to another replica."""
        self.partitions: set[int] = set()
        self.joined = False
        self.rebalances = 0
        self._settings = settings
        self._on_release = on_release
        self._committed: Mapping[int, int] = {}
        self._consumer = new_consumer(
            settings,
            settings.group,
            {
                # Only partitions that move are revoked, so other graphs outlive a rebalance.
                "partition.assignment.strategy": "cooperative-sticky",
                "session.timeout.ms": _SESSION_MS,
                "heartbeat.interval.ms": _HEARTBEAT_MS,
                "topic.metadata.refresh.interval.ms": _METADATA_REFRESH_MS,
                "on_commit": self._on_commit,
            },
        )
        self._consumer.subscribe(
            [settings.topic],
            on_assign=self._on_assign,
            on_revoke=self._on_revoke,
            on_lost=self._on_lost,
        )

    def poll(self, timeout: float) -> None:
        """Serve the group's events, and show it that this replica is alive."""
        event = self._consumer.poll(timeout)
        error = None if event is None else event.error()
        if error is None:
            return
        if error.code() in _DENIED or error.code() == KafkaError.INCONSISTENT_GROUP_PROTOCOL:
            raise UserError(
                f"cannot read {self._settings.topic} in the group {self._settings.group} "
                f"({error.str()}); check the permissions, and that only Spade uses this --group"
            )
        report(error)

    def commit(self, offsets: Mapping[int, int]) -> None:
        """Store the next offset to read of each partition. A later call repeats a failed one.

        It does not wait: the client finishes its commits before it rejoins or leaves the group.
        """
        if offsets and offsets != self._committed:
            self._committed = offsets
            self._consumer.commit(offsets=self._positions(offsets), asynchronous=True)

    def close(self) -> None:
        finish_within(self._settings.broker_timeout, "leaving the group", self._consumer.close)

    def _positions(self, offsets: Mapping[int, int]) -> list[TopicPartition]:
        return [TopicPartition(self._settings.topic, *position) for position in offsets.items()]

    def _on_commit(self, error: KafkaError | None, _positions: list[TopicPartition]) -> None:
        if error is not None:
            self._committed = {}
            report(error)

    def _on_assign(self, consumer: Consumer, assigned: list[TopicPartition]) -> None:
        tokens = self._positions({each.partition: OFFSET_END for each in assigned})
        consumer.incremental_assign(tokens)
        consumer.pause(tokens)
        self.partitions |= {each.partition for each in assigned}
        self.joined = True
        self.rebalances += 1

    def _on_revoke(self, _consumer: Consumer, revoked: list[TopicPartition]) -> None:
        self._release(revoked, in_good_order=True)

    def _on_lost(self, _consumer: Consumer, lost: list[TopicPartition]) -> None:
        self.joined = False
        self._release(lost, in_good_order=False)

    def _release(self, released: list[TopicPartition], *, in_good_order: bool) -> None:
        partitions = {each.partition for each in released}
        self.partitions -= partitions
        self._on_release(partitions, in_good_order)
