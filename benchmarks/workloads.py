"""The tables and queries that are measured. All are generated, so nothing is downloaded."""

import json
import re
import subprocess
import sys
from dataclasses import dataclass, field
from pathlib import Path

import duckdb

import probdb

TPCH = Path(__file__).resolve().parents[1] / "build" / "tpch"


@dataclass(frozen=True)
class Workload:
    name: str
    tables: dict  # the SELECT that fills each; the probability is `p`
    query: str
    sql: str = ""  # a plan written by hand or, for an unsafe query, the join alone
    keys: dict = field(default_factory=dict)

    def connect(self):
        connection = duckdb.connect()
        connection.execute("SET enable_progress_bar = false")
        for name, select in self.tables.items():
            connection.execute(f"CREATE TABLE {name} AS {select}")
            probdb.connect(connection).declare(name, prob="p", key=self.keys.get(name))
        return connection

    @property
    def joins(self):
        """Of a first-order union of joins: for each, its atoms as (table, variables)."""
        parts = (re.findall(r"(\w+)\((.*?)\)", part) for part in self.query.split("|"))
        return [[(table, terms.split(", ")) for table, terms in atoms] for atoms in parts]


def generate_tpch(folder=TPCH, scale=1):
    if not folder.exists():
        unfinished = folder.with_name("tpch-unfinished")
        generator = Path(sys.executable).with_name("tpchgen-cli")
        options = ["-s", str(scale), "--output-dir", unfinished]
        subprocess.run([generator, "parquet", *options], check=True)
        unfinished.rename(folder)


def tpch_queries():
    """The 22 texts. pip has DuckDB's extension only for an older DuckDB, which is kept apart."""
    folder = TPCH.with_name("tpch-extension")
    if not folder.exists():
        packages = ["duckdb==1.5.5", "duckdb-extension-tpch==1.5.5"]
        install = ["pip", "install", "--quiet", "--no-deps", "--target", folder]
        subprocess.run([sys.executable, "-m", *install, *packages], check=True)
    script = """if True:
        import duckdb, json, sys
        duckdb.load_extension(sys.argv[1])
        print(json.dumps(duckdb.sql("FROM tpch_queries()").fetchall()))"""
    command = [sys.executable, "-c", script, next(folder.rglob("tpch.duckdb_extension"))]
    return json.loads(subprocess.check_output(command, cwd=folder))


def chance(identity, most):
    """Evenly spread up to `most`, and the same on every run."""
    return f"(1 + hash(hash({identity})) % 1000) * {most / 1000:e} AS p"


def nodes(name, count, most):
    return {name: f"SELECT x::INT AS x, {chance(f'x, {name!r}', most)} FROM range({count}) t(x)"}


def edges(name, pairs, most):
    """`pairs` selects x and y. The rows are shuffled, as real ones would be."""
    columns = f"x::INT AS x, y::INT AS y, {chance(f'x, y, {name!r}', most)}"
    return {name: f"SELECT {columns} FROM ({pairs}) ORDER BY hash({name!r}, y, x)"}


def pairs(count, where="true"):
    return f"FROM range({count}) a(x), range({count}) b(y) WHERE {where}"


def neighbours(count, each, y):
    return f"SELECT DISTINCT x, {y} AS y FROM range({count}) a(x), range({each}) b(k)"


def two_sided(count, links, most):
    return nodes("R", count, most) | edges("S", links, most) | nodes("T", count, most)


def chain(length, count):
    tables = nodes("R", count, 1 / count) | nodes("T", count, 1 / count)
    for link in range(1, length + 1):
        tables |= edges(f"S{link}", pairs(count), 1 / count)
    return tables


H_0 = "R(x), S(x, y), T(y)"
TRIANGLE = "E(x, y), E(y, z), E(x, z)"
LINKS = ["R(x), S1(x, y)", "S1(x, y), S2(x, y)", "S2(x, y), S3(x, y)", "S3(x, y), T(y)"]
RULES = "".join(f"h{i} :- {link}. " for i, link in enumerate(LINKS))
Q_W = RULES + "Q :- (h0 | h2), (h0 | h3), (h1 | h3)."
Q_9 = RULES + "Q :- (h0 | h3), (h1 | h3), (h2 | h3), (h0 | h1 | h2)."


