import sys
from datetime import date
from fractions import Fraction

import duckdb
import pytest

import probdb
from probdb.common.answers import Answers, Bounds
from probdb.common.columns import to_columns
from probdb.common.tabulation import answer_columns, text_table


def result(columns, rows, bounds=None):
    *values, probabilities = to_columns(rows, len(columns))
    bounds = bounds and Bounds(*to_columns(bounds, 2))
    return probdb.Result(columns, Answers(values, probabilities, "dldd", bounds))


def test_frames_of_a_query_on_the_callers_connection():
    with duckdb.connect() as connection:
        connection.execute("CREATE TABLE r AS SELECT 1 a, DATE '2024-01-31' d, 0.5 p")
        with probdb.connect(connection) as db:
            db.declare("r", prob="p")
            answers = db.query("FROM r")
        expected = {"a": [1], "d": [date(2024, 1, 31)], "prob": [0.5]}
        assert answers.df().to_dict("list") == answers.arrow().to_pydict() == expected
        assert connection.execute("SELECT a FROM r").fetchall() == [(1,)]


def test_frames_lose_no_digits_and_no_columns():
    big = 2**60 + 1
    answers = result(["a", "A", "prob"], [(big, 2**100, Fraction(1, 3)), (None, 1, Fraction(1))])
    frame = answers.df()
    assert list(frame.columns) == ["a", "A_1", "prob"]
    assert [int(frame["a"][0]), frame["A_1"][0], frame["prob"][0]] == list(answers.rows[0])
    assert answers.arrow().to_pylist()[0] == {"a": big, "A_1": str(2**100), "prob": "1/3"}


def test_an_empty_result_keeps_its_columns():
    empty = result(["a", "prob"], [])
    assert empty.df()["prob"].dtype == float and empty.arrow().column_names == ["a", "prob"]
    assert str(empty) == "a  prob\n-  ----\n(no rows)"


@pytest.mark.parametrize(("module", "method"), [("pandas", "df"), ("pyarrow", "arrow")])
def test_a_missing_library_is_named(monkeypatch, module, method):
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(probdb.Error, match=f"needs {module}"):
        getattr(result(["prob"], [(0.5,)]), method)()


def test_only_a_boolean_query_has_a_probability():
    assert result(["prob"], [(0.5,)]).probability == 0.5
    with pytest.raises(probdb.QueryError, match="Boolean"):
        _ = result(["a", "prob"], [(1, 0.5)]).probability


def test_text_is_aligned_and_never_rounds_to_0_or_1():
    rows = [("東京", 10, 1 - 1e-12), (None, 2, 1 / 3), ("a\nb", None, 1e-300)]
    assert str(result(["who", "n", "prob"], rows)).splitlines() == [
        "who      n  prob",
        "----  ----  --------------",
        "東京    10  0.999999999999",
        "NULL     2  0.333333",
        "a\\nb  NULL  1e-300",
    ]


def test_estimates_are_marked_and_bounds_rounded_outwards():
    answers = result(["prob"], [(0.5,), (0.25,)], [(1 / 3, 2 / 3), (0.25, 0.25)])
    assert not answers.exact
    assert str(answers).splitlines()[2:] == ["~0.5  [0.333333, 0.666667]", "0.25  exact"]


def test_a_long_result_says_that_it_is_cut():
    answers = result(["a", "prob"], [(n, 0.5) for n in range(1000)])
    assert str(answers).splitlines()[-2:] == ["49  0.5", "(first 50 of 1,000 rows)"]
    assert "first 50 of 1,000 rows" in answers._repr_html_() and len(list(answers)) == 1000


def test_a_notebook_shows_markup_as_text():
    page = result(["<b>", "prob"], [("<i>&</td>", 0.5)])._repr_html_()
    assert "&lt;b&gt;</th>" in page and "&lt;i&gt;&amp;&lt;/td&gt;</td>" in page


@pytest.mark.parametrize("width", [25, 40, 80])
def test_a_narrow_table_keeps_the_probability(width):
    columns = answer_columns([*"abcdefghij", "prob"], [(*["x" * 30] * 10, 0.123456)], None)
    lines = text_table(columns, width)
    assert max(map(len, lines)) <= width and lines[-1].endswith("…  0.123456")


def test_fetching_moves_on_and_indexing_does_not():
    rows = [(1, 0.75), (2, 0.5), (3, 0.25)]
    answers = result(["a", "prob"], rows)
    assert [answers.fetchone(), *answers.fetchall()] == rows
    assert (answers.fetchone(), answers.fetchall()) == (None, [])
    assert (answers[0], answers[-1], answers[1:], answers.rows) == (
        rows[0],
        rows[2],
        rows[1:],
        rows,
    )


@pytest.mark.parametrize("large", [False, True])
@pytest.mark.parametrize("nulls", ["false", "i = 1"])
@pytest.mark.parametrize(
    "values",
    [
        ["i::INT", "i::VARCHAR", "i / 2", "i > 1"],
        ["DATE '2024-01-31' + i::INT", "make_timestamp(i)", "(i / 10)::DECIMAL(1, 1)"],
        ["if(i = 2, DATE 'infinity', DATE '2024-01-31')", "i"],
    ],
)
def test_it_makes_no_difference_how_columns_are_held(shared_db, monkeypatch, values, nulls, large):
    monkeypatch.setattr("probdb.storage.catalog.LARGE_TABLE_ROWS", 0 if large else 100)
    items = ", ".join(f"if({nulls}, NULL, {v}) AS c{n}" for n, v in enumerate(values))
    shared_db.execute(f"CREATE OR REPLACE TABLE t AS SELECT {items}, i / 4 p FROM range(1, 4) t(i)")
    shared_db.declare("t", prob="p")
    found = shared_db.query("FROM t")
    assert found.rows == shared_db.execute("FROM t ORDER BY p DESC")
    listed = result(found.columns, found.rows)
    assert found.df().equals(listed.df()) and found.arrow().equals(listed.arrow())
    assert found.pl().rows() == found.rows
