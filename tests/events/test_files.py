import gzip

import pytest

from spade_service.errors import UserError
from spade_service.events.files import read_transactions
from spade_service.events.transaction import Reason, Rejected, Transaction

CSV = "source,target,amount,timestamp\n007,é,12.5,100\nNA,1e5,3,200\n"
EXPECTED = [Transaction("007", "é", 12.5, 100), Transaction("NA", "1e5", 3, 200)]


@pytest.fixture
def read(tmp_path):
    def read(content, columns=None, accept=None):
        path = tmp_path / "input"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        bad_rows = []
        return list(read_transactions(path, columns, bad_rows.append, accept)), bad_rows

    return read


FORMS = {
    "csv": CSV,
    "no header": CSV.partition("\n")[2],
    "gzip": gzip.compress(CSV.encode(), mtime=0),
    "byte-order mark": CSV.encode("utf-8-sig"),
    "utf-16": CSV.encode("utf-16"),
    "crlf": CSV.replace("\n", "\r\n"),
    "semicolons": CSV.replace(",", ";"),
    "tabs": CSV.replace(",", "\t"),
    "padding and blank rows": CSV.replace(",", " , ").replace("\n", "\n\n,,,\n"),
    "edge list": "# a, b\n%\n007  é\t12.5 100\n# more\n NA 1e5 3 200 ",
    "other header": 'Time,Memo,To,From,Amount\n100,"a,\n#b",é,007,12.5\n200,,1e5,NA,3\n',
    "header repeated": CSV.replace("NA", "source,target,amount,timestamp\nNA"),
    "json lines": '{"source": "007", "target": "é", "amount": 12.5, "timestamp": 100}\n\n'
    '{"source": "NA", "target": "1e5", "amount": 3, "timestamp": 200}',
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_same_transactions(read, form):
    assert read(FORMS[form]) == (EXPECTED, [])


def test_columns_name_and_skip_columns(read):
    assert read("x,b,a,9\n", "_,target,source") == ([Transaction("a", "b")], [])


def test_columns_outrank_a_header_which_is_not_read_as_a_transaction(read):
    assert read("from,to\na,b\n", "target,source") == ([Transaction("b", "a")], [])


def test_unknown_header_under_columns_is_reported_and_not_read_as_accounts(read):
    transactions, [bad_row] = read("seller,buyer\nm1,c1\n", "target,source")
    assert transactions == [Transaction("c1", "m1")]
    assert str(bad_row).startswith("line 1: looks like a header")


def test_bad_rows_are_reported_by_line_and_the_rest_read(read):
    rows = ["# note", "stray", 'a,"b\nc",1', "a,b,12,5", "a,b,x", "#7,b,1", *["a,b,2"] * 4]
    transactions, bad_rows = read("\n".join(rows))
    assert [transaction.amount for transaction in transactions] == [1, 2, 2, 2, 2]
    assert [(row.line, row.reason) for row in bad_rows] == [
        (2, "invalid_row"),
        (5, "invalid_row"),
        (6, "invalid_field"),
        (7, "invalid_row"),
    ]


def test_transaction_refused_by_the_caller_is_a_bad_row(read):
    def accept(transaction):
        if transaction.source == "NA":
            raise Rejected(Reason.INVALID_FIELD, "not wanted")

    transactions, bad_rows = read(CSV, accept=accept)
    assert transactions == EXPECTED[:1]
    assert [str(row) for row in bad_rows] == ["line 3: not wanted"]


@pytest.mark.parametrize(
    ("content", "columns", "message"),
    [
        ("", None, "holds no transactions"),
        ("source,target\n", None, "holds no transactions"),
        ("a\nb\n", None, "only one column"),
        ("1,2,3,4,5\n", None, "5 columns and no header.*--columns"),
        ("seller,buyer\nm1,c1\n", None, "looks like a header.*--columns"),
        ("source,seller\nann,bob\n", None, "looks like a header.*--columns"),
        ("from,payer,to\n1,2,3\n", None, "could be the source"),
        ("1,2\n", "source,targt", "unknown name 'targt'"),
        ("1,2\n", "source,source", "source twice"),
        ("1,2\n", "source,_", "both source and target"),
        ("1,2\n", "source,target,amount", "names 3 columns, but the file has 2"),
        ("1;2;3,5\n1;2;4,5\n1;2;4\n", None, "2 of the 3 rows.*line 1: amount '3,5'"),
        ('1,2\n3,"4\n5,6\n', None, "line 2.*quotes"),
        ("1,2\n3,é\n".encode("cp1252"), None, "line 2: not UTF-8"),
        (CSV.encode("utf-16-le"), None, "line 1: not UTF-8"),
        (gzip.compress(CSV.encode(), mtime=0)[:-9], None, "damaged or cut short"),
        ('[{"source": 1, "target": 2}]', None, "JSON array"),
        pytest.param("1," + "2" * 1_000_000, None, "line 1: longer than", id="long line"),
    ],
)
def test_unclear_file_is_refused_with_the_cause(read, content, columns, message):
    with pytest.raises(UserError, match=message):
        read(content, columns)


def test_missing_file_is_named(tmp_path):
    with pytest.raises(UserError, match=r"absent\.csv: No such file"):
        list(read_transactions(tmp_path / "absent.csv", None, print))
