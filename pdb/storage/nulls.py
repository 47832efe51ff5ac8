"""Whether the columns that a query reads hold any NULL."""

from sqlglot import exp

from ..logic.query import Query
from ..logic.unions import layouts_of
from ..sql import trees
from .engine import Engine


def has_nulls(engine: Engine, query: Query) -> bool:
    for table, columns in layouts_of(query.body).items():
        values = (trees.column(table, column, "t") for column in columns if column.nullable)
        tests = trees.any_of(exp.Is(this=value, expression=exp.Null()) for value in values)
        select = exp.select("1").from_(trees.scan(table, "t")).where(tests).limit(1)
        if engine.rows(engine.render(select)):
            return True
    return False
