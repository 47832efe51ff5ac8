import json
import random
import re
from pathlib import Path
from xml.etree import ElementTree

import duckdb
import pytest
from oracle import ARITIES, H_0, Q_9, Q_W, Oracle, assert_answers, load, random_tables, union

import probdb

GOLDEN = Path(__file__).with_name("plans.txt").read_text(encoding="utf-8").split("\n=== ")[1:]


@pytest.fixture(scope="module")
def db(shared_db):
    return load(shared_db, {name: [(*[1] * arity, 0.5)] for name, arity in ARITIES.items()})


@pytest.mark.parametrize("case", GOLDEN, ids=range(len(GOLDEN)))
def test_golden_plans(db, case):
    query, _, expected = case.partition("\n\n")
    assert str(db.explain(query)).partition("\n\nSQL\n")[0] == expected.strip()


@pytest.mark.parametrize(
    ("body", "values"), [(Q_W, [-1, -1, -1, 0, 1, 1, 1]), (Q_9, [-1, -1, -1, -1, 0, 1, 1, 1, 1])]
)
def test_the_hard_bottom_of_the_lattice_is_cancelled(db, body, values):
    (lattice,) = db.explain(str(body)).lattices
    assert sorted(element.mobius for element in lattice) == values
    assert [element.safe for element in lattice] == [True] * (len(values) - 1) + [False]
    assert (lattice[0].mobius, lattice[-1].mobius) == (1, 0)


def test_the_sql_says_what_it_leaves_out_and_symbolic_rows_can_be_analysed():
    db = probdb.connect()
    db.load("r", [(1, 0.5)], columns=["a", "p"])
    sql = db.explain("SELECT a, expected(count(*)) FROM r GROUP BY a LIMIT 1").sql
    assert sql.splitlines()[0].endswith("the sums for expected(), LIMIT.")
    assert db.explain("SELECT a FROM r").sql.startswith("WITH")
    db.load("s", [(1, "theta")], columns=["a", "p"])
    assert db.explain("s(x)", analyze=True).to_dict()["counts"]["answers"] == 1


def test_the_sql_runs_on_plain_duckdb():
    connection, body = duckdb.connect(), union("R(g) S(g,y) | T(g) S(g,y)", "g")
    tables = random_tables(random.Random(4), body)
    sql = load(probdb.connect(connection), tables).explain(f"Q(g) :- {body}.").sql
    assert connection.sql(sql).columns == ["g", "prob"]
    assert_answers(connection.sql(sql).fetchall(), Oracle(tables).answers(body, "g"))


def test_forcing_grounding_on_q_w_draws_a_warning(db):
    forced = db.explain(str(Q_W), method="dldd")
    assert (forced.safe, forced.method, forced.sql) == (True, "dldd", None)
    assert "Warning:" in str(forced) and "provably exponential" in str(forced)
    assert "Warning:" not in str(db.explain(str(Q_W)))


def test_only_analyze_runs_the_query(db):
    assert db.explain(str(H_0)).to_dict()["seconds"] == {}
    measured = db.explain(str(H_0), analyze=True).to_dict()
    assert {"planning", "grounding", "counting"} <= measured["seconds"].keys()
    assert {"lineage terms", "width", "cache hits"} <= measured["counts"].keys()
    assert (
        db.explain(str(H_0), method="fbdd", analyze=True).to_dict()["counts"]["circuit nodes"] == 5
    )


def test_the_dictionary_is_json_and_links_the_lattice(db):
    data = json.loads(json.dumps(db.explain(str(Q_W)).to_dict()))
    assert data["plans"][0][0]["rule"] == "Möbius inversion"
    assert [len(element["above"]) for element in data["lattices"][0]] == [0, 1, 1, 1, 2, 2, 2]


def test_the_page_draws_a_hasse_diagram_and_needs_no_other_file(db):
    page = db.explain(str(Q_W)).to_html()
    drawing = ElementTree.fromstring(re.search("<svg.*</svg>", page, re.DOTALL)[0])
    assert [box.get("class") for box in drawing.iter("g")] == ["safe"] * 6 + ["hard cancelled"]
    assert len(list(drawing.iter("line"))) == 9
    assert not re.search("src=|href=|url\\(|<script", page)


def test_users_text_stays_text(db):
    name = '<script>"\\'
    db.load(name, [("a", "b", 0.5)], columns=["a", "b", "p"])
    atom = '"' + name.replace('"', '""') + '"'
    explanation = db.explain(f"(R(x), {atom}('<b>', _)) & (T(y), {atom}(_, '\x1b'))")
    assert "<script>" not in explanation.to_html() and "<b>'" not in explanation._repr_html_()
    assert "\x1b" not in str(explanation)
    assert "script" not in re.sub(r'"(\\.|[^"\\])*"', "", explanation.to_dot())
