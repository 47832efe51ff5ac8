"""The sniffers, against Python's own readers of CSV, JSON, UTF-8, numbers and dates."""

import csv
import io
import json
import random
from contextlib import suppress
from datetime import date
from functools import partial

import pytest

from probdb.load.request import LoadOptions, Request
from probdb.load.text import sniffing
from probdb.load.text._sniffer import CsvSniffer, JsonSniffer
from probdb.load.text.columns import SPACES
from probdb.load.text.textfile import TextFile

SHAPES = {
    "empty": [""],
    "integer": ["0", "-5", "9" * 15],
    "long": ["1" + "0" * 15, str(2**63 - 1), str(1 - 2**63)],
    "point": ["0.5", "-0.0", "1.5E3", "1.5e-300", "0." + "3" * 40],
    "comma": ["0,5", "-1,5e+10"],
    "exponent": ["1e5", "1E-5", "1E+5"],
    "truth": ["true", "False", "TRUE"],
    "date": ["2024-02-29", "1000-01-01"],
    "time": ["00:00:00", "23:59:59.999999"],
    "timestamp": ["2024-01-31 10:00:00", "2024-01-31T10:00:00.5"],
    "instant": ["2024-01-31T10:00:00Z", "2024-01-31 10:00:00-05:30", "2024-01-31 10:00:00+14"],
    "text": [
        *("007", "-0", "+5", "12E3", "1_0", "0x10", "1.", ".5", "1e", "1e400", "85%", "-", "1-2"),
        *(str(2**63), "1" * 20, "tRUE", "truer", "é", "a b", "a\tb", "a\u3000b", "0024-01-01"),
        *("24:00:00", "10:00", "10:00:00.1234567", "2024-01-31 10", "2024-01-31 10:00:00+15"),
    ],
    "padded": [text for space in SPACES for text in (f"{space}1", f"x{space}", space)],
}


def sniffed(sniffer, data, size=1 << 20):
    for start in range(0, len(data), size):
        sniffer.feed(data[start : start + size])
    return sniffer.finish(), sniffer.columns(), sniffer.characters()


def shapes_of(sniffer, text):
    is_whole, columns, _ = sniffed(sniffer, text.encode())
    return is_whole and [examples[0][0] for _, examples, _ in columns]


@pytest.mark.parametrize("shape", SHAPES)
def test_a_cell_has_one_shape_however_it_is_written(shape):
    for cell in SHAPES[shape]:
        spellings = [f'"{cell}"'] + [cell] * (not {"\r", "\n"} & set(cell))
        for spelled in spellings:
            assert shapes_of(CsvSniffer(2, ";", False, [], ""), f"{spelled};x") == [
                shape,
                "text",
            ], cell
        for is_ascii in (True, False):
            record = json.dumps({"a": cell}, ensure_ascii=is_ascii)
            assert shapes_of(JsonSniffer("newline_delimited", [], ""), record) == [shape], cell


@pytest.mark.parametrize("year", [1900, 2000, 2023, 2024])
def test_dates_follow_the_calendar(year):
    for month in range(14):
        for day in (0, 1, 28, 29, 30, 31, 32):
            expected = "text"
            with suppress(ValueError):
                date(year, month, day)
                expected = "date"
            assert shapes_of(CsvSniffer(1, ",", False, [], ""), f"{year}-{month:02}-{day:02}") == [
                expected
            ]


def test_utf8_is_decoded_as_python_decodes_it():
    rng = random.Random(1)
    leads = b"\x80\xc1\xc2\xdf\xe0\xe1\xed\xef\xf0\xf4\xf5\xf8\xff"
    for _ in range(3000):
        trail = rng.choices(b"a\x80\x8f\x90\x9f\xa0\xbb\xbf\xc2", k=rng.randint(0, 3))
        data = bytes([rng.choice(leads), *trail])
        is_whole, _, characters = sniffed(CsvSniffer(2, ",", False, [], ""), b"1," + data)
        assert is_whole == ("\ufffd" not in data.decode(errors="replace")), data
        assert not is_whole or set(characters) == set(data.decode()) - {"a"}


