"""The dot commands."""

import inspect
import json
import os
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

from ..errors import DataError, QueryError, did_you_mean
from . import terminal, words
from .describing import describe_columns, describe_tables
from .lexer import PREFIX
from .settings import FORMATS, SETTINGS, choice
from .statements import explanation, without_evidence

if TYPE_CHECKING:
    from .. import Explanation
    from .session import Session

DECLARE_OPTIONS: dict[str, words.Converter] = {
    "prob": words.optional_text,
    "key": words.names,
    "exclusive": words.names,
}
LOAD_OPTIONS: dict[str, words.Converter] = {
    **DECLARE_OPTIONS,
    "columns": words.names,
    "replace": words.switch,
    "delimiter": words.delimiter,
    **dict.fromkeys(["encoding", "quote", "decimal", "date_format", "sheet"], words.unquote),
}
INFLUENCE_OPTIONS: dict[str, words.Converter] = {
    "measure": words.unquote,
    "answer": words.values,
    "top": SETTINGS["top"].parse,
}
_VIEWS: dict[str, Callable[["Explanation"], str]] = {
    ".html": lambda explained: explained.to_html(),
    ".dot": lambda explained: explained.to_dot(),
    ".json": lambda explained: json.dumps(explained.to_dict(), indent=2),
    ".txt": str,
}
_ALIASES = {".exit": ".quit", ".q": ".quit"}  # as in the sqlite3 and duckdb shells
_STATEMENTS = """\
A statement ends with a semicolon:
  SELECT a FROM r WHERE b > 1;           SQL; each answer gets its probability
  SELECT count(*) FROM r;                each possible value of an aggregate
  SELECT expected(sum(b)) FROM r;        its mean; also stddev(...), quantile(..., 0.9)
  Q(x) :- r(x, y), not s(y);             a first-order query, which may be recursive
  query GIVEN query;                     condition on evidence
  EXPLAIN [ANALYZE] query;               the plan, or why there is no safe one
  SELECT a FROM uncertain('r.csv');      query a file where it lies
  COPY (SELECT a, conf() ...) TO 'file'; save answers; so does CREATE TABLE AS
  CREATE TABLE r (a INT, p PROBABILITY); and other DDL and DML
"""


class Quit(Exception):
    """Raised by `.quit`."""


class _WrongUsage(Exception):
    pass


class Command(NamedTuple):
    run: Callable[["Session", str], None]
    arguments: str
    purpose: str
    details: str = ""


def run_command(session: "Session", text: str) -> None:
    # A semicolon out of habit is harmless, unless it is an option's value.
    name, rest = words.take_word(text if text.endswith("=;") else text.removesuffix(";"))
    command = _command(name)
    try:
        command.run(session, rest)
    except _WrongUsage:
        raise QueryError(f"Usage: {name} {command.arguments}".rstrip()) from None


def load_file(session: "Session", name: str, path: str, **options: Any) -> None:
    with session.working(f"loading {path}") as database:
        database.load(name, os.path.expanduser(path), **options)


def _command(name: str) -> Command:
    name = "." + name.removeprefix(".")
    name = _ALIASES.get(name.lower(), name)
    if name.lower() not in COMMANDS:
        hint = did_you_mean(name, COMMANDS) or " .help lists them."
        raise QueryError(f"There is no command {name}.{hint}")
    return COMMANDS[name.lower()]


def _require(condition: object) -> None:
    if not condition:
        raise _WrongUsage


def _help(session: "Session", topic: str) -> None:
    if topic:
        name = "." + topic.removeprefix(".")
        command = _command(name)
        terminal.write_text(f"{name} {command.arguments}\n  {command.purpose}\n{command.details}")
        return
    lines = (f"  {f'{name} {c.arguments}':38} {c.purpose}" for name, c in COMMANDS.items())
    terminal.write([_STATEMENTS, "A command takes one line:", *lines])


def _load(session: "Session", text: str) -> None:
    name, text = words.take_word(text)
    if "=" in name:
        name, _, path = name.partition("=")
    else:
        path, text = words.take_word(text)
    options, rest = words.take_options(text, LOAD_OPTIONS)
    _require(name and path and not rest)
    load_file(session, name, path, **options)
    if session.interactive:
        session.printer.plain(*describe_tables(session.database, name))


def _declare(session: "Session", text: str) -> None:
    name, text = words.take_word(text)
    options, rest = words.take_options(text, DECLARE_OPTIONS)
    _require(name and "prob" in options and not rest)
    with session.working("checking") as database:
        database.declare(name, **options)


def _tables(session: "Session", text: str) -> None:
    _require(not text)
    session.printer.plain(*describe_tables(session.database))


def _schema(session: "Session", text: str) -> None:
    name, rest = words.take_word(text)
    _require(not rest)
    session.printer.plain(*describe_columns(session.database, name))