def chain_by_hand(formula):
    """`l.no1` is the chance that the first link from the left never holds, `r.no12` that
    neither of the first two from the right does, and so on."""

    def side(key, end, near, far):
        sums = f"""
            SELECT {key} AS k, product(1 - {near}) AS n1, product(1 - {near} * p2) AS n2,
                product((1 - {near}) * (1 - p2 * {far})) AS n13,
                product(1 - p2 * (1 - (1 - p1) * (1 - p3))) AS n23
            FROM cells GROUP BY {key}"""
        return f"""
            SELECT product(1 - e * (1 - n1)) AS no1, product(n2) AS no2,
                product(n2 - e * (n2 - n1)) AS no12, product(n23 - e * (n23 - n13)) AS no123
            FROM (SELECT *, coalesce(p, 0) AS e FROM ({sums}) LEFT JOIN {end} ON k = x)"""

    return f"""
        WITH cells AS (
            SELECT x, y, coalesce(S1.p, 0) AS p1, coalesce(S2.p, 0) AS p2, coalesce(S3.p, 0) AS p3
            FROM S1 FULL JOIN S2 USING (x, y) FULL JOIN S3 USING (x, y))
        SELECT {formula} FROM ({side("x", "R", "p1", "p3")}) l, ({side("y", "T", "p3", "p1")}) r"""


def q_w(count):
    formula = "1 - l.no1 * (r.no2 + r.no1 - r.no12) - r.no1 * (l.no2 - l.no12)"
    return Workload(f"Q_W, {3 * count**2:,} rows", chain(3, count), Q_W, chain_by_hand(formula))


def q_9(count):
    formula = "1 - r.no1 * (l.no1 + l.no2 - l.no12) - r.no12 * (1 - l.no1) - l.no123 + r.no123"
    return Workload(f"Q_9, {3 * count**2:,} rows", chain(3, count), Q_9, chain_by_hand(formula))


def band(count):
    links = neighbours(count, 4, "x + k")
    return Workload(f"h_0, band of {count:,}", two_sided(count, links, 3.5 / count**0.5), H_0)


def tpch(**identities):
    return {
        name: f"SELECT *, {chance(identity, 0.1)} FROM '{TPCH / name}.parquet'"
        for name, identity in identities.items()
    }


def any_of(rows, key, chances="p"):
    return f"(SELECT {key}, 1 - product(1 - {chances}) AS q FROM {rows} GROUP BY {key})"


def orders_with(line):
    lines = any_of(f"lineitem WHERE {line}", "l_orderkey")
    return f"orders JOIN {lines} ON l_orderkey = o_orderkey"


LINES = tpch(lineitem="l_orderkey, l_linenumber")
ORDERS = tpch(orders="o_orderkey")
SUPPLIERS = tpch(supplier="s_suppkey")
EARLY, LATE, BULK = "l_shipdate < '1996-06-01'", "l_receiptdate > l_commitdate", "l_quantity = 50"
EARLY_SUPPLIES = any_of(f"lineitem WHERE {EARLY}", "l_suppkey")
BULK_BUYERS = any_of(orders_with(BULK), "o_custkey", "p * q")

LIFTED = [
    q_w(1000),
    q_9(1000),
    Workload(
        "TPC-H: suppliers with early lines",
        SUPPLIERS | LINES,
        f"SELECT s_name FROM supplier JOIN lineitem ON l_suppkey = s_suppkey WHERE {EARLY}",
        "SELECT * FROM "
        + any_of(
            f"supplier JOIN {EARLY_SUPPLIES} ON l_suppkey = s_suppkey",
            "s_name",
            "p * q",
        ),
    ),
    Workload(
        "TPC-H: days with late lines",
        ORDERS | LINES,
        f"SELECT o_orderdate FROM orders JOIN lineitem ON l_orderkey = o_orderkey WHERE {LATE}",
        "SELECT * FROM " + any_of(orders_with(LATE), "o_orderdate", "p * q"),
    ),
    Workload(
        "TPC-H: nations with bulk orders, by key",
        tpch(customer="c_custkey") | ORDERS | LINES,
        "SELECT c_nationkey FROM customer JOIN orders ON o_custkey = c_custkey "
        f"JOIN lineitem ON l_orderkey = o_orderkey WHERE {BULK}",
        "SELECT * FROM "
        + any_of(f"customer JOIN {BULK_BUYERS} ON o_custkey = c_custkey", "c_nationkey", "p * q"),
        {"orders": "o_orderkey"},
    ),
]

