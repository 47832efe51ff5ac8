"""Builds sqlglot trees for tables, constants and conditions.

Nodes are made directly, since sqlglot's builder functions copy their arguments.
"""

import math
from collections.abc import Collection, Iterable, Mapping, Sequence
from datetime import date, datetime
from decimal import Decimal
from functools import lru_cache

from sqlglot import exp

from ..logic.formula import (
    NULL,
    And,
    Computed,
    Const,
    Equal,
    Formula,
    Less,
    Not,
    Or,
    Term,
    Test,
    Value,
    Var,
    Xor,
)
from ..logic.schema import ROW_ID, Column, Table, spelling_sql
from ..parse.sql.syntax import parse_fragment

Tree = exp.Expr
Scope = Mapping[Var, Tree]


def identifier(name: str) -> exp.Identifier:
    """A name from a user, always quoted."""
    return exp.Identifier(this=name, quoted=True)


def field(name: str, relation: str | None = None) -> Tree:
    """A column that probdb itself has named."""
    table = exp.Identifier(this=relation) if relation else None
    return exp.Column(this=exp.Identifier(this=name), table=table)


def named(tree: Tree, name: str) -> Tree:
    return exp.Alias(this=tree, alias=exp.Identifier(this=name))


def relation(source: str | exp.Query, alias: str | None = None) -> Tree:
    """A CTE that probdb has named, or a subquery, for a FROM clause."""
    table_alias = exp.TableAlias(this=exp.Identifier(this=alias)) if alias else None
    if isinstance(source, str):
        return exp.Table(this=exp.Identifier(this=source), alias=table_alias)
    return exp.Subquery(this=source, alias=table_alias)


def select_from(source: str | exp.Query, expressions: Iterable[Tree]) -> exp.Select:
    origin = relation(source, None if isinstance(source, str) else "part")
    return exp.Select(expressions=list(expressions), from_=exp.From(this=origin))


def ascending(names: Iterable[str]) -> exp.Order:
    """With NULL last, as it is for `Less`."""
    ordered = (exp.Ordered(this=field(name), desc=False, nulls_first=False) for name in names)
    return exp.Order(expressions=list(ordered))


def rank_from_zero(names: Iterable[str]) -> Tree:
    """Each row's place, in ascending order of these fields."""
    number = exp.Window(this=exp.RowNumber(), order=ascending(names), over="OVER")
    return exp.Sub(this=number, expression=literal(1))


def count_of(source: str | exp.Query) -> exp.Select:
    return select_from(source, [exp.Count(this=exp.Star())])


def call(function: str, *arguments: Tree) -> Tree:
    """A function under DuckDB's name for it, which sqlglot leaves as it is."""
    return exp.Anonymous(this=function, expressions=list(arguments))


def cast(tree: Tree, type_name: str) -> Tree:
    return exp.Cast(this=tree, to=_data_type(type_name).copy())


@lru_cache(maxsize=256)
def _data_type(name: str) -> exp.DataType:
    return exp.DataType.build(name, dialect="duckdb", udt=True)


def literal(value: Value) -> Tree:
    match value:
        case None:
            return exp.Null()
        case bool():
            return exp.Boolean(this=value)
        case str():
            return exp.Literal.string(value)
        case datetime():
            return cast(exp.Literal.string(value.isoformat(" ")), "TIMESTAMP")
        case date():
            return cast(exp.Literal.string(value.isoformat()), "DATE")
        case float() if not math.isfinite(value):
            return cast(exp.Literal.string(repr(value)), "DOUBLE")
    text = format(value, "f") if isinstance(value, Decimal) else repr(value)
    # Without an exponent, SQL would read a float as a DECIMAL.
    text += "e0" if isinstance(value, float) and "e" not in text else ""
    number = exp.Literal(this=text, is_string=False)
    return exp.Paren(this=number) if text.startswith("-") else number


def all_of(parts: Iterable[Tree]) -> Tree:
    return _connect(exp.And, list(parts), empty=True)


