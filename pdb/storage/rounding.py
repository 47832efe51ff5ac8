"""Refuses to join integers with doubles where that would round them.

One variable may stand for columns of both types, which keeps such joins safe. But past 2^53 two
integers equal one double, and the planner would take them for independent values.
"""

from collections.abc import Iterator, Mapping

from sqlglot import exp

from ..errors import DataError
from ..logic.conjunctive import linked
from ..logic.formula import Atom, Equal, Exists, Formula, Term, Var, children, free_variables
from ..logic.program import Comprehension, derived_tables
from ..logic.schema import Column, Table
from ..sql import trees
from .engine import Engine

_FIRST_AMBIGUOUS = 2**53

# Variables that hold one value, and the column that it comes from, if any.
_Link = tuple[list[object], tuple[Table, Column] | None]


def check_joined_integers(engine: Engine, formula: Formula) -> None:
    for group in linked(list(_program_links(formula)), lambda link: link[0]):
        places = dict.fromkeys(place for _, place in group if place)
        double = next((place for place in places if place[1].type == "DOUBLE"), None)
        for table, column in places:
            if double and column.type in ("BIGINT", "UBIGINT"):
                _check(engine, table, column, f"{double[0].name}.{double[1].name}")


def _program_links(formula: Formula) -> Iterator[_Link]:
    yield from _links(formula, {})
    for table in derived_tables(formula):
        definition = table.definition
        assert definition is not None
        for part in definition.formulas:
            scopes: dict[Term, object] = {variable: object() for variable in free_variables(part)}
            if isinstance(definition, Comprehension):
                scopes.update(
                    zip(definition.head, ((table, c) for c in table.columns), strict=False)
                )
            yield from _links(part, scopes)


def _links(formula: Formula, scopes: Mapping[Term, object]) -> Iterator[_Link]:
    if isinstance(formula, Atom):
        for column, term in zip(formula.columns, formula.terms, strict=True):
            if isinstance(term, Var):
                held, place = scopes.get(term, term), (formula.table, column)
                yield ([held, place], None) if formula.table.definition else ([held], place)
    elif isinstance(formula, Equal):
        yield [scopes.get(term, term) for term in formula.terms if isinstance(term, Var)], None
    elif isinstance(formula, Exists):
        scopes = {**scopes, **{variable: object() for variable in formula.variables}}
    for child in children(formula):
        yield from _links(child, scopes)


def _check(engine: Engine, table: Table, column: Column, double: str) -> None:
    value = trees.column(table, column, "t")
    large = [value >= trees.literal(_FIRST_AMBIGUOUS), value <= trees.literal(-_FIRST_AMBIGUOUS)]
    select = exp.select(value).from_(trees.scan(table, "t")).where(trees.any_of(large)).limit(1)
    for (found,) in engine.rows(engine.render(select)):
        raise DataError(
            f"{table.name}.{column.name} holds {found}, which would be rounded to meet the DOUBLE "
            f"column {double}. Store both in one type, or CAST one of them."
        )
