import gzip
import json
import random
import tempfile
import warnings
from datetime import UTC, date, datetime, time

import openpyxl
import pytest

import probdb
from probdb.errors import DataError
from probdb.load.text import delimited, json_files, textfile

CLEAN = "id,name,day,amount,p\n007,Zoé Ñu,2024-01-31,1234.5,0.85\n12,Bo,2024-02-01,-3.0,0.07\n"
ROWS = [
    ("007", "Zoé Ñu", date(2024, 1, 31), 1234.5, 0.85),
    ("12", "Bo", date(2024, 2, 1), -3, 0.07),
]
HEADER = ["id", "name", "day", "amount", "p"]
RECORDS = [dict(zip(HEADER, (*row[:2], str(row[2]), *row[3:]), strict=True)) for row in ROWS]


def dated(first, second):
    return CLEAN.replace("2024-01-31", first).replace("2024-02-01", second)


SPELLINGS = {
    "clean": CLEAN,
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "UTF-16 with tabs": CLEAN.replace(",", "\t").encode("utf-16"),
    "bare UTF-16": CLEAN.encode("utf-16-le"),
    "gzip": gzip.compress(CLEAN.encode()),
    "line ends": CLEAN.replace("\n", "\r", 1).replace("5\n", "5\r\n").rstrip(),
    "decimal commas": CLEAN.replace(",", ";").replace(".", ",").replace("1234", "1.234"),
    "separator line": "sep=|\n" + CLEAN.replace(",", "|"),
    "percentages": CLEAN.replace("0.85", "85%").replace("0.07", "7 %"),
    "accounts": CLEAN.replace("1234.5", '"1,234.50"').replace("-3.0", "(3.00)"),
    "blank rows": "\n" + CLEAN.replace("\n", "\n  \n,,,,\n"),
    "spaces": CLEAN.replace("Bo", '"Bo"').replace(",", " , ").replace("é ", "e\u0301\u00a0"),
    "trailing delimiter": CLEAN.replace("\n", ",\n"),
    "day first": dated("31/01/2024", "01/02/2024"),
    "month first": dated("1/31/2024", "2/1/2024"),
    "mixed dates": dated("31.01.2024", '"Feb 1st, 2024"'),
    "JSON": json.dumps(RECORDS),
    "JSON Lines": "\n".join(map(json.dumps, RECORDS)),
    "wrapped JSON": json.dumps({"rows": RECORDS}),
    "JSON by column": json.dumps({key: [record[key] for record in RECORDS] for key in HEADER}),
    "JSON of arrays": json.dumps([HEADER, *(list(record.values()) for record in RECORDS)]),
    "JSON of strings": json.dumps([{k: str(v) for k, v in record.items()} for record in RECORDS]),
}


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("spelling", SPELLINGS)
def test_spellings_give_the_clean_result(store, write, spelling):
    assert store.load(write(SPELLINGS[spelling], "data")) == ROWS
    assert list(store.types()) == HEADER


@pytest.mark.parametrize(
    ("content", "warning"),
    [
        (CLEAN.encode("cp1252"), "cp1252"),
        ("Matches, 2024\n\n" + CLEAN, "title on line 1"),
        ("Source,,,,\nRows,2,,,\n" + CLEAN, "title on lines 1 to 2"),
    ],
)
def test_assumptions_are_reported(store, write, content, warning):
    with pytest.warns(UserWarning, match=warning):
        assert store.load(write(content)) == ROWS


def test_a_warning_points_at_the_callers_line(write):
    with probdb.connect() as db, pytest.warns(UserWarning, match="title") as caught:
        db.load("t", write("Matches, 2024\n\n" + CLEAN))
    assert [warning.filename for warning in caught] == [__file__]


@pytest.mark.parametrize(
    ("content", "options", "warning"),
    [
        ("d,p\n1/13/24,0.5\n10/2/23,0.5\n", {}, "year of two digits.*date_format"),
        ("d,p\n31-Jan-24,0.5\n2-Feb-24,0.5\n", {}, "year of two digits"),
        ("code,p\n250.1,0.5\n250.10,0.5\n", {}, "250.10, which are one number"),
        ("name,firm\nBob,Birch\n", {"prob": None, "columns": ["a", "b"]}, "taken for data"),
    ],
)
def test_doubts_are_reported(store, write, content, options, warning):
    with pytest.warns(UserWarning, match=warning):
        assert len(store.load(write(content), **options)) == 2


