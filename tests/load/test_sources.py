"""Files as networks and scores are published, and the other things that `load` takes."""

import io
import re
import sqlite3
import warnings
from contextlib import closing
from pathlib import Path

import duckdb
import pandas
import pytest

import probdb
from probdb.errors import DataError, QueryError

EDGES = [(1, 2, 0.5), (2, 3, 0.25)]
NAMED = {"columns": ["a", "b", "p"]}
COPIES = 20_000  # of a body, to make a file that DuckDB reads


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("copies", [1, COPIES])
@pytest.mark.parametrize(
    ("head", "body", "options"),
    [
        ('# A "graph\n# Nodes: 3 Edges: 2\n', "1 2 0.5\n2 3 0.25\n", NAMED),
        ("% sym weighted\n% 2 3 3\n", "1  2  0.5 \n 2 3   0.25\n", NAMED),
        ("# from here\n#a\tb\tp\n", "1\t2\t0.5\n2\t3\t0.25\n", {}),
        ("#a\tb\tp\n", "1\t2\t0.5\n2\t3\t0.25\n", NAMED),
        ("# a b p\n", "1 2 0.5\n2 3 0.25\n", {}),
        ("# one, two, three\na,b,p\n", "1,2,0.5\n2,3,0.25\n", {}),
        ("a,b,p\n", "1,2,0.5\n# more\n2,3,0.25\n", {}),
        ("a b score\n", "1 2 500\n2 3 250\n", {"prob": "score / 1000"}),
    ],
)
def test_published_edge_lists(store, write, head, body, options, copies):
    assert store.load(write(head + body * copies, "edges.txt"), **options) == EDGES * copies
    assert list(store.types()) == ["a", "b", "p"]


def test_a_hashtag_is_no_comment(store, write):
    rows = store.load(write("#go,0.5\n# 1,0.25\nx,1\n%y,0.5\n"), columns=["tag", "p"])
    assert [tag for tag, _ in rows] == ["#go", "# 1", "x", "%y"]


def test_a_table_written_by_r(store, write):
    with pytest.warns(UserWarning, match="one name short"):
        numbered = write('"firm" "p"\n"1" "A \\"B\\" C" 0.2\n"2" "D" 0.5\n', "r.txt")
        assert store.load(numbered) == [('A "B" C', 0.2), ("D", 0.5)]
        assert store.load(write("p\tn\nx\t0.2\t1\ny\t1\t2\n", "r.txt")) == [
            ("x", 0.2, 1),
            ("y", 1, 2),
        ]


@pytest.mark.parametrize("copies", [1, COPIES])
def test_a_quoted_empty_text_is_null_only_if_nothing_else_is(store, write, copies):
    rows = store.load(write("a,n,p\n" + '"","",1\n,2,1\n' * copies))
    assert rows == [("", None, 1), (None, 2, 1)] * copies
    assert store.load(write("a,p\n" + '"",1\n"x",1\n' * copies)) == [(None, 1), ("x", 1)] * copies


@pytest.mark.parametrize("copies", [1, COPIES])
def test_a_stray_quote_merges_no_rows(store, write, copies):
    path = write("word\tp\n" + '"we\t0.9\nsold"\t0.7\n' * copies, "words.tsv")
    with pytest.raises(DataError, match=r'(?s)line 2: a quote joins 2 lines.*quote=""'):
        store.load(path)
    assert store.load(path, quote="") == [('"we', 0.9), ('sold"', 0.7)] * copies
    assert store.load(path, quote='"') == [("we\t0.9\nsold", 0.7)] * copies


@pytest.mark.parametrize("copies", [1, COPIES])
def test_json_arrays_are_lists(store, write, copies):
    lines = '{"box": [10, 25], "p": 1}\n{"box": null, "p": 1}\n{"box": [], "p": 1}\n' * copies
    assert store.load(write(lines, "x.jsonl"))[:3] == [([10, 25], 1), (None, 1), ([], 1)]
    assert store.types()["box"] == "BIGINT[]"
    with pytest.warns(UserWarning, match="column box is JSON text"):
        assert store.load(write(lines + '{"box": 7, "p": 1}', "x.jsonl"))[0] == ("[10,25]", 1)


def test_one_fraction_among_many_decimals(shared_db, write):
    shared_db.load("big", write("g,p\n0,1/3\n" + "1,0.00001\n" * 120_000))
    expected = {0: 1 / 3, 1: 1 - (1 - 1e-5) ** 120_000}
    assert dict(shared_db.query("SELECT g FROM big").rows) == pytest.approx(expected)


def test_folders_patterns_lists_and_open_files(store, write):
    for number, (a, b, p) in enumerate(EDGES):
        write(f"a,b,p\n{a},{b},{p}\n", f"text/{number}.csv")
        write("", "parts/_SUCCESS")
        duckdb.execute(f"COPY (FROM 'text/{number}.csv') TO 'parts/{number}.parquet'")
    duckdb.execute("COPY (FROM 'text/*.csv') TO 'by' (FORMAT parquet, PARTITION_BY b)")
    text, listed = "a,b,p\n1,2,0.5\n2,3,0.25\n", sorted(Path("parts").glob("*.parquet"))
    columns = {"a": [1, 2], "b": (2, 3), "p": pandas.Series([0.5, 0.25])}
    opened = [io.StringIO(text), io.BytesIO(text.encode())]
    for source in ["parts", "text", "parts/*", "t*/?.csv", listed, columns, *opened]:
        assert store.load(source) == EDGES
    assert store.load("by") == [(a, p, b) for a, b, p in EDGES]


