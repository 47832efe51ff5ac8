"""The two promises, to commit be79096.

Each .txt file holds the examples of one of its pages. They are as it had them, except that an
explanation may now open with a summary. It also wrote the database here.
"""

import gzip
from datetime import date
from fractions import Fraction
from pathlib import Path

import pytest
from pages import run_console, run_python

import probdb

HERE = Path(__file__).parent


@pytest.mark.parametrize("page", sorted(HERE.glob("*.txt")), ids=lambda page: page.stem)
def test_its_examples_give_the_same_values(page, tmp_path, monkeypatch):
    run_console(page, tmp_path)
    monkeypatch.chdir(tmp_path)
    assert run_python(page).failed == 0


def test_its_database_opens_whole(tmp_path):
    path = tmp_path / "old.db"
    path.write_bytes(gzip.decompress((HERE / "format_1.db.gz").read_bytes()))
    with probdb.connect(path) as db:
        roles = {t.name: (t.prob, t.keys, t.exclusive) for t in db.tables()}
        assert roles == {
            "coins": ("p", (), None),
            "hops": (None, (), None),
            "knows": ("p", (("a",),), None),
            "labels": ("chance", (), ("image",)),
            "plain": (None, (), None),
        }
        knows = [("Ann", "Bo", date(2020, 1, 31), 0.5), ("Bo", "Zoë", None, 0.25)]
        assert db.query("FROM knows").rows == knows
        assert db.query("FROM hops").rows == [("Ann", "Zoë", 0.125)]
        assert db.query("labels(1, _)", numbers="rational").probability == Fraction(3, 4)
        assert str(db.query("coins(1), coins(2)", numbers="symbolic").probability) == "theta/3"
        assert db.query("FROM plain").rows == [(7, 1)]
        [(comment,)] = db.execute("SELECT comment FROM duckdb_tables() WHERE table_name = 'knows'")
        assert comment.startswith("Who knows whom.")
