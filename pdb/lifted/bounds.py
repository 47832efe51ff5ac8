"""Bounds for the answers of an unsafe query, from two lifted statements and no lineage."""

from collections.abc import Sequence
from dataclasses import replace

from sqlglot import exp

from ..common.answers import Answers, Bounds, hashable
from ..common.columns import listed, to_columns
from ..logic.program import stored_atoms, with_tables
from ..logic.query import Query
from ..logic.schema import ROW_ID, Column, Table
from ..planner.dissociation import Copying, dissociate
from ..sql import trees
from ..sql.trees import Tree, select_from
from ..storage.checks import check_tables
from ..storage.engine import Engine
from .route import Planned, answer_by_plan

_ROUNDING = 1e-9


def dissociation_bounds(engine: Engine, query: Query) -> Answers | None:
    """None where no dissociation is cheap. A row's number is the harmonic mean of its bounds."""
    counts_rows = any(ROW_ID in atom.columns for atom in stored_atoms(query.body))
    if counts_rows or (found := dissociate(query)) is None:
        return None
    verdict, copyings = found
    check_tables(engine, [], verdict.keys)
    upper = answer_by_plan(engine, Planned(query, verdict))
    shared = {
        table: _shared_out(table, [copying for copying in copyings if copying.table == table])
        for table in {copying.table for copying in copyings}
    }
    weaker = replace(query, body=with_tables(query.body, shared))
    found = dissociate(weaker)
    assert found is not None, "the same query over other tables"
    lower = answer_by_plan(engine, Planned(weaker, found[0]))
    least = {hashable(answer): p for answer, p in lower.items()}
    upper = upper.take([i for i, p in enumerate(listed(upper.probabilities)) if p])
    lows = [least.get(hashable(answer), 0.0) * (1 - _ROUNDING) for answer, _ in upper.items()]
    highs = [min(1.0, p * (1 + _ROUNDING)) for p in listed(upper.probabilities)]
    means = [2 * low * (high / (low + high)) for low, high in zip(lows, highs, strict=True)]
    return Answers(upper.values, means, "approx", Bounds(lows, highs))


def within(bounded: Answers | None, epsilon: float) -> Answers | None:
    """The answers, if their bounds put each within this relative error."""
    bounds = bounded.bounds.pairs() if bounded and bounded.bounds else ()
    return bounded if all(high - low <= epsilon * (high + low) for low, high in bounds) else None


def narrowed(answers: Answers, bounded: Answers | None) -> Answers:
    """The answers, with those that are still open held to the other bounds too."""
    if bounded is None or bounded.bounds is None or answers.bounds is None:
        return answers
    keys = (hashable(answer) for answer, _ in bounded.items())
    others, held = dict(zip(keys, bounded.bounds.pairs(), strict=True)), []
    for (answer, p), own in zip(answers.items(), answers.bounds.pairs(), strict=True):
        low, high = (min(max(end, own[0]), own[1]) for end in others.get(hashable(answer), own))
        held.append((min(max(p, low), high), low, high))
    probabilities, lows, highs = to_columns(held, 3)
    return replace(answers, probabilities=probabilities, bounds=Bounds(lows, highs))


def _shared_out(table: Table, copyings: Sequence[Copying]) -> Table:
    """The table with 1 - (1 - p)^(1/d) for the probability of a row that has d copies."""
    assert table.probability is not None
    select = exp.Select(from_=exp.From(this=trees.scan(table, "t")))
    copies: Tree = trees.literal(1.0)
    for number, copying in enumerate(copyings):
        alias = f"c{number}"
        on = trees.all_of(
            trees.same(trees.column(table, own, "t"), trees.field(f"k{i}", alias), own.nullable)
            for i, (own, _) in enumerate(copying.joins)
        )
        select.append("joins", exp.Join(this=trees.relation(_counts(copying), alias), on=on))
        copies = copies * trees.field("copies", alias)
    p = trees.probability(table, "t")
    half_log = trees.call("atanh", p / (trees.literal(2.0) - p))
    tanh = trees.call("tanh", half_log / copies)
    values: dict[Column, Tree] = {
        column: exp.column(trees.identifier(column.name), "t") for column in table.value_columns
    }
    chance = replace(table.probability, type="DOUBLE")
    values[chance] = trees.literal(2.0) * tanh / (trees.literal(1.0) + tanh)
    named = [exp.Alias(this=v, alias=trees.identifier(c.name)) for c, v in values.items()]
    select.set("expressions", named)
    source = f"({select.sql('duckdb')})"
    return replace(table, source=source, columns=tuple(values), probability=chance, has_rowid=False)


def _counts(copying: Copying) -> exp.Select:
    """For each value of the joined columns, how many values the copying column has."""
    names = [f"k{i}" for i in range(len(copying.joins) + 1)]
    columns: list[Column] = [*(other for _, other in copying.joins), copying.column]
    values = (trees.column(copying.other, column, "t") for column in columns)
    pairs = exp.Select(
        expressions=list(map(trees.named, values, names)),
        from_=exp.From(this=trees.scan(copying.other, "t")),
        distinct=exp.Distinct(),
    )
    copies = trees.named(exp.Count(this=exp.Star()), "copies")
    select = select_from(pairs, [*map(trees.field, names[:-1]), copies])
    return select.group_by(*map(trees.field, names[:-1]), copy=False)
