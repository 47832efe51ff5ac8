"""A large file, which DuckDB reads, must give what Python gives for a small one."""

import json
import random
import warnings
from datetime import date

import pytest

from probdb.errors import DataError
from probdb.load.text import delimited, json_files, sniffing, textfile

LATE_CELLS = {
    "1": ["-5", '"7"', "", "007", "-0", "1.5", "1e3", "0x10", "1_0", "+441234567", "9" * 19],
    "1.5": ["2", "1e-3", "12E3", "-007.5", "+441234567", "-0", str(2**53 + 1), " 007", "nan"],
    "x": ['"a,""b"""', '""', "e\u0301", " y", '"y "', "y\u00a0z", "y\u3000", 'y"z', '"y\nz"'],
    "2024-01-31": ["2000-02-29", "1900-02-29", "2024-04-31", "24-01-31", "2024-01-31 10:00:00"],
    "10:00:00": ["10:00:00.5", "24:00:00"],
    "2024-01-31T10:00:00Z": ["2024-01-31 10:00:00-05:30", "2024-01-31 10:00:00"],
    "true": ["FALSE", "t"],
    "NA": ["5", "85%", "x"],
    "": ["5", "2024-01-31", "x"],
    "é": ["é\0x", "\u1100\u1161", "\u212b", "\u0928\u093c", "a\u0316\u0317\u0318\u0301"],
}


@pytest.fixture
def outcome(store, monkeypatch):
    monkeypatch.setattr(sniffing, "_CHUNK_BYTES", 50)
    monkeypatch.setattr(sniffing, "_PART_BYTES", 200)

    def load(path, head_bytes, **options):
        monkeypatch.setattr(textfile, "_HEAD_BYTES", head_bytes)
        try:
            with warnings.catch_warnings(action="ignore"):
                return store.load(path, **options), store.types()
        except DataError as error:
            return str(error)

    return load


@pytest.mark.parametrize("usual", LATE_CELLS)
def test_a_late_cell_is_read_as_an_early_one(outcome, write, usual):
    for cell in LATE_CELLS[usual]:
        path = write("a,p\n" + f"{usual},0.5\n" * 40 + f"{cell},0.25\n")
        assert outcome(path, 100) == outcome(path, 1 << 20), cell


@pytest.mark.parametrize("last", [",\n", "\n\n", "Total,1\n", "y,1,1\n", "y\n", "y,1\r\n", "y,2"])
def test_a_late_row_is_read_as_an_early_one(outcome, write, last):
    path = write("a,p\n" + "x,0.025\n" * 40 + last)
    assert outcome(path, 100) == outcome(path, 1 << 20)


@pytest.mark.parametrize(
    ("head", "row", "options"),
    [
        ("a,b,p\n", '-1,"é, x",1e-05\n', {}),
        ('\ufeff"a";"b";"p"\r\n', "2024-02-29;true;0,5\r\n", {}),
        ("\ufeff", "1\tx y\t0.5\n", {"columns": ["a", "b", "p"]}),
        ("a,b,p\n", "31.01.2024,NA,85%\n", {}),
        ("a, b, p\n", "1, x y, 1/3\n", {}),
        ("a;b;p\n", '1.234,5;5" disk;0,5\n', {}),
        ('5" disks\n\na,b,p\n', '"0,5",x,"0,5"\n', {}),
        ("a b p\n", '1 "x y" 0.5\n', {}),
        ("a,b,p,\n", '"x\r\ny",,0.5,\n\n', {}),
        ("", '{"a": "\\u540d", "b": [1, {"c": null}], "d": "2024-01-31", "p": 0.5}\n', {}),
        ("", '{\n  "a": 1,\n  "p": 0.5\n}\n', {}),
    ],
)
def test_a_regular_file_stays_in_duckdb(outcome, write, monkeypatch, head, row, options):
    path = write(head + row * 40 + row.rstrip(), "data.txt")
    expected = outcome(path, 1 << 20, **options)
    for reader in (delimited, json_files):
        monkeypatch.setattr(reader, "read", None)
    assert outcome(path, 200, **options) == expected
    assert len(expected[0]) == 41


