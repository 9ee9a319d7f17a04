"""Kafka clients, configured alike, and the way to end one that may hang."""

import logging
import threading
import time
from collections.abc import Callable
from typing import Any

from confluent_kafka import Consumer, KafkaError, Producer

from spade_service.errors import UserError
from spade_service.settings import BrokerSettings

log = logging.getLogger(__name__)

# The longest that a loop waits on Kafka, and so how soon it notices a request to stop.
POLL_SECONDS = 0.1

# An outage is reported on every attempt to reconnect, by every client.
_QUIET_SECONDS = 30.0
_quiet_until: dict[int, float] = {}


def report(error: KafkaError) -> None:
    """Stop on an error that the client cannot survive; log each other kind now and then."""
    if error.fatal():
        raise UserError(f"Kafka gave up: {error.str()}")
    now = time.monotonic()
    if now >= _quiet_until.get(error.code(), now):
        _quiet_until[error.code()] = now + _QUIET_SECONDS
        log.warning("Kafka: %s; retrying", error.str())


def client_config(settings: BrokerSettings) -> dict[str, Any]:
    return {
        "bootstrap.servers": settings.brokers,
        "client.id": "spade",
        "socket.nagle.disable": True,
        "error_cb": report,
        # librdkafka would print what error_cb reports a second time, with no limit.
        "log_level": 2,
    }


def new_consumer(settings: BrokerSettings, group: str, extra: dict[str, Any]) -> Consumer:
    """A consumer that reads committed records only, and commits nothing by itself."""
    return Consumer(
        {
            **client_config(settings),
            "group.id": group,
            "enable.auto.commit": False,
            "enable.auto.offset.store": False,
            "isolation.level": "read_committed",
            # By default a full prefetch queue stops fetching for a whole second.
            "fetch.queue.backoff.ms": 10,
            # A partition that starts during a fetch joins the next one only.
            "fetch.wait.max.ms": 100,
            **extra,
        }
    )


def new_producer(settings: BrokerSettings, extra: dict[str, Any]) -> Producer:
    """A producer whose retries neither repeat nor reorder records."""
    return Producer({**client_config(settings), "enable.idempotence": True, **extra})


def finish_within(seconds: float, what: str, action: Callable[[], object]) -> None:
    """Run a call that has no timeout of its own, such as `close`, and leave it if it hangs."""
    thread = threading.Thread(target=action, name=what, daemon=True)
    thread.start()
    thread.join(seconds)
    if thread.is_alive():
        log.warning("gave up %s after %g s", what, seconds)
