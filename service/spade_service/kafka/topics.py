"""Reaching the cluster, and finding or creating topics."""

import logging
import time
from collections.abc import Iterable

from confluent_kafka import KafkaError, KafkaException
from confluent_kafka.admin import AdminClient, ClusterMetadata  # type: ignore[attr-defined]
from confluent_kafka.cimpl import NewTopic

from spade_service.errors import UserError
from spade_service.kafka.clients import POLL_SECONDS, new_client
from spade_service.kafka.diagnosis import Diagnosis
from spade_service.settings import BrokerSettings

log = logging.getLogger(__name__)

_BROKER_DEFAULT = -1


class Topics:
    """The topics of a cluster. Every failure is a UserError."""

    def __init__(self, settings: BrokerSettings) -> None:
        self._settings = settings
        self._diagnosis = Diagnosis(settings)
        self._admin = new_client(AdminClient, settings, self._diagnosis.client_config())

    def describe(self, topic: str | None = None) -> ClusterMetadata:
        """The cluster, with all its topics or with one. Naming a topic may create it."""
        try:
            return self._admin.list_topics(topic, timeout=self._settings.broker_timeout)
        except KafkaException as error:
            # The exception says only "transport failure"; the cause comes through callbacks.
            self._admin.poll(0)
            raise UserError(self._diagnosis.explain(error.args[0])) from None
        finally:
            self._admin.poll(0)
            self._diagnosis.forget()

    def partition_counts(self) -> dict[str, int]:
        """How many partitions each topic has. Creates nothing."""
        return {name: len(topic.partitions) for name, topic in self.describe().topics.items()}

    def ensure(self, names: Iterable[str]) -> None:
        """Create those that are missing, with the broker's default partitions and replicas."""
        existing = self.partition_counts()
        for name in names:
            if name not in existing:
                self._create(name)
                log.info("created the topic %s", name)

    def _create(self, name: str) -> None:
        # Asking for a topic creates it where the broker does so on first use. That comes first
        # because it is the only way that the embedded broker knows.
        if self._is_usable(name):
            return
        timeout = self._settings.broker_timeout
        topic = NewTopic(name, num_partitions=_BROKER_DEFAULT, replication_factor=_BROKER_DEFAULT)
        try:
            self._admin.create_topics([topic], request_timeout=timeout)[name].result()
        except KafkaException as error:
            if error.args[0].code() != KafkaError.TOPIC_ALREADY_EXISTS:
                raise UserError(
                    f"the topic {name} does not exist, and the broker would not create it "
                    f"({error.args[0].str()}); create it, or name another topic"
                ) from error
        deadline = time.monotonic() + timeout
        while not self._is_usable(name):
            if time.monotonic() > deadline:
                raise UserError(f"the new topic {name} has no leader after {timeout:g} s")
            time.sleep(POLL_SECONDS)

    def _is_usable(self, name: str) -> bool:
        partitions = self.describe(name).topics[name].partitions.values()
        return bool(partitions) and all(partition.leader >= 0 for partition in partitions)