def _set(session: "Session", text: str) -> None:
    if not text:
        rows = [(name, _current(session, name), s.meaning) for name, s in SETTINGS.items()]
        session.printer.plain(["setting", "value", "meaning"], rows)
        return
    name, value = words.take_word(text.replace("=", " ", 1))
    if (name := name.lower()) not in SETTINGS:
        hint = did_you_mean(name, SETTINGS) or " .set lists them."
        raise QueryError(f"There is no setting {name}.{hint}")
    if not value:
        terminal.write([_current(session, name)])
        return
    parsed = words.convert(name, SETTINGS[name].parse, words.unquote(value))
    if name == "rows":
        session.printer.rows = parsed
    else:
        session.options[name] = parsed


def _current(session: "Session", name: str) -> str:
    if name == "rows":
        value = session.printer.rows
    else:
        default = inspect.signature(session.database.query).parameters[name].default
        value = session.options.get(name, default)
    return str(value).lower().removesuffix(".0")


def _mode(session: "Session", text: str) -> None:
    if text:
        session.printer.format = words.convert(".mode", choice("", FORMATS).parse, text)
    else:
        terminal.write([session.printer.format])


def _redirect(once: bool, session: "Session", text: str) -> None:
    _require(text or not once)
    path = words.unquote(text)
    session.printer.redirect(None if path in ("", "stdout") else os.path.expanduser(path), once)


def _timer(session: "Session", text: str) -> None:
    _require(text)
    session.timer = words.convert(".timer", words.switch, text)


def _read(session: "Session", text: str) -> None:
    _require(text)
    path = Path(words.unquote(text))
    if not session.run_file(path):
        raise QueryError(f"The rest of {path} was not run.")


def _influence(session: "Session", text: str) -> None:
    options, query = words.take_options(text, INFLUENCE_OPTIONS)
    _require(query)
    top = options.pop("top", session.options.get("top"))
    options |= session.settings("timeout", "deadline")
    with session.working("weighing rows") as database:
        ranking = database.influence(without_evidence(query, ".influence"), **options)
    session.printer.scores(["table", "row", options.get("measure", "gradient")], ranking[:top])
    if not ranking:
        terminal.note("No row makes a difference: this is certain, or it is not a possible answer.")


def _explain(session: "Session", text: str) -> None:
    path, text = words.take_word(text)
    prefix = PREFIX.match(text := f"explain {text}")
    assert prefix is not None
    _require(prefix.end() < len(text))
    view = _VIEWS.get(Path(path).suffix.lower())
    if view is None:
        raise QueryError(f"The file's name must end in one of {', '.join(_VIEWS)}: {path}")
    content = view(explanation(session, text[prefix.end() :], analyze=bool(prefix["analyze"])))
    try:
        Path(os.path.expanduser(path)).write_text(content.rstrip("\n") + "\n", encoding="utf-8")
    except OSError as error:
        raise DataError(f"Cannot write {path}: {error.strerror}.") from None
    session.confirm(f"Wrote {path}.")


def _quit(session: "Session", text: str) -> None:
    raise Quit


_DECLARE_DETAILS = """\
  prob=COLUMN|none     the column of probabilities; none makes the table certain
  key=A,B              columns that no two rows share
  exclusive=A,B        rows that agree on these columns are alternatives
"""
_LOAD_DETAILS = f"""{_DECLARE_DETAILS}\
  prob='score / 1000'  an expression, in place of a column
  columns=A,B,C        names for the columns of a file without a header
  replace=true         replace a table of the same name
Only for a file that leaves them in doubt:
  encoding=cp1252  delimiter=tab  quote=''  decimal=,  date_format=%d/%m/%Y  sheet=NAME|NUMBER
"""
_INFLUENCE_DETAILS = """\
  measure=gradient     P(query | row present) - P(query | row absent); the default
  measure=shapley      the row's Shapley value
  answer=A,B           the answer in question, unless the query is Boolean
  top=N                only the N rows that matter most
"""
_EXPLAIN_DETAILS = f"  FILE ends in one of {', '.join(_VIEWS)}"

COMMANDS = {
    ".help": Command(_help, "[COMMAND]", "this list, or a command's options"),
    ".load": Command(_load, "NAME FILE [OPTION=VALUE]...", "load files as a table", _LOAD_DETAILS),
    ".declare": Command(
        _declare, "NAME prob=COLUMN [OPTION]...", "make a table uncertain", _DECLARE_DETAILS
    ),
    ".tables": Command(_tables, "", "list the tables and views"),
    ".schema": Command(_schema, "[NAME]", "list their columns"),
    ".influence": Command(
        _influence, "[OPTION=VALUE]... QUERY", "which rows matter most", _INFLUENCE_DETAILS
    ),
    ".explain": Command(
        _explain, "FILE [ANALYZE] QUERY", "write an explanation to a file", _EXPLAIN_DETAILS
    ),
    ".set": Command(_set, "[NAME [VALUE]]", "show or change the settings"),
    ".mode": Command(_mode, "[table|csv|json]", "how results are written"),
    ".once": Command(partial(_redirect, True), "FILE", "write the next result to a file"),
    ".output": Command(partial(_redirect, False), "[FILE]", "write results to a file, or stop"),
    ".timer": Command(_timer, "on|off", "show each statement's time"),
    ".read": Command(_read, "FILE", "run a script"),
    ".quit": Command(_quit, "", "leave; so does Ctrl-D"),
}
