"""The Schema Registry, and the decoder that asks it for writers' schemas."""

from spade_service.events.records import Decoder, RecordOptions, new_decoder


def open_decoder(options: RecordOptions, with_fields: bool, *, needs_amount: bool) -> Decoder:
    """The decoder for a topic. Raises UserError if a file that the options name is unusable.

    `needs_amount` is for dw and users' metrics. Without it, an unreadable amount is None.
    """
    return new_decoder(options, with_fields, needs_amount=needs_amount)
