"""Where to go on in a partition, given what it holds and what was committed."""

import logging

from spade_service.kafka.reader import Extent
from spade_service.telemetry.tally import Tally

log = logging.getLogger(__name__)


def resume_offset(place: str, extent: Extent, tally: Tally) -> int:
    """The first offset whose alerts may be unsent. Logs and counts what is missing before it."""
    if extent.committed is None:
        return extent.first
    if extent.committed > extent.end:
        log.warning(
            "%s ends at offset %d, before the committed %d, as if it was made anew; "
            "reading it from its start",
            place,
            extent.end,
            extent.committed,
        )
        return extent.first
    if (gap := extent.first - extent.committed) > 0:
        tally.lost_offsets += gap
        log.warning(
            "%s lost %d offsets (%d to %d) to retention before they were read; "
            "rings among them are missed",
            place,
            gap,
            extent.committed,
            extent.first - 1,
        )
        return extent.first
    if extent.first > 0:
        log.warning(
            "%s starts at offset %d: transactions deleted before it are not in the rebuilt "
            "graph, which matters if the topic keeps less than the window",
            place,
            extent.first,
        )
    return extent.committed
