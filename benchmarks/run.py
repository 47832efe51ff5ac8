"""Prints the tables of docs/benchmarks.md: python benchmarks/run.py [SECTION]..."""

import argparse
import compileall
import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path
from statistics import geometric_mean, median

import contenders
import duckdb
import workloads
from contenders import ours
from features import aggregates, circuits, networks, reach, tpch
from measuring import check_agreement, duration, measure, print_table, side_by_side, timed

import probdb

PEER_SECONDS = 20


def beside_sql(cases, heading):
    def rows():
        ratios = []
        for case in cases:
            mine, theirs = measure(partial(ours, case), partial(contenders.sql, case))
            check_agreement(case.name, [mine, theirs])
            ratios.append(mine.seconds / theirs.seconds)
            yield case.name, f"{mine.answers:,}", mine, theirs, f"{ratios[-1]:.1f}×"
        yield "Geometric mean", "", "", "", f"{geometric_mean(ratios):.2f}×"

    workloads.generate_tpch()
    print_table(["Query", "Answers", "probdb", heading, "Ratio"], rows())


def lifted():
    beside_sql(workloads.LIFTED, "Hand-written SQL")


def joins():
    beside_sql(workloads.JOINS, "`SELECT DISTINCT`")


def ground():
    def rows():
        ratios = []
        for case in workloads.HARD:
            (mine,) = measure(partial(ours, case))
            peers = (partial(getattr(contenders, n), case) for n in ("ganak", "d4", "problog"))
            theirs = measure(*peers, rounds=1, limit=PEER_SECONDS)
            ganak, d4, problog = theirs
            check_agreement(case.name, [mine, ganak, problog])
            check_agreement(case.name, [mine, d4], 1e-5)  # d4 gives six digits
            ratios.append(min(peer.seconds for peer in theirs) / mine.seconds)
            yield case.name, mine, *theirs, f"{ratios[-1]:.0f}×"
        yield "Geometric mean", "", "", "", "", f"{geometric_mean(ratios):.0f}×"

    print_table(["Query", "probdb", "Ganak", "d4", "ProbLog", "Speed-up"], rows())


def scaling():
    def rows():
        for cases in (map(workloads.q_w, (1000, 3162)), map(workloads.band, (5000, 50_000))):
            few, many = cases
            small, large = measure(partial(ours, few), partial(ours, many), rounds=5)
            ratios = large.seconds / small.seconds, large.peak / small.peak
            yield few.name, small, large, *(f"{ratio:.1f}×" for ratio in ratios)

    print_table(["Query", "As named", "Ten times the rows", "Time", "Memory"], rows())


def sampling():
    def rows():
        for case in workloads.SAMPLED:
            (found,) = measure(partial(ours, case, epsilon=0.01, delta=0.01), rounds=5)
            yield case.name, found, f"{found.total:.4g}"

    print_table(["Query, at ε = δ = 0.01", "probdb", "Estimate"], rows())


def options():
    def row(label, case, base, other, agree=False):
        before, after = measure(partial(base, case), partial(other, case), rounds=5)
        if agree:
            check_agreement(label, [before, after])
        return label, before, after, f"{after.seconds / before.seconds:.2g}×"

    def rows():
        alike = workloads.many_hard_answers(200, 16, "0.25")
        threads = partial(ours, threads=1), partial(ours, threads=2)
        yield row("Two threads for one: 200 hard answers", alike, *threads, agree=True)
        yield row("The same, on three hops: easy answers", workloads.JOINS[1], *threads, agree=True)
        unlike = workloads.many_hard_answers(300, 18, "if(g % 20 = 0, 0.2, 0.02)")
        yield row(
            "`top=10` for all: 300 hard answers, 15 likely", unlike, ours, partial(ours, top=10)
        )
        million = workloads.q_w(578)
        yield row(
            "`influence` for `query`: Q_W, a million rows", million, ours, contenders.gradient
        )

    print_table(["Change", "Before", "After", "Time"], rows())


def planning():
    def rows():
        db = probdb.connect()
        arities = {"R": 1, "S1": 2, "S2": 2, "S3": 2, "T": 1} | {
            f"A{n}": 1 + n % 2 for n in range(40)
        }
        for name, arity in arities.items():
            db.execute(f"CREATE TABLE {name} ({'y INT, ' * (arity - 1)}x INT, p PROBABILITY)")
        db.explain("R(x)")
        atoms = [f"A{n}(x, y{n // 6})" if n % 2 else f"A{n}(x)" for n in range(40)]
        rules = "".join(f"Q :- {a}, {b}. " for a, b in zip(atoms[::2], atoms[1::2], strict=True))
        for name, text in [
            ("Q_W", workloads.Q_W),
            ("Q_9", workloads.Q_9),
            ("A hierarchical join of 30 atoms", ", ".join(atoms[:30])),
            ("A union of 20 rules", rules),
        ]:
            # Each run has variables of its own, since plans are kept.
            runs = [timed(db.explain, text.replace("(x", f"(x{n}")) for n in range(7)]
            assert all(explained.safe for _, explained in runs)
            yield name, duration(median(seconds for seconds, _ in runs))

    print_table(["Query", "`explain`: reading and planning"], rows())


