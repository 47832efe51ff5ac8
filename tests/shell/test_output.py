import csv
import io
import json
from decimal import Decimal
from fractions import Fraction

import pytest

from probdb.shell.output import Printer


@pytest.fixture
def printed(capsys):
    def print_values(values, **options):
        Printer(**options).plain(["a"], [(value,) for value in values])
        return capsys.readouterr().out

    return print_values


def test_csv_reads_back(printed):
    values = ['a,"b"', "two\r\nlines", "x;y", " 東京 ", "\x1b[0m"]
    text = printed(values, format="csv")
    assert list(csv.reader(io.StringIO(text, newline=""))) == [[v] for v in ["a", *values]]
    assert printed([None, ""], format="csv") == 'a\n\n""\n'


def test_csv_disarms_formulas_unless_raw(printed):
    formulas, harmless = ["=1+1", "+A1", "-A1", "@A1", " =A1"], ["-3", -3, -0.5, "a=b"]
    lines = printed(formulas + harmless, format="csv").splitlines()[1:]
    assert lines == [f"'{text}" for text in formulas] + list(map(str, harmless))
    assert printed(formulas, format="csv", raw=True).splitlines()[1:] == formulas


def test_json_is_valid_and_keeps_digits(printed):
    digits = Decimal("0.12345678901234567890")
    values = [None, True, 2**70, digits, float("nan"), Fraction(1, 3), '"\n', [1], {"k": "é"}]
    records = json.loads(printed(values, format="json"), parse_float=Decimal)
    assert [record["a"] for record in records] == [*values[:4], "nan", "1/3", *values[6:]]
    assert printed([], format="json") == "[]\n"


def test_a_table_in_a_pipe_is_whole_and_plain(printed):
    text = printed(["x" * 500 + "\x1b[31m"] * 100)
    assert text.splitlines()[2:] == ["x" * 500 + r"\x1b[31m"] * 100
