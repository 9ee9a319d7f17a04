"""A Kafka-protocol broker inside this process, for trying Spade with nothing else installed."""

from collections.abc import Iterator
from contextlib import contextmanager

from confluent_kafka import Producer
from confluent_kafka.admin import ClusterMetadata  # type: ignore[attr-defined]

# The cluster answers from memory; only a machine under heavy load takes more than a moment.
_START_SECONDS = 30.0


def is_embedded(cluster: ClusterMetadata) -> bool:
    """Whether the cluster is an embedded broker, of this process or another."""
    return str(cluster.cluster_id).startswith("mockCluster")


@contextmanager
def embedded_broker() -> Iterator[str]:
    """Run librdkafka's mock cluster on a free loopback port, and yield its "host:port".

    Other processes can connect. Topics appear on first use with four partitions, a partition
    keeps only its last 5 MiB, and admin calls time out. Nothing outlives the block.
    """
    # The cluster lives as long as the client that made it. Level 4 hides its start-up notice.
    with Producer({"test.mock.num.brokers": 1, "log_level": 4}) as owner:
        (broker,) = owner.list_topics(timeout=_START_SECONDS).brokers.values()
        yield f"{broker.host}:{broker.port}"
