"""The ring sample in the forms that files take."""

import csv
import gzip
import io
import json
from datetime import timedelta, timezone
from decimal import Decimal

import fastavro
import openpyxl
import pyarrow as pa
import pyarrow.parquet as pq

from spade_service.events.files import FileOptions, TransactionFile
from spade_service.events.transaction import STANDARD_FIELDS
from tests.support.ring_sample import TRANSACTIONS, moment


def read_file(path, content, order="in_file_order", needs_amount=True, **options):
    """Save the content and read it: its transactions, bad rows and notes."""
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    bad_rows, notes = [], []
    file = TransactionFile(path, FileOptions(**options), bad_rows.append, on_note=notes.append)
    rows = getattr(file, order)(needs_amount=needs_amount)
    return [transaction for _, transaction in rows], bad_rows, notes


def records(amount=float, time=lambda moment: int(moment.timestamp()), names=STANDARD_FIELDS):
    rows = (
        (row.source, row.target, amount(row.amount), time(moment(row)), row.id, row.label)
        for row in TRANSACTIONS
    )
    return [dict(zip(names, row, strict=True)) for row in rows]


def as_csv(rows, separator=",", **dialect):
    text = io.StringIO()
    writer = csv.writer(text, delimiter=separator, lineterminator="\n", **dialect)
    writer.writerows([rows[0], *(row.values() for row in rows)])
    return text.getvalue()


def as_json_lines(rows):
    return "".join(json.dumps(row, ensure_ascii=False) + "\n" for row in rows)


def as_avro(rows, fields, **settings):
    schema = {"type": "record", "name": "Payment"}
    schema["fields"] = [{"name": name, "type": kind} for name, kind in fields.items()]
    stream = io.BytesIO()
    fastavro.writer(stream, schema, rows, sync_marker=b"0123456789abcdef", **settings)
    return stream.getvalue()


def as_parquet(table, **settings):
    stream = io.BytesIO()
    pq.write_table(
        pa.Table.from_pylist(table) if type(table) is list else table, stream, **settings
    )
    return stream.getvalue()


def as_xlsx(prepare=None, **sheets):
    workbook = openpyxl.Workbook()
    for title, rows in sheets.items():
        sheet = workbook.create_sheet(title)
        for row in rows:
            sheet.append(list(row))
    if prepare:
        prepare(workbook)
    stream = io.BytesIO()
    workbook.save(stream)
    return stream.getvalue()


def cells(rows):
    return [rows[0], *(row.values() for row in rows)]


def _german(amount):
    return f"{amount:,.2f} €".translate(str.maketrans(",.", ".,"))


def _decimal(amount):
    return Decimal(f"{amount:.2f}")


def _nested(row):
    return {"payer": {"id": row.pop("source")}, **row}


def _date_and_time(row):
    day, time = row.pop("timestamp").split()
    return {"Date": day, **row, "Time": time}


def _in_nanoseconds(rows):
    table = pa.Table.from_pylist(rows)
    return table.set_column(3, "timestamp", table["timestamp"].cast(pa.timestamp("ns", "UTC")))


CSV = as_csv(records())
HEADER, _, BODY = CSV.partition("\n")
JSON_LINES = as_json_lines(records())
_SYNONYMS = ("Payer_ID", "Payee", "Amount (EUR)", "Time", "Transaction ID", "isFraud")
_TYPED = records(_decimal, lambda moment: moment)
_AVRO_FIELDS = {
    "source": "string",
    "target": ["null", "string"],
    "amount": {"type": "bytes", "logicalType": "decimal", "precision": 12, "scale": 2},
    "timestamp": {"type": "long", "logicalType": "timestamp-millis"},
    "id": "string",
    "label": "boolean",
}
AVRO = as_avro(_TYPED, _AVRO_FIELDS, sync_interval=200)
PARQUET = as_parquet(_in_nanoseconds(_TYPED), row_group_size=7)
XLSX = as_xlsx(Payments=cells(records(time=lambda moment: moment.replace(tzinfo=None))))
_JAKARTA = timezone(timedelta(hours=7))
_COLUMNS = {"columns": ",".join(STANDARD_FIELDS)}

