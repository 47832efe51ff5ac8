"""Everything that ends in a semicolon: queries, EXPLAIN, DDL and DML."""

import json
import re
from itertools import pairwise
from typing import TYPE_CHECKING

from ..errors import QueryError
from ..execution.result import Result, distinct_names
from ..sql.quoting import quote, split_name
from ..storage.entries import listing
from . import terminal
from .scanning import PREFIX, is_plain_sql, language_of, scan, split_given

if TYPE_CHECKING:
    from ..explain.explanation import Explanation
    from .session import Session

_COMMAND_WORDS = {"help": ".help", "exit": ".quit", "quit": ".quit", "tables": ".tables"}
_COPY_OF_QUERY = re.compile(r"copy\s*\((.*)\)\s*to\b", re.IGNORECASE | re.DOTALL)


def run_statement(session: "Session", text: str) -> None:
    prefix = PREFIX.match(text)
    query = text[prefix.end() :] if prefix else text
    if prefix and prefix["explain"]:
        _show_explanation(session, explanation(session, query, analyze=bool(prefix["analyze"])))
    elif prefix and _asks_for_probabilities(query):
        _store_answers(session, prefix, query)
    elif prefix and not session.database._engine.distributed:
        _store_rows(session, text, query)
    elif prefix or is_plain_sql(text):
        _execute(session, text)
        _warn_of_export(session, text)
    elif text.lower() in _COMMAND_WORDS:
        raise QueryError(f"Commands start with a dot: {_COMMAND_WORDS[text.lower()]}")
    else:
        session.printer.result(_answers(session, text))


def explanation(session: "Session", text: str, analyze: bool) -> "Explanation":
    if not text or is_plain_sql(text):
        raise QueryError("EXPLAIN takes a query: a SELECT, or first-order text.")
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
    has_evidence = split_given(query)[1] is not None
    return language_of(query) == "first-order" or has_evidence or bool(calls & {"conf", "expected"})


def _store_rows(session: "Session", text: str, query: str) -> None:
    """CREATE TABLE AS in plain SQL, where the same SELECT alone would give probabilities."""
    with session.working("running") as database:
        sources = database._on_duckdb("CREATE TABLE AS").uncertain_sources(query)
    _execute(session, text)
    if sources:
        terminal.warn(
            f"The rows of {', '.join(sources)} were read as if certain, and the new table is "
            "certain. Select conf() to store probabilities, or CREATE VIEW to keep the uncertainty."
        )


def _warn_of_export(session: "Session", text: str) -> None:
    copy = _COPY_OF_QUERY.match(text)
    if copy and (sources := session.database._on_duckdb("COPY").uncertain_sources(copy[1])):
        terminal.warn(
            f"The rows of {', '.join(sources)} were copied as if certain. To export answers with "
            "their probabilities, run the query with --format csv."
        )


def _store_answers(session: "Session", prefix: re.Match[str], query: str) -> None:
    parts = (*(["temp"] if prefix["temporary"] else []), *split_name(prefix["table"]))
    contents = listing(session.database._on_duckdb("CREATE TABLE AS a query").engine)
    if contents.place(parts[:-1]) is None:
        raise QueryError(f"There is no schema {'.'.join(parts[:-1])}.")
    name, replace = quote(*parts) if parts[1:] else parts[0], bool(prefix["replace"])
    if not replace and contents.find(parts):
        if prefix["if_new"]:
            return
        raise QueryError(f"Table {parts[-1]} already exists. Use CREATE OR REPLACE to replace it.")
    result = _answers(session, query)
    columns = distinct_names(result.columns)
    with session.working("storing") as database:
        database.load(name, result.rows, columns=columns, prob=None, replace=replace)
    terminal.note(
        f"{parts[-1]} is a certain table, and {columns[-1]} is an ordinary column"
        f"{'' if result.exact else ' of estimates'}: answers are not independent rows. "
        "A view of a SELECT keeps them uncertain."
    )
