"""A file through the pipeline, with an answer after every transaction that can change one."""

from collections.abc import Callable, Iterator
from pathlib import Path

from spade_service.detection.alerts import Alert
from spade_service.detection.options import DetectionOptions
from spade_service.detection.pipeline import Pipeline, PipelineStats
from spade_service.events.files import BadRow, read_transactions


class Replay:
    """Its only clock is event time, so the same file always gives the same alerts."""

    def __init__(self, options: DetectionOptions) -> None:
        self._pipeline: Pipeline = Pipeline(options, lambda: self._pipeline.clock or 0.0)
        self._newest = 0.0
        self.rows = 0
        self.out_of_order = 0

    def alerts(
        self, path: Path, columns: str | None, on_bad_row: Callable[[BadRow], None]
    ) -> Iterator[Alert]:
        pipeline = self._pipeline
        for transaction in read_transactions(
            path, columns, on_bad_row, pipeline.take, with_fields=pipeline.reads_fields
        ):
            self.rows += 1
            if transaction.timestamp is not None:
                self.out_of_order += transaction.timestamp < self._newest
                self._newest = max(self._newest, transaction.timestamp)
            if pipeline.pending:
                yield from pipeline.answer()

    def stats(self) -> PipelineStats:
        return self._pipeline.stats()