# Each form is its content, or its content and the options that it needs.
FORMS = {
    "csv": CSV,
    "no header": (BODY, _COLUMNS),
    "tabs": as_csv(records(), "\t"),
    "bars": as_csv(records(), "|"),
    "all quoted": as_csv(records(), quoting=csv.QUOTE_ALL),
    "other separator": (as_csv(records(), "~"), {"separator": "~"}),
    "declared separator": "sep=^\n" + as_csv(records(), "^"),
    "edge list": ("# a, b\n%\n" + BODY.replace(",", " \t", 2).replace(",", "  "), _COLUMNS),
    "header in a comment": "% made today\n# " + as_csv(records(), " "),
    "row numbers": "#," + CSV.replace("\n", "\n1,").removesuffix("1,"),
    "crlf": CSV.replace("\n", "\r\n"),
    "cr": CSV.replace("\n", "\r"),
    "padding and blank rows": CSV.replace(",", " , ").replace("\n", "\n\n,,,\n"),
    "separator ends each row": HEADER + "\n" + BODY.replace("\n", ",\n"),
    "title": "Payments from customer to merchant\nMade on,2026-03-15,,,,\n\n" + CSV,
    "joined files": ("\ufeff" + CSV).replace("\nNA,42", f"\n\ufeff{HEADER}\nNA,42"),
    "synonyms": as_csv(records(names=_SYNONYMS)),
    "other order": as_csv([dict(reversed(row.items())) for row in records()]),
    "own headings": (
        as_csv(records(names=("Von", "An", "Betrag", *STANDARD_FIELDS[3:]))),
        {"source_field": "von", "target_field": "An", "amount_field": "Betrag"},
    ),
    "german": as_csv(records(_german, lambda moment: f"{moment:%d.%m.%Y %H:%M}"), ";"),
    "american": as_csv(records("${:,.2f}".format, lambda moment: f"{moment:%m/%d/%Y %I:%M %p}")),
    "local time": (
        as_csv(records(time=lambda moment: f"{moment.astimezone(_JAKARTA):%Y-%m-%d %H:%M}")),
        {"timezone": "+07:00"},
    ),
    "date and time apart": as_csv(
        [_date_and_time(row) for row in records(time=lambda moment: f"{moment:%d/%m/%Y %H:%M}")]
    ),
    **{
        encoding: CSV.encode(encoding)
        for encoding in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252")
    },
    "named code page": (CSV.encode("cp850"), {"encoding": "cp850"}),
    "gzip": gzip.compress(CSV.encode()),
    "gzip in two parts": gzip.compress(CSV[:99].encode()) + gzip.compress(CSV[99:].encode()),
    "json lines": JSON_LINES,
    "json lines in utf-16": JSON_LINES.encode("utf-16"),
    "json with synonyms": as_json_lines(records(names=_SYNONYMS)),
    "nested json": (as_json_lines(map(_nested, records())), {"source_field": "payer.id"}),
    "debezium": as_json_lines({"op": "c", "before": None, "after": row} for row in records()),
    "json array": json.dumps(records()),
    "indented json array": json.dumps(records(), indent=2),
    "indented json objects": "\n".join(json.dumps(row, indent=2) for row in records()),
    "avro": AVRO,
    **{
        f"avro with {codec}": as_avro(_TYPED, _AVRO_FIELDS, codec=codec)
        for codec in ("deflate", "bzip2", "xz")
    },
    "parquet": PARQUET,
    "gzipped parquet": gzip.compress(PARQUET),
    "parquet with synonyms": as_parquet(records(names=_SYNONYMS), use_dictionary=False),
    "nested parquet": (as_parquet(list(map(_nested, records()))), {"source_field": "payer.id"}),
    "xlsx": XLSX,
    "xlsx with a title and notes": as_xlsx(
        Notes=[["Made on Monday"]],
        Payments=[["March"], [], *([None, *row] for row in cells(records(names=_SYNONYMS)))],
    ),
    "xlsx sheet": (as_xlsx(A=[["from", "to"], [1, 2]], B=cells(records())), {"sheet": "b"}),
}
