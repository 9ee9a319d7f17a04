"""The communities of a whole file, loaded at once."""

from collections.abc import Callable
from pathlib import Path

from spade_core import Community, Spade, Stats, TransactionError
from spade_service.detection.options import WholeFileOptions
from spade_service.errors import UserError
from spade_service.events.files import BadRow, read_transactions
from spade_service.events.transaction import Reason, Rejected, Transaction


def detect_in_file(
    path: Path, columns: str | None, options: WholeFileOptions, on_bad_row: Callable[[BadRow], None]
) -> tuple[list[Community], Stats]:
    """The rings, densest first; with no threshold, the densest community alone."""
    seen_ids: set[str] = set()

    def accept(transaction: Transaction) -> None:
        if transaction.amount is None and options.metric == "dw":
            raise Rejected(Reason.MISSING_FIELD, "amount is missing, and --metric dw needs it")
        if transaction.id is not None:
            if transaction.id in seen_ids:
                raise Rejected(Reason.INVALID_ROW, f"id {transaction.id!r} was seen before")
            seen_ids.add(transaction.id)

    spade = Spade(
        options.metric,
        threshold=options.threshold,
        bipartite=options.bipartite,
        repeats=options.repeats,
    )
    rows = read_transactions(path, columns, on_bad_row, accept)
    try:
        spade.load((row.source, row.target, row.amount) for row in rows)
    except TransactionError as error:
        # The engine counts accepted rows from zero, which would pass for a line number.
        fault = str(error).removeprefix(f"row {error.row}, ")
        raise UserError(f"{path}: the transaction {fault}") from None
    found = [spade.detect()] if options.threshold is None else spade.rings()
    return [community for community in found if len(community)], spade.stats()
