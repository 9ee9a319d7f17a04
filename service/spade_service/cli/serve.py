"""`spade serve`."""

from spade_service.cli.signals import stop_on_signal
from spade_service.detection.options import DetectionOptions
from spade_service.kafka.service import run_service
from spade_service.settings import ServiceSettings


def serve(settings: ServiceSettings, options: DetectionOptions) -> None:
    """Read transactions from Kafka, and announce fraud rings on the alerts topic."""
    with stop_on_signal() as stop:
        run_service(settings, options, stop)
