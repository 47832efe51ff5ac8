"""Reads a query in either language."""

import re
from collections.abc import Mapping, Sequence
from functools import partial

from ..errors import QueryError
from ..logic.schema import Schema
from .cache import remembered
from .faults import Fault
from .limits import check_length, measure, too_deep
from .literals import Parameters, check_text
from .statement import Statement

_OPENING = re.compile(r"(?:[\s(]|%[^\n]*)*+(--|/\*|\w*)\s*(.?\w*)", re.DOTALL)
_SQL_OPENERS = re.compile(
    r"--|/\*|select|with|from|values|table|(un)?pivot|describe|show|summarize|explain|create"
    r"|insert|update|delete|merge|drop|alter|truncate|copy|set|pragma|call|attach|begin",
    re.IGNORECASE,
)
# What can follow the first name of a first-order query.
_AFTER_NAME = re.compile(r"[(:,&|=<>!%∧∨→↔-]\w*|and|or|xor|\.?", re.IGNORECASE)


def read(text: str, params: Parameters, schema: Schema, may_sample: bool = False) -> Statement:
    """The statement that SQL or first-order text makes about the tables of `schema`.

    Only if the caller `may_sample` does it offer to run SQL world by world.
    """
    _check_arguments(text, params)
    if params:
        return _read(text, params, may_sample, schema)
    return remembered((text, may_sample), schema, partial(_read, text, None, may_sample))


def _read(text: str, params: Parameters, may_sample: bool, schema: Schema) -> Statement:
    try:
        # Each front end is imported only if it is needed, to keep start-up short.
        if _is_sql(text, schema):
            from .sql.results import read_sql

            statement = read_sql(text, params, schema, may_sample)
        else:
            from .first_order.rules import read_first_order

            statement = read_first_order(text, params, schema)
    except Fault as fault:
        if fault.offset is None:
            raise QueryError(str(fault)) from None
        raise QueryError._at(str(fault), text, fault.offset) from None
    except RecursionError:
        raise too_deep() from None
    for query in statement.queries:
        measure(query.body)
    return statement


def _check_arguments(text: object, params: object) -> None:
    if not isinstance(text, str):
        raise QueryError(f"A query must be a string, not {type(text).__name__}.")
    if isinstance(params, str | bytes) or not isinstance(params, Mapping | Sequence | None):
        raise QueryError(f"params must be a dict or a list, not {type(params).__name__}.")
    if not text.strip():
        raise QueryError("The query is empty.")
    check_length(text)
    check_text(text)


def _is_sql(text: str, schema: Schema) -> bool:
    """SQL opens with one of its keywords, but a table or a rule may be called `values` too."""
    opening = _OPENING.match(text)
    assert opening is not None
    word, following = opening.groups()
    if not _SQL_OPENERS.fullmatch(word):
        return False
    if not word.isalpha() or not _AFTER_NAME.fullmatch(following):
        return True
    if word.lower() not in ("select", "from", "values", "pivot", "unpivot"):
        return False
    from .first_order.syntax import parse

    try:
        clauses = parse(text)
    except Fault:
        return True
    return clauses[0].data == "atom" and schema.find([word]) is None
