"""A file that probdb wrote, changed by plain DuckDB, and queried again."""

import duckdb
import pytest

import probdb

# Safe only because of the key.
QUERY = "r(x), s(x, y), t(y)"


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ("UPDATE r SET p = 1.5", r"p = 1\.5"),
        ("UPDATE r SET p = 'nan'", "NaN"),
        ("INSERT INTO t VALUES (9, NULL)", "missing"),
        ("INSERT INTO s VALUES (1, 3, 0.5)", "key .* is broken"),
    ],
)
def test_a_broken_declaration_is_an_error(tmp_path, change, message):
    path = tmp_path / "x.db"
    with probdb.connect(path) as db:
        db.load("r", [(1, 0.5)], columns=["x", "p"])
        db.load("s", [(1, 2, 0.5)], columns=["x", "y", "p"], key="x")
        db.load("t", [(2, 0.5), (3, 0.5)], columns=["y", "p"])
        assert db.query(QUERY).probability == pytest.approx(0.125)
    with duckdb.connect(path) as connection:
        connection.execute(change)
    with probdb.connect(path, read_only=True) as db, pytest.raises(probdb.DataError, match=message):
        db.query(QUERY)
