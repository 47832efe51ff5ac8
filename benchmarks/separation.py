"""Draws the separation of lifted from grounded inference: python benchmarks/separation.py

Q_W has a polynomial plan, yet every circuit for its lineage is exponential. The tables are full:
n rows in R and T, and n * n in each S.
"""

import argparse
import math
from pathlib import Path

from matplotlib import rc_context
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator
from measuring import timed
from workloads import Q_W

import probdb

H_1 = "R(x), S1(x, y) | S1(x, y), T(y)"

LIFTED_SIZES = (2, 3, 4, 6, 8, 12, 16, 24, 32, 64, 128, 256, 512, 1024)
# A grounded series ends with the first n that takes this long.
ENOUGH_SECONDS = 2.5
MEMORY_LIMIT = "2GB"
COLOURS = {"lifted": "#0072b2", "count": "#009e73", "dldd": "#e69f00", "fbdd": "#d55e00"}


def fill(db, n):
    """Probabilities differ from row to row, and shrink with n so that answers stay below 1."""
    for name in ("R", "S1", "S2", "S3", "T"):
        columns = ["x", "y"] if name.startswith("S") else ["x"]
        ranges = ", ".join(f"range({n}) t{column}({column})" for column in columns)
        noise = f"hash('{name}', {', '.join(columns)}) % 100"
        db.execute(
            f"CREATE OR REPLACE TABLE {name} AS SELECT *, (50 + {noise}) / {100 * n} AS p"
            f" FROM {ranges}"
        )
        db.declare(name, prob="p")


def lifted(db):
    seconds = {}
    for n in LIFTED_SIZES:
        fill(db, n)
        seconds[n] = min(timed(db.query, Q_W, method="lifted")[0] for _ in range(2))
        print(f"Q_W lifted  n={n:<5}{seconds[n]:7.3f} s", flush=True)
    return seconds


def grounded(db, name, text, kind):
    """Seconds and nodes by n. `kind` is a kind of circuit, or "count" for the number alone."""
    seconds, nodes = {}, {}
    for n in range(2, 65):
        fill(db, n)
        try:
            if kind == "count":
                seconds[n], result = timed(db.query, text, method="dldd")
                found = result.probability
            else:
                seconds[n], circuit = timed(db.compile, text, kind=kind)
                nodes[n] = circuit.size
                found = circuit.probability() if circuit.size < 100_000 else None
        except probdb.LimitError as error:
            print(f"{name} {kind:<8}n={n:<5}{error}")
            break
        if found is not None and text == Q_W:
            assert math.isclose(found, db.query(text, method="lifted").probability, rel_tol=1e-9)
        size = f"{nodes[n]:12,} nodes" if nodes else ""
        print(f"{name} {kind:<8}n={n:<5}{seconds[n]:7.3f} s{size}", flush=True)
        if seconds[n] > ENOUGH_SECONDS:
            break
    return seconds, nodes


def plot(axes, series, label, colour, style="o-"):
    axes.plot(list(series), list(series.values()), style, label=label, color=colour, markersize=3)


def draw(plan, q_w, h_1):
    figure = Figure(figsize=(12, 4.2), layout="constrained")
    time, size, bound = figure.subplots(1, 3)

    plot(time, plan, "lifted", COLOURS["lifted"])
    for kind, (seconds, nodes) in q_w.items():
        label = "grounded, no circuit" if kind == "count" else kind.upper()
        plot(time, seconds, label, COLOURS[kind])
        if nodes:
            plot(size, nodes, label, COLOURS[kind])
    time.set_xscale("log", base=2)
    time.xaxis.set_major_formatter("{x:g}")
    time.set(title="Q_W: time", ylabel="seconds")

    rows = {n: 3 * n * n + 2 * n for n in q_w["dldd"][1]}
    plot(size, rows, "rows in the tables", COLOURS["lifted"], "--")
    size.set(title="Q_W: circuit size", ylabel="nodes")

    plot(bound, h_1, "compiled FBDD", COLOURS["fbdd"])
    plot(bound, {n: 2 ** (n - 1) / n for n in h_1}, "lower bound 2^(n−1)/n", "black", "--")
    bound.set(title="h_1: FBDD size", ylabel="nodes")

    for axes in (size, bound):
        axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    for axes in figure.axes:
        axes.set(xlabel="domain size n", yscale="log")
        axes.spines[["top", "right"]].set_visible(False)
        axes.grid(alpha=0.25)
        axes.legend(loc="upper center", bbox_to_anchor=(0.5, -0.2), ncols=2, frameon=False)
    return figure


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    default = Path(__file__).resolve().parent.parent / "docs" / "separation.svg"
    parser.add_argument("output", nargs="?", type=Path, default=default, help=".svg or .png")
    output = parser.parse_args().output
    with probdb.connect() as db:
        db.execute(f"SET memory_limit = '{MEMORY_LIMIT}'")
        plan = lifted(db)
        db.compile("R(0)")  # imports the kernel, which no measurement should pay for
        q_w = {kind: grounded(db, "Q_W", Q_W, kind) for kind in ("count", "dldd", "fbdd")}
        _, h_1 = grounded(db, "h_1", H_1, "fbdd")
    with rc_context({"svg.fonttype": "none", "svg.hashsalt": "probdb"}):
        draw(plan, q_w, h_1).savefig(output, metadata={"Date": None})
    print(f"wrote {output}")


if __name__ == "__main__":
    main()
