"""The tables for estimates on networks, recursion, aggregates and circuits."""

import math
import sys
from itertools import chain
from statistics import geometric_mean

import numpy as np
import sqlglot
import workloads
from measuring import duration, medians, print_table, side_by_side, timed
from sqlglot import exp
from workloads import Workload

import probdb

TWO_HOPS = workloads.TWO_HOPS
PATTERNS = {
    "Two hops": ("a.x, b.y", TWO_HOPS),
    "Triangles": ("a.x", f"{TWO_HOPS} JOIN E c ON (c.x, c.y) = (a.x, b.y)"),
    "Three hops": ("a.x, c.y", f"{TWO_HOPS} JOIN E c ON b.y = c.x"),
}
REACH = "L(x, y) :- E(x, y) | E(y, x). P(y) :- L(0, y). P(z) :- P(y), L(y, z). "


def connected(tables, threads=None):
    connection = Workload("", tables, "").connect()
    if threads:
        connection.execute(f"SET threads = {threads}")
    return connection, probdb.connect(connection)


def require(holds, name):
    if not holds:
        sys.exit(f"{name}: the answers differ")


def networks():
    def row(name, columns, rows):
        def estimate(tables, threads=None):
            db = connected(tables, threads)[1]
            return lambda: db.query(f"SELECT {columns} FROM {rows}", epsilon=0.01).rows

        network = workloads.dense_network()
        connection, work = connected(network)[0], estimate(network)
        matches = f"SELECT {columns}, a.p, b.p FROM {rows}"
        mine, floor, alone, copies = medians(
            work,
            lambda: connection.execute(matches).fetchnumpy(),
            estimate(network, threads=1),
            estimate(workloads.dense_network(copies=10)),
            rounds=3,
        )
        ratios = (f"{ratio:.1f}×" for ratio in (mine / floor, alone / mine, copies / mine))
        return name, f"{len(work()):,}", duration(mine), duration(floor), *ratios

    header = ["Pattern", "Answers", "probdb", "Matches", "Ratio", "One thread", "Ten copies"]
    print_table(header, (row(name, *pattern) for name, pattern in PATTERNS.items()))


def reach():
    from graphillion import GraphSet
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    def grid(length, width):
        count = length * width
        linked = f"y - x = {width} OR (y - x = 1 AND y % {width} <> 0)"
        connection, db = connected(workloads.edges("E", workloads.pairs(count, linked), 1))
        chances = {(x, y): p for x, y, p in connection.execute("FROM E ORDER BY ALL").fetchall()}
        GraphSet.set_universe(list(chances), traversal="as-is")
        works = [
            lambda: db.query(f"{REACH} Q :- P({count - 1}).").probability,
            lambda: GraphSet.reliability(chances, [0, count - 1]),
        ]
        require(math.isclose(*(work() for work in works), rel_tol=1e-9), "A grid")
        return f"Corner to corner, {length} × {width}", "Graphillion", *medians(*works, rounds=3)

    def hub(worlds=1000, margin=0.005):
        connection, db = connected(workloads.dense_network())
        x, y, p = connection.execute("FROM E").fetchnumpy().values()

        def by_hand():
            rng, hits = np.random.default_rng(0), np.zeros(600)
            for _ in range(worlds):
                kept = rng.random(len(p)) < p
                graph = coo_array((p[kept], (x[kept], y[kept])), shape=(600, 600))
                labels = connected_components(graph, directed=False)[1]
                hits += labels == labels[0]
            return hits / worlds

        found = dict(db.query(REACH, margin=margin))
        require(all(abs(found[n] - q) < 0.08 for n, q in enumerate(by_hand()) if n), "A hub")
        mine, theirs = medians(lambda: db.query(REACH, margin=margin).rows, by_hand, rounds=3)
        needed = math.log(2 / 0.01) / (2 * margin**2)
        return "All that a node reaches, to ±0.005", "SciPy", mine, theirs * needed / worlds

    measured = [*(grid(*shape) for shape in [(7, 7), (8, 8), (9, 9), (200, 5)]), hub()]
    rows = ((n, duration(a), peer, duration(b), f"{b / a:.1f}×") for n, peer, a, b in measured)
    print_table(["Query", "probdb", "Peer", "Its time", "Speed-up"], rows)