def test_parts_that_do_not_fit_are_refused(store, write):
    first = write("a,p\n1,0.5\n", "x/1.csv")
    for text, problem in (
        ("b,p\n1,1\n", "has the columns b, p"),
        ("a,p\ntrue,1\n", "is BIGINT in"),
    ):
        with pytest.raises(DataError, match=problem):
            store.load([first, write(text, "x/2.csv")])
    write("", "x/_delta_log/0.json")
    for source, problem in {
        "x": "Delta Lake",
        "y*": "no file matches",
        (first, first): "twice",
    }.items():
        with pytest.raises(DataError, match=problem):
            store.load(source)
    with pytest.raises(DataError, match="a has 1, p has 2"):
        store.load({"a": [1], "p": [1, 1]})


def test_sqlite(store):
    with closing(sqlite3.connect("old.db")) as old, old:
        old.execute("CREATE TABLE links (a INT, b INT, p REAL)")
        old.executemany("INSERT INTO links VALUES (?, ?, ?)", EDGES)
        old.commit()
        assert store.load("old.db") == EDGES
        old.execute("CREATE TABLE other (a)")
    assert store.load("old.db", "links") == store.load("old.db", sheet="links") == EDGES
    with pytest.raises(DataError, match='sheet="other"'):
        store.load("old.db")


@pytest.mark.parametrize(
    "text",
    [
        "x y 0.5\ny z 0.25\n",
        "a,combined_score\nx,900\ny,150\n",
        "a;w\n01/02/2024;0,5\n",
        "a,b\nx,y\n",
    ],
)
def test_the_call_that_an_error_shows_works(write, text):
    db, call = probdb.connect(), f'db.load("t", "{write(text, "x.txt")}")'
    for _ in range(3):
        try:
            exec(call, {"db": db})
            break
        except DataError as error:
            call = re.search(r"db\.load.*", str(error))[0]
    assert db.tables("t")[0].size > 0


def test_words_are_not_taken_for_symbols_unseen(store, write):
    triples = write("s,p,o,score\nann,likes,tea,0.9\n")
    with pytest.warns(probdb.UncertaintyWarning, match='prob="score"'):
        store.load(triples)
    with warnings.catch_warnings(action="error"):
        store.load(triples, prob="p")


@pytest.mark.parametrize("role", ["key", "exclusive"])
def test_a_reload_forgets_nothing_unseen(shared_db, role):
    def load(**options):
        shared_db.load(f"with_{role}", EDGES, replace=True, **NAMED, **options)

    with warnings.catch_warnings(action="error"):
        load(**{role: ["a"]})
        with pytest.raises(probdb.UncertaintyWarning, match=rf'{role}=\["a"\]'):
            load()
        load(**{role: None})
        load()


def test_querying_in_place(write):
    write("a,b,p\n1,2,0.5\n2,3,0.25\n", "e.csv")
    scores = pandas.DataFrame({"b": [2, 3], "score": [50, 100]})  # noqa: F841
    probdb.connect("x.db").close()
    db = probdb.connect("x.db", read_only=True)
    joined = (
        "SELECT e.a FROM uncertain('e.csv') JOIN uncertain(scores, prob := score / 100) USING (b)"
    )
    assert db.query(joined).rows == [(1, 0.25), (2, 0.25)]
    twice = "SELECT x.a FROM uncertain('e.csv') x JOIN uncertain('./e.csv') y USING (a)"
    assert db.query(twice).rows == [(1, 0.5), (2, 0.25)]
    assert db.query(twice, given="SELECT conf() FROM uncertain('e.csv') WHERE a = 2")[0] == (2, 1)
    one_of = "SELECT conf() FROM uncertain($file, exclusive := [])"
    assert db.query(one_of, {"file": "e.csv"}).probability == 0.75
    write("a,b,p\n7,2,0.5\n", "e.csv")
    assert db.query(twice).rows == [(7, 0.5)]
    assert db.tables() == []


@pytest.mark.parametrize(
    ("source", "message"),
    [
        ("uncertain('bare.txt')", r"uncertain\('bare.txt', columns := \['a', 'p'\]\)"),
        ("uncertain('bare.txt', colums := [a])", "Did you mean columns"),
        ("uncertain(nothing)", "no table or variable nothing"),
        ("uncertain(1)", r"Write uncertain\('file'\)"),
        ("uncertain('bare.txt', columns := [a, p]), uncertain('bare.txt')", "other options"),
    ],
)
def test_mistakes_in_place(shared_db, write, source, message):
    write("x 0.5\ny 0.25\n", "bare.txt")
    with pytest.raises((DataError, QueryError), match=message):
        shared_db.query(f"SELECT conf() FROM {source}")