GRID = pairs(144, "y - x = 12 OR (y - x = 1 AND y % 12 <> 0)")
HARD = [
    Workload("h_0, 16 × 16", two_sided(16, pairs(16), 0.25), H_0),
    Workload("h_1, n = 14", chain(1, 14), "R(x), S1(x, y) | S1(x, y), T(y)"),
    Workload("h_3, n = 12", chain(3, 12), " | ".join(LINKS)),
    Workload("Triangle, 9 nodes", edges("E", pairs(9, "x < y"), 0.4), TRIANGLE),
    Workload(
        "h_0, sparse, n = 60", two_sided(60, neighbours(60, 3, "hash(hash(x, k)) % 60"), 0.3), H_0
    ),
    Workload("Grid, 12 × 12", nodes("R", 144, 0.3) | edges("S", GRID, 0.3), "R(x), S(x, y), R(y)"),
    band(5000),
]

# 2,700 named nodes in small clusters, some of them dense, like a protein network.
NETWORK = {
    "E": f"""
        SELECT 'node ' || x AS x, 'node ' || y AS y, {chance("x, y", 1)}
        FROM ({neighbours(2700, 12, "x + 1 + hash(hash(x, k)) % if(k = 0, 2700, 25)")}
              WHERE k < 2 OR x // 25 % 10 = 0)"""
}


def dense_network(copies=1):
    """Clusters of 60 nodes with half of their pairs linked, and stray links between them."""
    near = "x // 60 = y // 60 AND hash(hash(x, y)) % 2 = 0"
    links = pairs(600, f"x < y AND ({near} OR hash(hash(y, x)) % 400 = 0)")
    shifted = "x + 600 * n AS x, y + 600 * n AS y"
    return {"E": f"SELECT {shifted}, {chance('x, y', 0.2)} FROM ({links}), range({copies}) t(n)"}


STOCK = "supplier JOIN partsupp ON ps_suppkey = s_suppkey JOIN part ON p_partkey = ps_partkey"


def plain(name, tables, columns, rows):
    select = f"SELECT DISTINCT {columns} FROM {rows}"
    return Workload(name, tables, select, select)


TWO_HOPS = "E a JOIN E b ON a.y = b.x"
JOINS = [
    plain("Network: two hops", NETWORK, "a.x, b.y", TWO_HOPS),
    plain("Network: three hops", NETWORK, "a.x, c.y", f"{TWO_HOPS} JOIN E c ON b.y = c.x"),
    plain("Network: triangles", NETWORK, "a.x", f"{TWO_HOPS} JOIN E c ON (c.x, c.y) = (a.x, b.y)"),
    plain(
        "TPC-H: nations with stock, 800,000 terms",
        SUPPLIERS | tpch(part="p_partkey", partsupp="ps_partkey, ps_suppkey"),
        "s_nationkey",
        STOCK,
    ),
]


def many_hard_answers(count, side, most):
    """Each answer is h_0 on a full table of its own. `most` may depend on the answer, g."""
    cells = f"range({count}) t(g), range({side}) a(x)"
    p = "(0.5 + hash(hash({})) % 1000 / 2000) * " + f"{most} AS p"
    tables = {name: f"SELECT g, x, {p.format(f'g, x, {name!r}')} FROM {cells}" for name in "RT"}
    tables["S"] = f"SELECT g, x, y, {p.format('g, x, y')} FROM {cells}, range({side}) b(y)"
    return Workload(f"{count} answers", tables, "Q(g) :- R(g, x), S(g, x, y), T(g, y).")


def uniform(workload, p):
    tables = {n: f"SELECT * REPLACE ({p:e} AS p) FROM ({s})" for n, s in workload.tables.items()}
    return Workload(workload.name, tables, workload.query)


SAMPLED = [
    uniform(
        Workload("Triangle, 40 nodes, p = 0.05", edges("E", pairs(40, "x < y"), 1), TRIANGLE), 0.05
    ),
    uniform(Workload("h_0, 200 × 200, p = 0.0002", two_sided(200, pairs(200), 1), H_0), 0.0002),
]