def uncertain_tpch(folder):
    chance = workloads.chance("t", 1)
    connection, db = connected(
        {path.stem: f"SELECT *, {chance} FROM '{path}' t" for path in folder.glob("*.parquet")}
    )
    for certain in ("nation", "region"):
        db.declare(certain, prob=None)
        db.execute(f"ALTER TABLE {certain} DROP p")
    return connection, db


def with_expectations(text):
    select = sqlglot.parse_one(text, "duckdb")
    for call in [call for item in select.expressions for call in item.find_all(exp.AggFunc)]:
        call.replace(exp.Anonymous(this="expected", expressions=[call.copy()]))
    return select.sql("duckdb")


def aggregates():
    from fast_poibin import PoiBin

    def coins(count):
        values = f"i % 100000 AS g, 1 + hash(i) % 50 AS v, {workloads.chance('i', 1)}"
        return connected({"t": f"SELECT {values} FROM range({count}) t(i)"})

    def rows():
        connection, db = coins(1_000_000)
        p = connection.execute("SELECT p FROM t").fetchnumpy()["p"]
        works = lambda: db.query("SELECT count(*) FROM t").rows, lambda: PoiBin(p).pmf
        count, chance = works[0]()[0]
        require(math.isclose(chance, works[1]()[count], rel_tol=1e-9), "The count")
        yield "`count(*)` of a million rows", "fast-poibin", *side_by_side(*works, 5)
        connection, db = coins(2_000_000)
        connection.execute("ALTER TABLE t ALTER v TYPE INTEGER")
        text = "SELECT g FROM t GROUP BY g HAVING sum(v) > 300"
        works = lambda: db.query(text).rows, lambda: connection.execute(text).fetchall()
        label = "`HAVING sum(v) > 300`, 2 million rows in 100,000 groups"
        yield label, "The plain query", *side_by_side(*works, 7)

    def expectations():
        workloads.generate_tpch()
        connection, db = uncertain_tpch(workloads.TPCH)
        texts = dict(workloads.tpch_queries())

        def row(number):
            select = sqlglot.parse_one(texts[number], "duckdb")
            select.set("expressions", [item for item in select.selects if not item.find(exp.Avg)])
            text = with_expectations(plain := select.sql("duckdb"))
            works = lambda: db.query(text).rows, lambda: connection.execute(plain).fetchall()
            return f"TPC-H {number} with `expected()`", "The plain query", *side_by_side(*works, 5)

        yield from map(row, (1, 3, 5, 6, 10))

    print_table(["Query", "Beside", "probdb", "Its time", "Ratio"], chain(rows(), expectations()))


def tpch():
    workloads.generate_tpch(folder := workloads.TPCH.with_name("tpch-small"), 0.01)
    connection, db = uncertain_tpch(folder)

    def row(number, text):
        mine, result = timed(db.query, with_expectations(text), margin=0.05, seed=1)
        (plain,) = medians(lambda: connection.execute(text).fetchall())
        way = {"lifted": "Exact, lifted", "dldd": "Exact, grounded"}.get(result.method, "Sampled")
        return number, way, duration(mine), duration(plain), f"{mine / plain:,.0f}×"

    queries = workloads.tpch_queries()
    print_table(["Query", "Way", "probdb", "DuckDB", "Ratio"], (row(*each) for each in queries))


def circuits():
    def ratios(case, compiles=True):
        db = connected(case.tables)[1]
        model = db.prepare(case.query)
        batch = model.p * np.random.default_rng(0).random((64, 1))
        counting, compiling, gradient, evaluating = medians(
            lambda: db.query(case.query).rows,
            lambda: compiles and db.compile(case.query).probability(),
            lambda: db.prepare(case.query).gradient(),
            lambda: model.evaluate(batch),
            rounds=3,
        )
        return counting, compiling / counting, gradient / counting, 64 * counting / evaluating

    def rows():
        found = {case.name: ratios(case) for case in workloads.HARD}
        for name, (counting, *rest) in found.items():
            yield name, duration(counting), *(f"{ratio:.1f}×" for ratio in rest)
        means = list(map(geometric_mean, zip(*found.values(), strict=True)))
        yield "Geometric mean", "", *(f"{ratio:.1f}×" for ratio in means[1:])
        counting, _, *rest = ratios(hops := workloads.JOINS[0], compiles=False)
        yield hops.name, duration(counting), "", *(f"{ratio:.1f}×" for ratio in rest)

    print_table(
        ["Query", "`query`", "`compile`", "`prepare` and a gradient", "Batch speed-up"], rows()
    )
