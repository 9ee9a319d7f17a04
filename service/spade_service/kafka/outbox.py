"""Alerts and dead letters on their way to the broker."""

import threading
from collections import deque
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial

from confluent_kafka import KafkaError, KafkaException, Message

from spade_service.detection.alerts import Alert
from spade_service.errors import UserError
from spade_service.events.transaction import Rejected
from spade_service.kafka.alert_codec import AlertEncoder
from spade_service.kafka.clients import POLL_SECONDS, new_producer
from spade_service.settings import ServiceSettings

OUTBOX_CONFIG = {"linger.ms": 0, "message.timeout.ms": 0}

_DETAIL_CHARACTERS = 500
_TOO_LARGE = (KafkaError.MSG_SIZE_TOO_LARGE, KafkaError.RECORD_LIST_TOO_LARGE)

_Headers = list[tuple[str, str | bytes | None]]


@dataclass(slots=True)
class _Span:
    """What was sent between two marks."""

    unacknowledged: int = 0
    offsets: Mapping[int, int] | None = None


class Outbox:
    """Drops nothing: it waits out an outage, and a refusal for good is a UserError."""

    def __init__(
        self, settings: ServiceSettings, encode: AlertEncoder, stop: threading.Event
    ) -> None:
        self._encode = encode
        self._settings = settings
        self._stop = stop
        self._refusal: str | None = None
        self._oversized: list[tuple[_Headers, _Span]] = []
        self._spans = deque([_Span()])
        self._producer = new_producer(settings, OUTBOX_CONFIG)

    def connect(self) -> None:
        """Look the topics up now, so that the first alert does not wait for it."""
        for topic in (self._settings.alerts_topic, self._settings.dead_letter_topic):
            self._producer.list_topics(topic, timeout=self._settings.broker_timeout)

    def announce(self, alert: Alert) -> None:
        key, value = alert.ring_id.encode(), self._encode(alert)
        self._produce(self._settings.alerts_topic, key, value, [], self._spans[-1], self._fail)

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
        span = self._spans[-1]
        on_failure = partial(self._shorten_or_fail, headers, span)
        self._produce(topic, record.key(), record.value(), _own(record) + headers, span, on_failure)

    def mark(self, offsets: Mapping[int, int]) -> None:
        """All that the records before these offsets led to has been given to the outbox."""
        self._spans[-1].offsets = offsets
        self._spans.append(_Span())

    def acknowledged(self) -> Mapping[int, int] | None:
        """The newest mark before which the broker has acknowledged everything. Never waits."""
        self.flush(0)
        offsets = None
        while len(self._spans) > 1 and not self._spans[0].unacknowledged:
            offsets = self._spans.popleft().offsets
        return offsets

    def forget_marks(self) -> None:
        for span in self._spans:
            span.offsets = None

    def flush(self, timeout: float) -> bool:
        """Whether the broker has acknowledged everything, after waiting up to `timeout`."""
        waiting = self._producer.flush(timeout)
        while self._oversized:
            headers, span = self._oversized.pop()
            headers = [*headers, ("spade.truncated", "true")]
            self._produce(self._settings.dead_letter_topic, None, b"", headers, span, self._fail)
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
        span: _Span,
        on_failure: Callable[[str, KafkaError], None],
    ) -> None:
        def on_delivery(error: KafkaError | None, _sent: Message) -> None:
            span.unacknowledged -= 1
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
            else:
                span.unacknowledged += 1
            return

    def _wait_for_room(self, topic: str) -> None:
        if not self._stop.is_set():
            self._producer.poll(POLL_SECONDS)
        elif not self._producer.poll(self._settings.broker_timeout):
            raise UserError(f"stopped while {topic} took no records; the next start sends them")

    def _shorten_or_fail(
        self, headers: _Headers, span: _Span, topic: str, error: KafkaError
    ) -> None:
        if error.code() in _TOO_LARGE:
            self._oversized.append((headers, span))
        else:
            self._fail(topic, error)

    def _fail(self, topic: str, error: KafkaError) -> None:
        self._refusal = self._refusal or (
            f"the topic {topic} refused a record ({error.str()}); "
            "offsets stay before it, so mend the topic and start again"
        )


def _own(record: Message) -> _Headers:
    """A record's headers, but for those of an earlier time that it was a dead letter."""
    try:
        headers = record.headers() or []
        pairs = headers.items() if isinstance(headers, dict) else headers
        return [(name, value) for name, value in pairs if not name.startswith("spade.")]
    except (UnicodeDecodeError, SystemError):
        # The client cannot read a header whose name is not UTF-8.
        return []
