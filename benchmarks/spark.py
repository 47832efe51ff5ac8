"""Prints the Spark table of docs/benchmarks.md, from two local cores."""

import os
import re
import sys
import tempfile
from statistics import median

import duckdb
import workloads
from measuring import Measure, check_agreement, duration, print_table, timed
from pyspark.sql import SparkSession
from sqlglot import exp, parse_one

import probdb

SETTINGS = {
    "spark.driver.host": "127.0.0.1",
    "spark.driver.memory": "8g",
    "spark.log.level": "OFF",
    "spark.sql.shuffle.partitions": "4",
    "spark.ui.enabled": "false",
    "spark.ui.showConsoleProgress": "false",
}


def without_product(sql):
    """Spark's SQL has no such aggregate."""
    tree = parse_one(sql, dialect="duckdb")
    for call in list(tree.find_all(exp.Func)):
        if call.sql("duckdb").lower().startswith("product("):
            call.replace(exp.Exp(this=exp.Sum(this=exp.Ln(this=next(call.iter_expressions())))))
    return tree.sql("spark")


def shuffles(spark, sql):
    frame = spark.sql(sql)
    frame.collect()
    plan = frame._jdf.queryExecution().executedPlan().toString().partition("== Initial")[0]
    return len(re.findall(r"- Exchange (?!range)", plan))  # `query` does not sort on Spark


def summary(runs):
    rows = runs[-1][1]
    total = sum(row[-1] for row in rows) if isinstance(rows[0][-1], float) else None
    return Measure(median(seconds for seconds, _ in runs), 0, len(rows), total)


def compare(spark, case, folder):
    db = probdb.connect(spark)
    for name, select in case.tables.items():
        duckdb.sql(f"COPY ({select}) TO '{folder}/{name}.parquet'")
        spark.read.parquet(f"{folder}/{name}.parquet").createOrReplaceTempView(name)
        db.declare(name, prob="p", key=case.keys.get(name))
    by_hand = without_product(case.sql)
    work = (lambda: db.query(case.query).rows, lambda: spark.sql(by_hand).collect())
    warm = [[timed(each) for each in work] for _ in range(4)][1:]
    mine, theirs = map(summary, zip(*warm, strict=True))
    check_agreement(case.name, [mine, theirs])
    plan = db.explain(case.query).sql
    times = duration(mine.seconds), duration(theirs.seconds)
    return (
        case.name,
        *times,
        f"{mine.seconds / theirs.seconds:.1f}×",
        shuffles(spark, plan) if plan else "",
    )


if __name__ == "__main__":
    os.environ["PYSPARK_PYTHON"] = sys.executable
    workloads.generate_tpch()
    session = SparkSession.builder.master("local[2]").config(map=SETTINGS).getOrCreate()
    with tempfile.TemporaryDirectory() as root:
        cases = [*workloads.LIFTED, *workloads.JOINS[2:]]
        rows = (compare(session, case, tempfile.mkdtemp(dir=root)) for case in cases)
        print_table(["Query", "probdb", "Hand-written SQL", "Ratio", "Shuffles"], rows)