def test_a_range_is_not_taken_for_a_subtraction(store, write):
    with pytest.raises(DataError, match="looks like a range"):
        store.load(write("a,p\n1,0.9-0.8\n"))


def test_formulas_without_values_are_reported(store, tmp_path):
    book = openpyxl.Workbook()
    for row in (["a", "p"], ["=2*3", 0.5], [4, 0.5]):
        book.active.append(row)
    book.save(tmp_path / "x.xlsx")
    with pytest.warns(UserWarning, match="formulas without stored values"):
        assert store.load(tmp_path / "x.xlsx") == [(None, 0.5), (4, 0.5)]


@pytest.mark.parametrize(
    ("content", "message", "option", "value"),
    [
        (
            "a,p\n01/02/2024,1\n",
            "line 2.*date_format",
            {"date_format": "%m/%d/%Y"},
            date(2024, 1, 2),
        ),
        ('a,p\n"1,234",1\n', "line 2.*decimal", {"decimal": "."}, 1234),
        ("a;p\n1.234;1\n", "line 2.*decimal", {"decimal": ","}, 1234),
        ("a,p\nМосква,1\n".encode("cp1251"), "line 2.*encoding", {"encoding": "cp1251"}, "Москва"),
        ("a,p\nBiała,1\n".encode("cp1250"), "line 2.*encoding", {"encoding": "cp1250"}, "Biała"),
        ("a:p\nx:1\n", "a:p", {"delimiter": ":"}, "x"),
        ("x\t1\n", "no header.*columns=", {"columns": ["a", "p"]}, "x"),
    ],
)
def test_doubt_names_the_option_that_settles_it(store, write, content, message, option, value):
    with pytest.raises(DataError, match=f"(?s){message}"):
        store.load(write(content))
    assert store.load(write(content), **option) == [(value, 1)]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "empty"),
        ("a,p\n1,0.5\n2\n", "line 3"),
        ("a,p\n1,0.5\n2,0,5\n", "line 3"),
        ('p,a\n0.5,"x\n0.5,y\n', "line 2.*quote"),
        ("a,p\n1,0.5\n2,85\n", r"row 2 \(a = 2\).*85"),
        ("a,p\n1,0.5\n2,\n", "row 2.*missing"),
        ("a,p\n1,0.5\n2,high\n", "row 2.*'high'"),
        ("a,p\n1,0.5\n2,0.5x\n", "row 2.*'0.5x'"),
        ("a,p\n1,0.5\na,p\n2,0.5\n", "line 3.*repeats the header"),
        ("a,p\nx,0.25\ny,0.5\nTotal,0.75\n", "line 4.*totals"),
        ("a,p\nkg,-\n1,0.5\n2,0.5\n", "line 2.*units"),
        ("a,A,p\n1,2,0.5\n", "two columns"),
        ('[{"p": 0.5},\n]', "line 2"),
        ('{"p": 0.5, "p": 1}', "twice"),
        ('[{"p": 0.5}, 3]', "record 2"),
        ("[" * 50000, "JSON"),
        (b"PAR1 and no more", "data"),
        (b"PK\x03\x04 and no more", "workbook"),
        (b"\x1f\x8b and no more", "cannot be read"),
    ],
    ids=lambda value: str(value)[:25],
)
def test_faults_are_named(store, write, content, message):
    with pytest.raises(DataError, match=message):
        store.load(write(content, "data"))


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize(
    ("cells", "values"),
    [
        (["1", "n/a", ""], [1, None, None]),
        (["NA", "DE"], None),
        (["1", "+441234567"], None),
        (["12E3", "4E5"], None),
        (["1", "9" * 20], None),
        (["0.5", str(2**53 + 1)], None),
        (["555 123 456"], None),
        (["1,2", "3,4"], None),
        (["(1)", "(2)"], None),
        (["2024-02-28", "2024-02-30"], None),
        (["1e3", "−２", ".5"], [1000.0, -2.0, 0.5]),
        (["TRUE", "false"], [True, False]),
        (["09:30:00"], [time(9, 30)]),
        (
            ["2024-01-02", "2 Jan 2024 12:30 am"],
            [datetime(2024, 1, 2), datetime(2024, 1, 2, 0, 30)],
        ),
        (["2024-01-02T03:00+02:00"], [datetime(2024, 1, 2, 1, tzinfo=UTC)]),
    ],
    ids=str,
)
def test_a_column_is_text_unless_all_of_it_fits_a_type(store, write, cells, values):
    rows = store.load(write("a,p\n" + "".join(f'"{cell}",0.5\n' for cell in cells)))
    assert [value for value, _ in rows] == (values or cells)


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize(
    ("content", "options", "rows"),
    [
        ("x\t0.5\ny\t1\n", {"prob": "column1"}, [("x", 0.5), ("y", 1)]),
        ("x 0.5\ny  1\n", {"columns": ["a", "p"]}, [("x", 0.5), ("y", 1)]),
        ("A,P\nx,0.5\n", {"columns": ["a", "p"]}, [("x", 0.5)]),
        ("id,score\n1,0.5\n", {"columns": ["a", "p"]}, [(1, 0.5)]),
        ("x,q\ny,p\nz,0.5\n", {"columns": ["a", "p"]}, [("x", "q"), ("y", "p"), ("z", "0.5")]),
        ("a,b\nx,y\nz,p\n", {"prob": None}, [("x", "y"), ("z", "p")]),
        ("a,p\n1,theta\n2,1/3\n3,5%\n", {}, [(1, "theta"), (2, "1/3"), (3, "0.05")]),
        ("Made,today\na,p\n1,0.5\n", {}, [(1, 0.5)]),
        (",p\n0,0.5\n", {}, [(0, 0.5)]),
        ('a,"b;",p\n"x;",y,0.5\n', {}, [("x;", "y", 0.5)]),
        ("p\n0.5\n", {}, [(0.5,)]),
        ('a\tp\n"Al" B\t1\n', {}, [('"Al" B', 1)]),
        ('[{"a": "12", "b": [1], "c": "", "p": 1}]', {}, [("12", [1], "", 1)]),
    ],
)
def test_no_row_is_taken_for_a_header_or_a_title(store, write, content, options, rows):
    assert store.load(write(content, "data.txt"), **options) == rows