def startup():
    compileall.compile_dir(Path(probdb.__file__).parent, quiet=1)  # as an install does

    def rows(folder):
        (folder / "r.csv").write_text("a,p\n1,0.5\n2,0.25\n")
        run = partial(subprocess.run, cwd=folder, capture_output=True, check=True)
        duck = partial(run, [sys.executable, "-c", "import duckdb"])
        for query in ("SELECT a FROM r", "Q(x) :- r(x)."):
            command = [Path(sys.executable).with_name("probdb"), "-l", "r=r.csv", "-c", query]
            yield (
                f"`probdb -l r=r.csv -c '{query}'`",
                *side_by_side(partial(run, command), duck, 11),
            )

    with tempfile.TemporaryDirectory() as folder:
        print_table(["Whole process", "probdb", "`import duckdb`", "Ratio"], rows(Path(folder)))


def loading():
    numbers = f"i AS a, i % 977 AS b, {workloads.chance('i', 1)}"
    rest = f"DATE '2020-01-01' + (i % 999)::INT AS d, {numbers}"
    mixed, foreign = (f"'{word} ' || i % 9973 AS c, {rest}" for word in ("name", "Zoë 名前"))

    def compared(source, table):
        theirs = duckdb.connect()
        if not isinstance(source, Path):
            theirs.register("frame", source)
        mine = partial(probdb.connect().load, "t", source, replace=True)
        create = f"CREATE OR REPLACE TABLE t AS FROM {table}"
        return side_by_side(mine, partial(theirs.execute, create), 9, digits=2)

    def rows(folder):
        for label, name, columns, options in [
            ("CSV, 3 numeric columns", "numbers.csv", numbers, ""),
            ("CSV, 5 columns with text and dates", "mixed.csv", mixed, ""),
            ("CSV, the same with text beyond ASCII", "foreign.csv", foreign, ""),
            ("CSV, gzipped", "mixed.csv.gz", mixed, ""),
            ("JSON Lines", "mixed.jsonl", mixed, ""),
            ("JSON, one array", "mixed.json", mixed, "(ARRAY)"),
            ("Parquet", "mixed.parquet", mixed, ""),
        ]:
            path = folder / name
            duckdb.sql(f"COPY (SELECT {columns} FROM range(2_000_000) t(i)) TO '{path}' {options}")
            yield label, *compared(path, f"'{path}'")
        relation = duckdb.sql(f"FROM '{path}'")
        yield "Arrow", *compared(relation.to_arrow_table(), "frame")
        yield "pandas", *compared(relation.df(), "frame")

    with tempfile.TemporaryDirectory() as folder:
        print_table(["Two million rows", "`load`", "DuckDB alone", "Ratio"], rows(Path(folder)))


def frames():
    def row(label, value):
        table = f"SELECT {value} AS a, {workloads.chance('i', 1)} FROM range(1000000) t(i)"
        connection = workloads.Workload(label, {"t": table}, "").connect()
        result = probdb.connect(connection).query("SELECT a FROM t")
        pandas = side_by_side(result.df, lambda: connection.execute("FROM t").df(), 5)
        arrow = side_by_side(result.arrow, lambda: connection.sql("FROM t").to_arrow_table(), 5)
        return label, *pandas[:2], *arrow[:2]

    columns = {
        "Integers": "i",
        "Text": "'name ' || i",
        "Dates": "DATE '2000-01-01' + i::INT",
        "Decimals": "(i / 100)::DECIMAL(12, 2)",
    }
    header = ["A million answers", "`df`", "DuckDB's", "`arrow`", "DuckDB's"]
    print_table(header, (row(*column) for column in columns.items()))


_QUERIES = (lifted, ground, joins, networks, reach, aggregates, tpch, circuits)
_THE_REST = (scaling, sampling, options, planning, startup, loading, frames)
SECTIONS = {section.__name__: section for section in (*_QUERIES, *_THE_REST)}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sections", nargs="*", metavar="SECTION", help=", ".join(SECTIONS))
    chosen = parser.parse_args().sections or SECTIONS
    for unknown in set(chosen) - set(SECTIONS):
        parser.error(f"there is no section {unknown}")
    for name in chosen:
        if len(chosen) == 1:
            SECTIONS[name]()
        # A process inherits its parent's peak of memory, so each section starts from a small one.
        elif status := subprocess.run([sys.executable, __file__, name], check=False).returncode:
            sys.exit(status)