def test_a_late_header_is_not_taken_for_a_row(outcome, write):
    path = write("a,b\n" + "1,2\n" * 40 + "a,b\n3,4\n")
    assert "line 42: it repeats the header" in outcome(path, 100, prob=None)


@pytest.mark.parametrize("opening", ["SELECT 1", "BEGIN"])
def test_lines_within_quotes_may_look_like_rows(store, write, opening):
    text = "2,x,0.5\n" * 2000 + "y"
    store.execute(opening)
    assert store.load(write("a,b,p\n" + f'1,"{text}",0.5\n' * 1200)) == [(1, text, 0.5)] * 1200


JSON_VALUES = [
    [1, -5, 2**63 - 1],
    [0.5, 2, 1e-7, 1e22],
    ["x", "", "é\n名", "e\u0301", "😀", "a\u00a0b", "007"],
    ["1", "2.5"],
    ["1,5", 4],
    ["2024-01-31", "2024-01-31T10:00:00"],
    [True, False],
    [[1, "é"], {"a": {}}],
    [None],
]


@pytest.mark.parametrize("is_array", [False, True])
def test_json_is_read_alike_whatever_comes_late(outcome, write, is_array):
    rng = random.Random(5)
    for usual in JSON_VALUES * 2:
        late = {rng.choice(["a", "a", "it's", ""]): rng.choice(rng.choice(JSON_VALUES)), "p": 1}
        records = [{"p": 0.5, "a": rng.choice(usual)} for _ in range(30)] + [late]
        text = json.dumps(records, indent=1) if is_array else "\n".join(map(json.dumps, records))
        path = write(text, "data.json")
        assert outcome(path, 200) == outcome(path, 1 << 20), records[-2:]


@pytest.mark.parametrize("usual", ['"x"', "1", "0.5", '"5"', "null"])
def test_a_late_odd_number_in_json(outcome, write, usual):
    for late in ("NaN", "-Infinity", "-0", "12E3", "1e400", "9" * 19, "9" * 30, "1,", "nan"):
        path = write(f'{{"p": "1", "a": {usual}}}\n' * 30 + f'{{"p": "1", "a": {late}}}', "x.jsonl")
        assert outcome(path, 200) == outcome(path, 1 << 20), late


def test_json_keys_may_come_in_any_order_or_not_at_all(outcome, write, monkeypatch):
    rng, members = random.Random(6), [("a", 1), ("ab", "x"), ("a much longer key", 2.5)]
    records = [dict([*rng.sample(members, rng.randint(0, 3)), ("p", 0.5)]) for _ in range(60)]
    separators = (",", ":"), (", ", ": "), (" ,", " :")
    lines = (json.dumps(record, separators=rng.choice(separators)) for record in records)
    path = write("\n".join(lines), "data.jsonl")
    for reader in (delimited, json_files):
        monkeypatch.setattr(reader, "read", None)
    rows, types = outcome(path, 300)
    assert rows == [tuple(map(record.get, types)) for record in records]


def test_the_callers_date_format_holds_beyond_the_sample(outcome, write):
    path = write("a,p\n" + "2024-01-01,1\n" * 40 + "2024-01-02,1\n")
    assert outcome(path, 100, date_format="%Y-%d-%m")[0][-1] == (date(2024, 2, 1), 1)


@pytest.mark.parametrize("opening", ["SELECT 1", "BEGIN"])
@pytest.mark.parametrize("cell", ["1", '"x\ny"'])
def test_a_late_fault_leaves_the_old_table(store, outcome, write, opening, cell):
    store.execute(opening)
    store.load([(1, 0.5)], columns=["a", "p"])
    assert "row 41" in outcome(write("a,p\n" + f"{cell},0.5\n" * 40 + "2,1.5\n"), 100)
    assert (store.execute("FROM t")[1], store.roles()[0]) == ([(1, 0.5)], "p")


@pytest.mark.parametrize("clock", ["13:00 am", "99:00 pm"])
def test_an_impossible_time_is_not_read_as_another(store, write, clock):
    cell = f"2024-01-01 {clock}"
    for repeats in (1, 100_000):
        path = write("a,p\n" + "2024-01-01 1:00 pm,1\n" * repeats + f"{cell},1\n")
        assert store.load(path)[-1] == (cell, 1)
