"""Everything that ends in a semicolon: queries, EXPLAIN, DDL and DML."""

import json
from itertools import pairwise
from typing import TYPE_CHECKING

from ..errors import QueryError
from ..result import Result, distinct_names
from . import terminal
from .scanning import PREFIX, language_of, scan, split_given
from .words import unquote

if TYPE_CHECKING:
    from ..explain.explanation import Explanation
    from .session import Session


def run_statement(session: "Session", text: str) -> None:
    prefix = PREFIX.match(text)
    query = text[prefix.end() :] if prefix else text
    if prefix and prefix["explain"]:
        _show_explanation(session, explanation(session, query, analyze=bool(prefix["analyze"])))
    elif prefix and _asks_for_probabilities(query):
        _store_answers(session, unquote(prefix["table"]), query, bool(prefix["replace"]))
    elif language_of(text) == "statement":
        _execute(session, text)
    else:
        session.printer.result(_answers(session, text))


def explanation(session: "Session", text: str, analyze: bool) -> "Explanation":
    query = without_evidence(text, "EXPLAIN")
    with session.working("explaining") as database:
        return database.explain(
            query, method=session.options.get("method", "auto"), analyze=analyze
        )


def without_evidence(text: str, asker: str) -> str:
    if split_given(text)[1] is not None:
        raise QueryError(f"{asker} does not take GIVEN.")
    return text


def _answers(session: "Session", text: str) -> Result:
    query, given = split_given(text)
    with session.working("answering") as database:
        return database.query(query, given=given, **session.options)


def _show_explanation(session: "Session", explained: "Explanation") -> None:
    if session.printer.format == "json":
        terminal.write([json.dumps(explained.to_dict(), indent=2)])
    else:
        terminal.write_text(str(explained))


def _execute(session: "Session", sql: str) -> None:
    with session.working("running") as database:
        columns, rows = database._execute(sql, None)
    if columns:
        session.printer.plain(columns, rows)


def _asks_for_probabilities(query: str) -> bool:
    words = [token.text.lower() for token in scan(query)]
    calls = {name for name, following in pairwise(words) if following == "("}
    return language_of(query) == "first-order" or bool(calls & {"conf", "expected"})


def _store_answers(session: "Session", name: str, query: str, replace: bool) -> None:
    result = _answers(session, query)
    columns = distinct_names(result.columns)
    with session.working("storing") as database:
        database.load(name, result.rows, columns=columns, prob=None, replace=replace)
    terminal.note(
        f"{name} is a certain table, and {columns[-1]} is an ordinary column"
        f"{'' if result.exact else ' of estimates'}: answers are not independent rows. "
        "CREATE VIEW keeps them uncertain."
    )
