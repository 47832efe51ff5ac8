"""Restricts a query to one of its answers."""

import numbers
from collections.abc import Mapping, Sequence
from datetime import date, datetime, time, timedelta
from decimal import Decimal
from typing import Any
from uuid import UUID

from sqlglot import exp

from ..common.columns import Row
from ..errors import Error, QueryError
from ..logic.formula import Formula, Test, Var, conjunction
from ..logic.query import Query
from ..sql import trees
from ..sql.trees import Tree
from ..storage.engine import Engine

_Type = exp.DataType
# Text is read as a value of any type that Python has no literal for.
_CLASSES: list[tuple[set[Any], tuple[type, ...]]] = [
    ({_Type.Type.BOOLEAN}, (bool,)),
    (_Type.NUMERIC_TYPES - {_Type.Type.BIT}, (int, float, Decimal)),
    (_Type.TEXT_TYPES | {_Type.Type.ENUM}, (str,)),
    (_Type.TEMPORAL_TYPES, (date, time, str)),
    ({_Type.Type.ARRAY, _Type.Type.LIST}, (list, tuple)),
]


def restricted_to(engine: Engine, query: Query, answer: Row) -> Query:
    """The query whose only possible answer is `answer`."""
    if not isinstance(answer, Sequence) or isinstance(answer, str | bytes):
        raise QueryError(f"answer must be a tuple with one value per column, not {answer!r}.")
    if len(answer) != len(query.head):
        raise QueryError(
            f"answer {tuple(answer)!r} has {len(answer)} value(s), "
            f"but the query's answers have {len(query.head)}, the probability aside."
        )
    places = zip(query.head, query.types, answer, strict=True)
    tests = [_has_value(engine, *place) for place in places]
    return Query(query.head, query.types, conjunction([query.body, *tests]))


def _has_value(engine: Engine, variable: Var, type_name: str, value: Any) -> Formula:
    value = _plain(value)
    column = trees.cast(exp.Placeholder(this="1"), type_name)
    kind = column.args["to"].this
    misfit = QueryError(f"answer holds {value!r} where the query returns {type_name}.")
    classes = next((classes for kinds, classes in _CLASSES if kind in kinds), (object,))
    if value is not None and not isinstance(value, classes):
        raise misfit
    constant = _literal(value)
    # Casting would round 1.5 to an INTEGER, or noon to a DATE, and so name another answer.
    if not isinstance(value, int | float | Decimal | datetime) or kind == _Type.Type.FLOAT:
        constant = trees.cast(constant, type_name)
    probe = trees.same(trees.cast(exp.Null(), type_name), constant.copy(), nullable=True)
    try:
        engine.rows(engine.render(exp.Select(expressions=[probe, constant.copy()])))
    except Error:
        raise misfit from None
    return Test(trees.same(column, constant, nullable=True).sql("duckdb"), (variable,))


def _plain(value: Any) -> Any:
    """A NumPy number, as from a data frame of answers, as a Python one."""
    return value.item() if isinstance(value, numbers.Number) and hasattr(value, "item") else value


def _literal(value: Any) -> Tree:
    match value:
        case list() | tuple():
            return exp.Array(expressions=[_literal(item) for item in value])
        case Mapping():
            fields = ((trees.identifier(str(name)), _literal(v)) for name, v in value.items())
            return exp.Struct(expressions=[exp.PropertyEQ(this=k, expression=v) for k, v in fields])
        case bytes():
            return trees.literal("".join(f"\\x{byte:02X}" for byte in value))
        case timedelta():
            rest = value.seconds * 10**6 + value.microseconds
            return trees.literal(f"{value.days} days {rest} microseconds")
        case datetime() if value.tzinfo is not None:
            return trees.cast(trees.literal(value.isoformat(" ")), "TIMESTAMPTZ")
        case time() | UUID():
            return trees.literal(str(value))
        case None | int() | float() | Decimal() | str() | date():
            return trees.literal(value)
    raise QueryError(f"answer holds {value!r}, which is not a value that SQL can return.")
