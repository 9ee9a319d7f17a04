"""Writes and reads topics as any other application would, with none of Spade's code."""

import json

from confluent_kafka import OFFSET_BEGINNING, Consumer, KafkaError, Producer, TopicPartition

from tests.support.broker import unique_name
from tests.support.waiting import wait_until


def produce(broker, topic, values, partitions=1):
    """Deal the values over the partitions in turn. A dict goes as JSON, None as a tombstone."""
    failures = []
    with Producer({"bootstrap.servers": broker.address, "enable.idempotence": True}) as producer:
        for index, value in enumerate(values):
            producer.produce(
                topic,
                json.dumps(value).encode() if isinstance(value, dict) else value,
                partition=index % partitions,
                on_delivery=lambda error, _: error and failures.append(error),
            )
        assert producer.flush(60) == 0
    assert not failures


def read_topic(broker, topic, at_least=0):
    """Return all of a topic's messages, once there are `at_least` that many."""
    settings = {
        "bootstrap.servers": broker.address,
        "group.id": unique_name("reader"),
        "enable.auto.commit": False,
        "enable.partition.eof": True,
        "fetch.wait.max.ms": 20,
    }
    messages = []
    with Consumer(settings) as consumer:
        partitions = wait_until(
            lambda: consumer.list_topics(topic, timeout=30).topics[topic].partitions,
            f"the topic {topic}",
        )
        consumer.assign([TopicPartition(topic, number, OFFSET_BEGINNING) for number in partitions])
        unfinished = set(partitions)

        def read_on():
            while (message := consumer.poll(0.05)) is not None:
                if message.error() is None:
                    messages.append(message)
                    unfinished.add(message.partition())
                else:
                    assert message.error().code() == KafkaError._PARTITION_EOF, message.error()
                    unfinished.discard(message.partition())
            return not unfinished and len(messages) >= at_least

        wait_until(read_on, f"{at_least} messages and the end of {topic}")
    return messages


def read_json(broker, topic, at_least=0):
    return [json.loads(message.value()) for message in read_topic(broker, topic, at_least)]


def committed(broker, service):
    with Consumer({"bootstrap.servers": broker.address, "group.id": service.group}) as consumer:
        return consumer.committed([TopicPartition(service.topic, 0)], timeout=30)[0].offset
