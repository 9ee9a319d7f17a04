"""Alerts and dead letters on their way to the broker."""

import logging
import threading
import time
from collections.abc import Callable
from functools import partial

from confluent_kafka import KafkaError, KafkaException, Message

from spade_service.detection.alerts import Alert
from spade_service.errors import UserError
from spade_service.events.transaction import Rejected
from spade_service.kafka.clients import POLL_SECONDS, new_producer
from spade_service.settings import ServiceSettings

log = logging.getLogger(__name__)

_DETAIL_CHARACTERS = 500
_QUIET_SECONDS = 10.0
_TOO_LARGE = (KafkaError.MSG_SIZE_TOO_LARGE, KafkaError.RECORD_LIST_TOO_LARGE)

_Headers = list[tuple[str, str | bytes | None]]


class Outbox:
    """Drops nothing: it waits out an outage, and a refusal for good is a UserError."""

    def __init__(self, settings: ServiceSettings, stop: threading.Event) -> None:
        self._settings = settings
        self._stop = stop
        self._refusal: str | None = None
        self._oversized: list[_Headers] = []
        self._quiet_until = time.monotonic()
        self._producer = new_producer(settings, {"linger.ms": 0, "message.timeout.ms": 0})

    def connect(self) -> None:
        """Look the topics up now, so that the first alert does not wait for it."""
        for topic in (self._settings.alerts_topic, self._settings.dead_letter_topic):
            self._producer.list_topics(topic, timeout=self._settings.broker_timeout)

    def announce(self, alert: Alert) -> None:
        key, value = alert.ring_id.encode(), alert.model_dump_json().encode()
        self._produce(self._settings.alerts_topic, key, value, [], self._fail)

    def reject(self, record: Message, rejected: Rejected) -> None:
        """Send a record to the dead-letter topic as it came, with its reason and coordinates."""
        detail = rejected.detail[:_DETAIL_CHARACTERS]
        headers: _Headers = [
            ("spade.reason", str(rejected.reason)),
            ("spade.detail", detail.encode("ascii", "backslashreplace")),
            ("spade.topic", self._settings.topic),
            ("spade.partition", str(record.partition())),
            ("spade.offset", str(record.offset())),
        ]
        topic = self._settings.dead_letter_topic
        on_failure = partial(self._shorten_or_fail, headers)
        self._produce(topic, record.key(), record.value(), headers, on_failure)
        if time.monotonic() >= self._quiet_until:
            self._quiet_until = time.monotonic() + _QUIET_SECONDS
            log.warning(
                "%s partition %s offset %s goes to %s: %s (no more of these are logged for %g s)",
                self._settings.topic,
                record.partition(),
                record.offset(),
                topic,
                detail,
                _QUIET_SECONDS,
            )

    def flush(self, timeout: float) -> bool:
        """Whether the broker has acknowledged everything, after waiting up to `timeout`."""
        waiting = self._producer.flush(timeout)
        while self._oversized:
            headers = [*self._oversized.pop(), ("spade.truncated", "true")]
            self._produce(self._settings.dead_letter_topic, None, b"", headers, self._fail)
            waiting = self._producer.flush(0 if self._oversized else timeout)
        if self._refusal is not None:
            raise UserError(self._refusal)
        return waiting == 0

    def _produce(
        self,
        topic: str,
        key: bytes | None,
        value: bytes | None,
        headers: _Headers,
        on_failure: Callable[[str, KafkaError], None],
    ) -> None:
        def on_delivery(error: KafkaError | None, _sent: Message) -> None:
            if error is not None:
                on_failure(topic, error)

        while True:
            try:
                self._producer.produce(topic, value, key, headers=headers, on_delivery=on_delivery)
            except BufferError:
                self._wait_for_room(topic)
                continue
            except KafkaException as error:
                on_failure(topic, error.args[0])
            return

    def _wait_for_room(self, topic: str) -> None:
        if not self._stop.is_set():
            self._producer.poll(POLL_SECONDS)
        elif not self._producer.poll(self._settings.broker_timeout):
            raise UserError(f"stopped while {topic} took no records; the next start sends them")

    def _shorten_or_fail(self, headers: _Headers, topic: str, error: KafkaError) -> None:
        if error.code() in _TOO_LARGE:
            self._oversized.append(headers)
        else:
            self._fail(topic, error)

    def _fail(self, topic: str, error: KafkaError) -> None:
        self._refusal = self._refusal or (
            f"the topic {topic} refused a record ({error.str()}); "
            "offsets stay before it, so mend the topic and start again"
        )
