"""A stable sort of transactions by time, in bounded memory."""

import heapq
import pickle
import tempfile
from collections.abc import Iterable, Iterator
from itertools import chain
from operator import itemgetter
from typing import Self

from msgspec.structs import astuple

from spade_service.errors import UserError
from spade_service.events.files.rows import NumberedTransaction
from spade_service.events.transaction import Transaction

_RUN_BYTES = 32 << 20
# A merge holds one block of each run.
_BLOCK_BYTES = 64 << 10
# What Python spends on an entry, besides the packed row.
_ENTRY_BYTES = 130

_Entry = tuple[float, bytes]
_time = itemgetter(0)


class TimeOrder:
    """Sorted runs in a temporary file, merged as they are read. A small input stays in memory.

    A row with no timestamp stays behind the row above it.
    """

    def __init__(self, run_bytes: int = _RUN_BYTES) -> None:
        self._run_bytes = run_bytes
        self._spill = tempfile.SpooledTemporaryFile(max_size=1)  # noqa: SIM115
        self._runs: list[Iterable[_Entry]] = []
        self.count = 0
        self.has_times = False
        # The rows that came after one with a later time.
        self.out_of_order = 0

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._spill.close()

    def fill(self, rows: Iterable[NumberedTransaction]) -> None:
        run: list[_Entry] = []
        size = 0
        time = newest = 0.0
        for line, transaction in rows:
            if transaction.timestamp is not None:
                time, self.has_times = transaction.timestamp, True
                if time < newest:
                    self.out_of_order += 1
                else:
                    newest = time
            packed = pickle.dumps((line, astuple(transaction)))
            run.append((time, packed))
            size += len(packed) + _ENTRY_BYTES
            if size >= self._run_bytes:
                self._add(run, spill=True)
                run, size = [], 0
        self._add(run, spill=False)

    def __iter__(self) -> Iterator[NumberedTransaction]:
        entries = heapq.merge(*self._runs, key=_time) if self.out_of_order else chain(*self._runs)
        for _, packed in entries:
            line, values = pickle.loads(packed)
            yield line, Transaction(*values)

    def _add(self, run: list[_Entry], *, spill: bool) -> None:
        self.count += len(run)
        run.sort(key=_time)
        self._runs.append(self._write(run) if spill else run)

    def _write(self, run: list[_Entry]) -> Iterator[_Entry]:
        offsets = []
        start = size = 0
        try:
            for end, (_, packed) in enumerate(run, 1):
                size += len(packed) + _ENTRY_BYTES
                if size >= _BLOCK_BYTES or end == len(run):
                    offsets.append(self._spill.tell())
                    pickle.dump(run[start:end], self._spill)
                    start, size = end, 0
            self._spill.flush()
        except OSError as error:
            raise UserError(
                f"Cannot sort the rows in a temporary file: {error.strerror}. "
                "Set TMPDIR to a folder with more room, or give --no-sort."
            ) from None
        return self._read(offsets)

    def _read(self, offsets: list[int]) -> Iterator[_Entry]:
        for offset in offsets:
            self._spill.seek(offset)
            yield from pickle.load(self._spill)
