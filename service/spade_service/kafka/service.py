"""The service's loop: hold a place in the group, run the shard, commit behind the alerts."""

import logging
import threading
import time
from collections.abc import Callable
from contextlib import ExitStack

from confluent_kafka import KafkaException

from spade_service.detection.options import DetectionOptions
from spade_service.detection.pipeline import Pipeline
from spade_service.detection.semantics import load_semantics
from spade_service.errors import UserError
from spade_service.events.records import RecordOptions
from spade_service.kafka.alert_codec import AlertEncoder, AlertFormatOptions, open_alert_encoder
from spade_service.kafka.clients import POLL_SECONDS
from spade_service.kafka.collector import rare_collections
from spade_service.kafka.dead_letters import DeadLetters
from spade_service.kafka.embedded import embedded_broker, is_embedded
from spade_service.kafka.feed import Feed
from spade_service.kafka.membership import Membership
from spade_service.kafka.outbox import Outbox
from spade_service.kafka.patience import once_registry_answers
from spade_service.kafka.registry import open_decoder
from spade_service.kafka.shard import Shard
from spade_service.kafka.topics import Topics
from spade_service.settings import ServiceSettings
from spade_service.state.options import OperationOptions
from spade_service.telemetry.health import Health, State
from spade_service.telemetry.metrics import Metrics, ReplicaReading
from spade_service.telemetry.server import serve_telemetry
from spade_service.telemetry.tally import Tally

log = logging.getLogger(__name__)

# Whoever the group gives this partition owns the graph.
_OWNER_PARTITION = 0
# How often the group is served, offsets are committed and metrics are published.
_TICK_SECONDS = 0.25
_RETRY_SECONDS = 1.0


def run_service(
    settings: ServiceSettings,
    options: DetectionOptions,
    stop: threading.Event,
    records: RecordOptions | None = None,
    alert_format: AlertFormatOptions | None = None,
    operation: OperationOptions | None = None,
) -> None:
    """Detect rings until `stop` is set; then deliver the last alerts, commit and leave."""
    semantics = load_semantics(options)
    decoder = open_decoder(
        records or RecordOptions(),
        semantics.runs_user_code,
        needs_amount=semantics.runs_user_code or options.metric == "dw",
    )
    metrics, health = Metrics(options.threshold), Health()
    with ExitStack() as stack:
        if settings.http != "off":
            url = stack.enter_context(serve_telemetry(settings.http, metrics, health))
            log.info("metrics at %s/metrics", url)
        if settings.embedded:
            brokers = stack.enter_context(embedded_broker())
            settings = settings.model_copy(update={"brokers": brokers})
            log.info("the embedded broker is up; reach it with --brokers %s", brokers)
        settings = _prepare_cluster(settings)

        def open_encoder() -> AlertEncoder:
            health.beat(State.JOINING)
            return open_alert_encoder(alert_format or AlertFormatOptions(), settings.alerts_topic)

        if (encoder := once_registry_answers(open_encoder, stop)) is None:
            return
        tally, outbox = Tally(), Outbox(settings, encoder, stop)
        dead_letters = DeadLetters(settings, outbox, tally, decoder.fields_found)

        def new_shard() -> Shard:
            pipeline = Pipeline(options, time.time, semantics)
            feed = Feed(settings, decoder, options.window)
            return Shard(options, pipeline, feed, outbox, dead_letters, tally)

        stack.enter_context(rare_collections())
        _Replica(settings, new_shard, outbox, stop, tally, metrics, health).run()
    log.info("stopped")


def _prepare_cluster(settings: ServiceSettings) -> ServiceSettings:
    """Create the missing topics. `embedded` comes back true for another process's broker too."""
    topics = Topics(settings)
    topics.ensure([settings.topic, settings.alerts_topic, settings.dead_letter_topic])
    return settings.model_copy(update={"embedded": is_embedded(topics.describe(settings.topic))})


class _Replica:
    def __init__(
        self,
        settings: ServiceSettings,
        new_shard: Callable[[], Shard],
        outbox: Outbox,
        stop: threading.Event,
        tally: Tally,
        metrics: Metrics,
        health: Health,
    ) -> None:
        self._settings = settings
        self._new_shard = new_shard
        self._stop = stop
        self._metrics = metrics
        self._health = health
        self._tally = tally
        self._outbox = outbox
        self._membership = Membership(settings, self._on_release)
        self._shard: Shard | None = None
        self._rebalances_seen = 0

    def run(self) -> None:
        try:
            while not self._stop.is_set():
                try:
                    self._tick()
                except KafkaException as error:
                    log.warning(
                        "%s; starting again from the committed offsets", error.args[0].str()
                    )
                    self._drop_shard()
                    time.sleep(_RETRY_SECONDS)
            self._health.beat(State.STOPPING)
            if not self._hand_over():
                raise UserError(
                    "stopped before the broker acknowledged every alert and dead letter; "
                    "offsets stay before them, so the next start sends them"
                )
        finally:
            # After a failure the shard may be in mid-batch. It goes before the group is left,
            # because leaving would commit its offsets.
            self._drop_shard()
            self._membership.close()

    def _tick(self) -> None:
        self._membership.poll(0 if self._shard else POLL_SECONDS)
        self._follow_assignment()
        self._publish()
        if (shard := self._shard) is None:
            return
        deadline = time.monotonic() + _TICK_SECONDS
        while time.monotonic() < deadline and not self._stop.is_set():
            shard.step()
        self._outbox.mark(shard.offsets())
        if (offsets := self._outbox.acknowledged()) is not None:
            self._membership.commit(offsets)

    def _follow_assignment(self) -> None:
        if self._shard is None and _OWNER_PARTITION in self._membership.partitions:
            self._outbox.connect()
            self._shard = self._new_shard()
            self._shard.find_partitions()
        elif self._shard is not None and self._rebalances_seen != self._membership.rebalances:
            # New partitions set off a rebalance.
            self._shard.find_partitions()
        self._rebalances_seen = self._membership.rebalances

    def _publish(self) -> None:
        if self._shard is None:
            state = State.STANDBY if self._membership.joined else State.JOINING
            self._metrics.publish(state, self._tally, ReplicaReading())
        else:
            state = State.REBUILDING if self._shard.rebuilding else State.ACTIVE
            self._metrics.publish(state, self._tally, ReplicaReading([self._shard.tick()]))
        if state is not self._health.state:
            log.info("this replica is %s", state)
        self._health.beat(state)

    def _on_release(self, partitions: set[int], in_good_order: bool) -> None:
        if self._shard is not None and _OWNER_PARTITION in partitions:
            if in_good_order:
                self._hand_over()
            self._drop_shard()

    def _hand_over(self) -> bool:
        """Commit all that was read, if the broker acknowledges all that it led to."""
        if self._shard is not None:
            self._shard.finish()
        self._outbox.forget_marks()
        delivered = self._outbox.flush(self._settings.broker_timeout)
        if delivered and self._shard is not None:
            self._membership.commit(self._shard.offsets())
        return delivered

    def _drop_shard(self) -> None:
        shard, self._shard = self._shard, None
        self._outbox.forget_marks()
        if shard is not None:
            shard.close()
