from pathlib import Path

import pytest
import sympy

from probdb.arithmetic.numbers import symbolic
from probdb.errors import DataError, QueryError

DECLARED = ("p", [["id"]], ["g"])
CERTAIN = (None, [], None)


@pytest.fixture
def declared(store):
    store.outside.execute("CREATE TABLE t AS SELECT 1 id, 2 g, 3 other, 0.5::DOUBLE p")
    store.catalog.declare("T", prob="P", key=["ID"], exclusive="g")
    return store


@pytest.mark.parametrize(
    ("sql", "roles"),
    [
        ("SELECT 1", DECLARED),
        ("ALTER TABLE t RENAME p TO q", ("q", [["id"]], ["g"])),
        ("ALTER TABLE t RENAME id TO n; ALTER TABLE t RENAME g TO id", ("p", [["n"]], ["id"])),
        ("ALTER TABLE t RENAME p TO q; ALTER TABLE t RENAME other TO p", ("q", [["id"]], ["g"])),
        ("ALTER TABLE t ALTER p TYPE DECIMAL(4, 3); ALTER TABLE t DROP other", DECLARED),
        ("ALTER TABLE t DROP id", ("p", [], ["g"])),
        ("ALTER TABLE t RENAME TO u; ALTER TABLE u RENAME TO t", DECLARED),
        ("BEGIN; DROP TABLE t; CREATE TABLE t (p INT); ROLLBACK", DECLARED),
        ("COMMENT ON TABLE t IS NULL; ALTER TABLE t RENAME p TO q", ("q", [["id"]], ["g"])),
        ("COMMENT ON COLUMN t.p IS 'mine'; ALTER TABLE t ADD x INT", DECLARED),
        ("CREATE OR REPLACE TABLE t AS FROM t", CERTAIN),
        ("ALTER TABLE t RENAME TO u; CREATE TABLE t AS FROM u", CERTAIN),
        ("DROP TABLE t; CREATE TABLE t (id INT, g INT, other INT, p DOUBLE)", CERTAIN),
        ("CREATE TEMP TABLE t AS FROM t", CERTAIN),
    ],
)
def test_declarations_follow_changes_made_outside(declared, sql, roles):
    declared.outside.execute(sql)
    assert declared.roles() == roles


@pytest.mark.parametrize("column", ["p", "g"])
def test_a_table_does_not_silently_lose_its_uncertainty(declared, column):
    declared.outside.execute(f"ALTER TABLE t DROP {column}")
    with pytest.raises(DataError, match=f"column {column}.*prob=None"):
        declared.table()
    declared.catalog.declare("t", prob=None)
    assert declared.roles() == CERTAIN


def test_a_declaration_is_rolled_back(declared):
    declared.outside.execute("BEGIN")
    declared.catalog.declare("t", prob=None)
    declared.outside.execute("ROLLBACK")
    assert declared.roles() == DECLARED


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"prob": "other"}, DataError, "other = 3"),
        ({"prob": "othr"}, QueryError, "Did you mean other"),
        ({"prob": "p", "key": ["p"]}, QueryError, "cannot be part"),
        ({"prob": "p", "key": 3}, QueryError, "column names"),
        ({"prob": None, "exclusive": ["g"]}, QueryError, "needs a probability"),
    ],
)
def test_a_failed_declaration_changes_nothing(declared, options, error, message):
    with pytest.raises(error, match=message):
        declared.catalog.declare("t", **options)
    assert declared.roles() == DECLARED


def test_the_users_comments_are_kept(declared):
    declared.execute("COMMENT ON TABLE t IS 'it''s'; COMMENT ON COLUMN t.p IS 'a\nb'")
    declared.outside.execute("ALTER TABLE t RENAME p TO q")
    assert declared.roles()[0] == "q"
    declared.catalog.declare("t", prob=None)
    comments = "SELECT comment FROM duckdb_columns() WHERE table_name = 't' AND comment <> ''"
    assert declared.engine.rows(comments) == [("a\nb",)]
    assert declared.engine.rows("SELECT comment FROM duckdb_tables()")[0][0].startswith("it's\n")


def test_declarations_survive_a_restart(tmp_path, store_on):
    first = store_on(tmp_path / "x.db")
    first.load([(1, 2, 0.5)], columns=["id", "g", "p"], key="id", exclusive=["g"])
    first.execute("CREATE TABLE c (a INT, p AS (a / 10)); CREATE VIEW v AS FROM c")
    first.catalog.declare("v", prob="p")
    first.execute("CREATE TABLE e (a INT, p AS (a / 10)); ALTER TABLE t RENAME p TO q")
    first.catalog.declare("e", prob="p")
    first.engine.close()
    second = store_on(tmp_path / "x.db")
    assert second.roles() == ("q", [["id"]], ["g"])
    assert second.roles("v") == second.roles("e") == ("p", [], None)


def test_format_1_is_read(store):
    store.outside.execute(Path(__file__).with_name("format_1.sql").read_text())
    assert store.roles("knows") == ("p", [["a", "b"]], None)
    assert store.roles("labels") == ("chance", [], ["photo"])
    stored = [symbolic(text) for (text,) in store.engine.rows("SELECT chance FROM labels")]
    assert stored == [sympy.Rational(1, 3), 1 - sympy.Symbol("the rate", positive=True) ** 2]


@pytest.mark.parametrize(
    ("record", "message"), [('{"format": 2}', "format 2.*Upgrade"), ('{"form', "damaged")]
)
def test_an_unknown_format_is_refused(declared, record, message):
    declared.outside.execute(f"COMMENT ON TABLE t IS 'probdb:{record}'")
    with pytest.raises(DataError, match=message):
        declared.table()


@pytest.mark.parametrize("roles", ['"prob": ["p"]', '"prob": "p", "key": 5', '"columns": ["p"]'])
def test_a_declaration_of_the_wrong_shape_is_damaged(store, roles):
    comment = f'probdb:{{"format": 1, {roles}}}'
    store.outside.execute(f"CREATE TABLE t (p DOUBLE); COMMENT ON TABLE t IS '{comment}'")
    with pytest.raises(DataError, match="damaged"):
        store.table()
