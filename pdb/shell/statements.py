"""Everything that ends in a semicolon: queries, EXPLAIN, DDL and DML."""

import json
from typing import TYPE_CHECKING

from ..common.measures import names_a_measure
from ..errors import QueryError
from . import terminal
from .lexer import PREFIX, is_plain_sql, language_of, split_given, tokens_of
from .words import unquote

if TYPE_CHECKING:
    from .. import Explanation
    from .session import Session


def run_statement(session: "Session", text: str) -> None:
    prefix = PREFIX.match(text)
    query = text[prefix.end() :] if prefix else text
    if prefix and prefix["explain"]:
        _show_explanation(session, explanation(session, query, analyze=bool(prefix["analyze"])))
    elif prefix or is_plain_sql(text):
        _execute(session, text, saves_table=bool(prefix) and _asks_for_probabilities(query))
    else:
        _answer(session, text)


def explanation(session: "Session", text: str, analyze: bool) -> "Explanation":
    if not text or is_plain_sql(text):
        raise QueryError("EXPLAIN takes a query: a SELECT, or first-order text.")
    query = without_evidence(text, "EXPLAIN")
    with session.working("explaining") as database:
        settings = session.settings("method", "epsilon", "margin", "deadline")
        return database.explain(query, analyze=analyze, **settings)


def without_evidence(text: str, asker: str) -> str:
    if split_given(text)[1] is not None:
        raise QueryError(f"{asker} does not take GIVEN.")
    return text


def _answer(session: "Session", text: str) -> None:
    query, given = split_given(text)
    with session.working("answering") as database:
        result = database.query(query, given=given, **session.options)
    session.printer.result(result)


def _show_explanation(session: "Session", explained: "Explanation") -> None:
    is_json = session.printer.format == "json"
    session.printer.text(json.dumps(explained.to_dict(), indent=2) if is_json else str(explained))


def _execute(session: "Session", text: str, saves_table: bool) -> None:
    sql, given = split_given(text)
    with session.working("running") as database:
        rows = database.execute(sql, given=given, **session.options)
    if rows.columns:
        session.printer.plain(rows.columns, rows)
    if saves_table and (prefix := PREFIX.match(text)):
        name = unquote(list(tokens_of(prefix["table"]))[-1].text)
        terminal.note(
            f"{name} is a certain table, with its numbers in ordinary columns: answers "
            "are not independent rows. A view of a SELECT keeps them uncertain."
        )


def _asks_for_probabilities(query: str) -> bool:
    code = " ".join(token.text for token in tokens_of(query) if token.kind in ("word", "symbol"))
    has_evidence = split_given(query)[1] is not None
    return language_of(query) == "first-order" or has_evidence or names_a_measure(code)