def damaged(rng, text):
    data = bytearray(text.encode())
    for _ in range(rng.randint(0, 2)):
        place = rng.randrange(len(data))
        data[place : place + rng.randint(0, 2)] = rng.choices(b'",:\n\r\\{}[]0 u\0\xc3', k=1)
    return bytes(data)


def test_csv_that_passes_is_well_formed_wherever_chunks_end():
    rng, passed = random.Random(2), 0
    for _ in range(3000):
        data = damaged(rng, '1.5,"a,""é""\n",2024-01-31\n,名,"10:00:00"\n\n-7,x,true\n')
        found = sniffed(CsvSniffer(3, ",", False, [], ""), data)
        assert sniffed(CsvSniffer(3, ",", False, [], ""), data, rng.randint(1, 9)) == found, data
        if found[0]:
            rows = csv.reader(io.StringIO(data.decode(), newline=""), strict=True)
            assert {len(row) for row in rows if row} == {3}, data
            passed += 1
    assert passed > 1000


def json_records(text, layout):
    if layout == "array":
        yield from json.loads("[" + text)
    elif layout == "newline_delimited":
        yield from (json.loads(line) for line in text.split("\n") if line.strip())
    else:
        while text := text.strip(" \t\r\n"):
            record, end = json.JSONDecoder().raw_decode(text)
            yield record
            text = text[end:]


@pytest.mark.parametrize(
    ("layout", "gap", "ending"),
    [("array", ",\n", "]"), ("newline_delimited", "\n", ""), ("unstructured", "", " \n")],
)
def test_json_that_passes_is_well_formed_wherever_chunks_end(layout, gap, ending):
    rng, passed = random.Random(3), 0
    records = [
        '{"a": -1.5e3, "a long key":"\\ud83d\\ude00\\né"}',
        '{"b":[{"c":null},[]],"a":true}',
        '{"a":NaN,"b":-0,"c":1.0E+400}',
        "{}",
    ]
    for _ in range(3000):
        data = damaged(rng, gap.join(records) + ending)
        found = sniffed(JsonSniffer(layout, [], ""), data)
        assert sniffed(JsonSniffer(layout, [], ""), data, rng.randint(1, 9))[:2] == found[:2], data
        if found[0]:
            keys = {json.loads(key) for key, *_ in found[1]}
            assert keys == {key for record in json_records(data.decode(), layout) for key in record}
            passed += 1
    assert passed > 1000


@pytest.mark.parametrize(
    "text",
    [
        '{"a":1,"a":2}]',
        '{"a":1},]',
        '{"a":1}] {}',
        '{"a":1}',
        '{"a":True}]',
        '{"a":007}]',
        '{"a":' + "1" * 5000 + "}]",
        '{"a":"\\ud83d"}]',
        '{"a":"\\u0000"}]',
        '{"a":' + "[" * 100_000,
    ],
    ids=lambda text: text[:20],
)
def test_odd_json_does_not_pass(text):
    assert not shapes_of(JsonSniffer("array", [], ""), text)


def test_cuts_inside_quotes_change_nothing(write, monkeypatch):
    rows = "".join(f'{n},"1.5,x\n2024-01-31,y\n{n}"\n' for n in range(200)) + "007,\n"
    file = TextFile(str(write(rows)), Request("x", LoadOptions()))
    take = partial(sniffing.sniff, file, 0, partial(CsvSniffer, 2, ",", False, [], ""), b"\n", 3)
    whole = take().columns
    assert set(whole["0"].examples.values()) == {"0", "007"}
    assert (whole["0"].unusual, len(whole["1"].unusual)) == ({"007"}, 200)
    for size in (90, 101, 700):
        monkeypatch.setattr(sniffing, "_PART_BYTES", size)
        assert take().columns == whole
