"""Ways to answer a workload. Each prepares, then returns the work to be timed, which gives rows."""

import probdb


def ours(workload, threads=None, **options):
    connection = workload.connect()
    if threads:
        connection.execute(f"SET threads = {threads}")
    return lambda: probdb.connect(connection).query(workload.query, **options).rows


def gradient(workload):
    db = probdb.connect(workload.connect())
    return lambda: db.influence(workload.query)


def sql(workload):
    connection = workload.connect()
    return lambda: connection.execute(workload.sql).fetchall()


def ganak(workload):
    from pyganak import WeightedCounter

    weights, clauses = _no_term_holds(workload)

    def count():
        counter = WeightedCounter()
        counter.new_vars(len(weights) // 2)
        counter.add_clauses(clauses)
        for literal, weight in weights.items():
            counter.set_lit_weight(literal, weight)
        return [(1 - counter.count(),)]

    return count


def d4(workload):
    from py_d4 import Solver, WeightType

    weights, clauses = _no_term_holds(workload)

    def count():
        solver = Solver(clauses, len(weights) // 2)
        solver.setWeights({key: f"{w:.18f}" for key, w in weights.items()}, WeightType.FLOAT)
        return [(1 - float(solver.count().getResult()),)]

    return count


def problog(workload):
    from problog import get_evaluatable
    from problog.program import PrologString

    def atom(table, terms):
        return f"{table.lower()}({', '.join(str(term).upper() for term in terms)})"

    connection, lines = workload.connect(), ["query(q)."]
    for table in workload.tables:
        rows = connection.execute(f"FROM {table}").fetchall()
        lines += [f"{p:.18f}::{atom(table, values)}." for *values, p in rows]
    lines += [f"q :- {', '.join(atom(*each) for each in join)}." for join in workload.joins]

    def infer():
        program = get_evaluatable().create_from(PrologString("\n".join(lines)))
        return [tuple(program.evaluate().values())]

    return infer


def _no_term_holds(workload):
    """The negated lineage as a weighted CNF. Counters get it for free, untimed."""
    connection, weights, clauses = workload.connect(), {}, []
    for table in workload.tables:
        numbered = f"SELECT rowid + {len(weights) // 2 + 1} AS id, p, * EXCLUDE (p) FROM {table}"
        connection.execute(f"CREATE VIEW numbered_{table} AS {numbered}")
        for number, p in connection.execute(f"SELECT id, p FROM numbered_{table}").fetchall():
            weights |= {number: p, -number: 1 - p}
    for join in workload.joins:
        renamed = (
            f"numbered_{table} AS t{n}(id{n}, p{n}, {', '.join(terms)})"
            for n, (table, terms) in enumerate(join)
        )
        select = f"SELECT -COLUMNS('id.*') FROM {' NATURAL JOIN '.join(renamed)} ORDER BY ALL"
        clauses += map(list, connection.execute(select).fetchall())
    return weights, clauses