@pytest.mark.parametrize("name", ["it's", "a*", "[ab]", "a?", "x=1/~世界"])
def test_a_path_is_never_a_pattern(store, write, name, monkeypatch):
    monkeypatch.setattr(delimited, "read", None)
    for other in ("a", "ab"):
        write("a,p\n2,1\n", f"{other}.csv")
    path = write("a,p\n" + "1,0.5\n" * 30000, f"{name}.csv")
    assert store.load(path) == [(1, 0.5)] * 30000
    store.outside.table("t").limit(1).write_parquet(str(path.with_name("plain")))
    assert store.load(path.with_name("plain").rename(path.with_suffix(".parquet"))) == [(1, 0.5)]


def test_missing_and_remote_files(store, write, monkeypatch):
    monkeypatch.setenv("HOME", str(write(CLEAN).parent))
    assert store.load("~/data.csv") == ROWS
    with pytest.raises(DataError, match=r"Did you mean data\.csv"):
        store.load("~/dta.csv")
    with pytest.raises(DataError, match="only local files"):
        store.load("scheme://data.csv")


def test_workbooks(store, tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Read me"])
    for row in ([], [None, *HEADER], *([None, *row] for row in ROWS)):
        (book["Data"] if "Data" in book else book.create_sheet("Data")).append(row)
    book.save(tmp_path / "x.xlsx")
    assert store.load(tmp_path / "x.xlsx") == ROWS
    other = book.create_sheet("More")
    for row in (["a", "b", "p"], ["x", "#DIV/0!", "50%"], [None, 2, 1]):
        other.append(row)
    other.merge_cells("A2:A3")
    book.save(tmp_path / "x.xlsx")
    with pytest.raises(DataError, match=r"(?s)Data, More.*sheet="):
        store.load(tmp_path / "x.xlsx")
    for sheet in ("more", 3):
        with pytest.warns(UserWarning, match="errors"):
            assert store.load(tmp_path / "x.xlsx", sheet=sheet) == [("x", None, 0.5), ("x", 2, 1)]


USUAL = [1, 1.5, "x", True, "2024-01-31", "2024-01-31 10:00:00", "2024-01-31T10:00Z", None]
SURPRISES = [
    *(2.5, "007", "1_000", "0x10", "+5", " 7 ", "n/a", "nan", "inf", "5%", "1e3", "-01.5", "", "t"),
    *("2024-1-5", "2024-02-30", "2024-01-31 24:00:00", "31.01.2024", "1,5", " e\u0301\u00a0x\t"),
    *('say "hi"\nthere', 10**20, None),
]


@pytest.mark.parametrize("extension", ["csv", "json"])
def test_large_files_are_read_as_small_ones_are(store, write, monkeypatch, extension):
    def outcome(path, head_bytes):
        monkeypatch.setattr(textfile, "_HEAD_BYTES", head_bytes)
        try:
            with warnings.catch_warnings(action="ignore"):
                return store.load(path), store.types()
        except DataError as error:
            return str(error)

    rng = random.Random(2)
    for surprise in SURPRISES:
        values = [rng.choice(USUAL)] * 40 + [surprise]
        if extension == "json":
            content = json.dumps([{"a": value, "p": 0.5} for value in values])
        else:
            cells = ("" if value is None else str(value).replace('"', '""') for value in values)
            content = "Title\n\na,p\n" + "".join(f'"{cell}",0.5\n' for cell in cells)
        path = write(content, f"data.{extension}")
        assert outcome(path, 200) == outcome(path, 1 << 20), values[-2:]


@pytest.mark.parametrize(
    ("name", "head", "row", "last", "expected"),
    [
        ("x.csv", "a,p\n", "1,0.5\n", "007,1\n", ("007", 1)),
        ("x.csv", "a;p\r\n", "1;0,5\r\n", "2,5 ;5%\r\n", (2.5, 0.05)),
        ("x.jsonl", "", '{"a": 1, "p": 0.5}\n', '{"p": 1, "a": 2.5}', (2.5, 1)),
        ("x.jsonl", "", '{"a": 1.5, "p": 0.5}\n', '{"a": NaN, "p": 1}', (None, 1)),
        ("x.csv", "a,p\n", "1.5,0.5\n", "nan,1\n", (None, 1)),
        ("x.csv.gz", "a,p\n", "é,0.5\n", "x ,1", ("x", 1)),
    ],
)
def test_late_surprises_stay_in_duckdb(store, write, monkeypatch, name, head, row, last, expected):
    for reader in (delimited, json_files):
        monkeypatch.setattr(reader, "read", None)
    content = (head + row * 30000 + last).encode()
    rows = store.load(write(gzip.compress(content) if name.endswith("gz") else content, name))
    assert (len(rows), rows[-1]) == (30001, expected)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
@pytest.mark.parametrize(
    ("head", "row"), [("a;p\r\n", "{};0,5\r\n"), ("", '{{"a": "{}", "p": 0.5}}\n')]
)
def test_other_encodings_stay_in_duckdb(store, write, monkeypatch, tmp_path, encoding, head, row):
    for reader in (delimited, json_files):
        monkeypatch.setattr(reader, "read", None)
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    path = write((head + row.format("Ann") * 20000 + row.format("Zoë")).encode(encoding), "x.txt")
    with warnings.catch_warnings(record=True, action="always") as caught:
        assert store.load(path) == [("Ann", 0.5)] * 20000 + [("Zoë", 0.5)]
    assert ["cp1252" in str(warning.message) for warning in caught] == [True] * ("cp" in encoding)
    assert list(tmp_path.iterdir()) == [path]


def test_only_the_header_of_a_large_file_is_not_utf8(store, write):
    with pytest.warns(UserWarning, match="cp1252"):
        store.load(write(("Größe,p\n" + "x,0.5\n" * 30000).encode("cp1252")))
    assert list(store.types()) == ["Größe", "p"]


@pytest.mark.parametrize("pack", [lambda data: data.decode().encode("utf-16"), gzip.compress])
def test_a_file_loads_without_room_for_a_copy(store, write, monkeypatch, tmp_path, pack):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path / "absent"))
    assert store.load(write(pack(b"a,p\n" + b"x,1\n" * 40000))) == [("x", 1)] * 40000


def test_a_late_key_is_not_lost(store, write):
    rows = store.load(write('{"p": 0.5}\n' * 20000 + '{"p": 1, "a": 2}', "x.jsonl"))
    assert rows[-2:] == [(0.5, None), (1, 2)]