def any_of(parts: Iterable[Tree]) -> Tree:
    return _connect(exp.Or, list(parts), empty=False)


def _connect(kind: type[exp.And | exp.Or], parts: list[Tree], empty: bool) -> Tree:
    if len(parts) < 2:
        return parts[0] if parts else exp.Boolean(this=empty)
    # Balanced, since both sqlglot and the engines recurse on nesting.
    halves = (parts[: len(parts) // 2], parts[len(parts) // 2 :])
    left, right = (_connect(kind, half, empty) for half in halves)
    left, right = (
        exp.Paren(this=side) if isinstance(side, exp.Or) and kind is exp.And else side
        for side in (left, right)
    )
    return kind(this=left, expression=right)


def union_all(selects: Sequence[exp.Query]) -> exp.Query:
    result = selects[0]
    for other in selects[1:]:
        result = exp.Union(this=result, expression=other, distinct=False)
    return result


def same(left: Tree, right: Tree, nullable: bool) -> Tree:
    """Identity of two values. Plain `=` is faster, and enough unless both may be NULL."""
    return (exp.NullSafeEQ if nullable else exp.EQ)(this=left, expression=right)


@lru_cache(maxsize=1024)
def _parsed(sql: str) -> Tree:
    return parse_fragment(sql)


def scan(table: Table, alias: str, with_row_id: bool = False) -> Tree:
    """The table for a FROM clause. `with_row_id` lets `column` read ROW_ID from it."""
    source: Tree = _parsed(f"SELECT 1 FROM {table.source}").args["from_"].this.copy()
    if with_row_id and not table.has_rowid:
        # Rows that tie in this order are equal, so every scan numbers the rows alike.
        order = [exp.Ordered(this=exp.Column(this=identifier(c.name))) for c in table.columns]
        number = exp.Window(this=exp.RowNumber(), order=exp.Order(expressions=order), over="OVER")
        numbered = [exp.Star(), exp.Alias(this=number, alias=identifier(ROW_ID.name))]
        return relation(exp.Select(expressions=numbered, from_=exp.From(this=source)), alias)
    source.set("alias", exp.TableAlias(this=exp.Identifier(this=alias)))
    return source


def column(table: Table, wanted: Column, alias: str) -> Tree:
    if spelled := wanted.spells:
        return instantiated(spelling_sql("$1", spelled.type), [column(table, spelled, alias)])
    name = "rowid" if wanted == ROW_ID and table.has_rowid else wanted.name
    tree = exp.Column(this=identifier(name), table=exp.Identifier(this=alias))
    # An ENUM has its own order, and a variable must have one order wherever it occurs.
    return cast(tree, "VARCHAR") if wanted.type.startswith("ENUM") else tree


def probability(table: Table, alias: str, present: bool = True) -> Tree:
    """The chance, as a DOUBLE, that a row is present or, if not `present`, absent."""
    assert table.probability is not None
    tree = column(table, table.probability, alias)
    if table.probability.type == "FLOAT":
        # By way of text, so that a stored 0.1 counts as 0.1 and not as 0.10000000149.
        tree = cast(cast(tree, "VARCHAR"), "DOUBLE")
    if not present:
        # A DECIMAL is subtracted before it is rounded to binary.
        tree = exp.Paren(this=exp.Sub(this=literal(1), expression=tree))
    return tree if table.probability.type in ("DOUBLE", "FLOAT") else cast(tree, "DOUBLE")


def term(value: Term, scope: Scope) -> Tree:
    return literal(value.value) if isinstance(value, Const) else scope[value].copy()


def expression(sql: str, arguments: Sequence[Term], scope: Scope) -> Tree:
    """The expression of a `Test` or a `Computed`, marked as written by the user."""
    tree = instantiated(sql, [term(argument, scope) for argument in arguments])
    tree.meta["written"] = sql
    return tree


def instantiated(sql: str, arguments: Sequence[Tree]) -> Tree:
    """An expression with the arguments in place of `$1`, `$2` and so on."""
    tree = exp.Paren(this=_parsed(sql).copy())
    for placeholder in list(tree.find_all(exp.Placeholder)):
        argument = arguments[int(placeholder.name) - 1].copy()
        argument.meta["argument"] = int(placeholder.name)
        placeholder.replace(argument)
    return tree


def written_text(tree: Tree) -> str | None:
    """The SQL, with placeholders, from which `expression` made this tree, if it did."""
    return tree.meta.get("written") if isinstance(tree, exp.Paren) else None


def arguments_of(written: Tree) -> list[Tree]:
    """What fills the placeholders of an `expression`; NULL for a number that it skips."""
    parts = written.this.bfs(prune=lambda part: "argument" in part.meta)
    found = {part.meta["argument"]: part for part in parts if "argument" in part.meta}
    return [found.get(n + 1, exp.Null()) for n in range(max(found, default=0))]


def known_not_null(conjuncts: Iterable[Formula]) -> set[Term]:
    """The terms that these conjuncts say are not NULL."""
    return {
        term
        for part in conjuncts
        if isinstance(part, Not) and isinstance(part.part, Equal) and NULL in part.part.terms
        for term in part.part.terms
        if term != NULL
    }


def condition(formula: Formula, scope: Scope, present: Collection[Term] = ()) -> Tree:
    """SQL that is TRUE exactly where a formula without atoms or quantifiers holds.

    It may be NULL where the formula fails. The terms in `present` are known not to be NULL.
    """
    return _holds(formula, True, scope, present)


def _holds(formula: Formula, truth: bool, scope: Scope, present: Collection[Term]) -> Tree:
    match formula:
        case Not(part):
            return _holds(part, not truth, scope, present)
        case And(parts) if truth:
            present = {*present, *known_not_null(parts)}
            return all_of(_holds(part, True, scope, present) for part in parts)
        case And(parts) | Or(parts):
            connect = all_of if isinstance(formula, Or) and not truth else any_of
            return connect(_holds(part, truth, scope, present) for part in parts)
        case Xor((first, second)):
            other = second if truth else Not(second)
            either = Or((And((first, Not(other))), And((Not(first), other))))
            return _holds(either, True, scope, present)
        case Equal(left, right) | Less(left, right):
            return _compare(formula, truth, scope, *(_nullable(t, present) for t in (left, right)))
        case Test(sql, terms):
            tree = expression(sql, terms, scope)
            return tree if truth else exp.NullSafeNEQ(this=tree, expression=literal(True))
        case Computed(result, sql, arguments):
            kind = exp.NullSafeEQ if truth else exp.NullSafeNEQ
            return kind(this=term(result, scope), expression=expression(sql, arguments, scope))
    raise AssertionError(f"not a condition: {formula}")


def _nullable(value: Term, present: Collection[Term]) -> bool:
    return value == NULL if isinstance(value, Const) else value not in present


def _compare(
    formula: Equal | Less, truth: bool, scope: Scope, left_null: bool, right_null: bool
) -> Tree:
    def null(side: Term, is_null: bool) -> Tree:
        test = exp.Is(this=term(side, scope), expression=exp.Null())
        return test if is_null else exp.Not(this=test)

    sides = {"this": term(formula.left, scope), "expression": term(formula.right, scope)}
    if isinstance(formula, Equal):
        if NULL in formula.terms:
            return null(formula.left if formula.right == NULL else formula.right, truth)
        if truth:
            return (exp.NullSafeEQ if left_null and right_null else exp.EQ)(**sides)
        return (exp.NullSafeNEQ if left_null or right_null else exp.NEQ)(**sides)
    if truth:
        before_null = all_of([null(formula.left, False), null(formula.right, True)])
        return any_of([exp.LT(**sides), *[before_null] * right_null])
    return any_of([exp.GTE(**sides), *[null(formula.left, True)] * left_null])
