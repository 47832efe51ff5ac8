"""Finds a column of type PROBABILITY in CREATE TABLE or ALTER TABLE ... ADD COLUMN."""

import re
from dataclasses import dataclass

from sqlglot import Token, TokenType, tokenize
from sqlglot.errors import TokenError

from ..errors import QueryError

# Matched against one word per token, where a quoted name or a string is `_`.
_WORD = r"(?:[^ ]+ )"
_TABLE = rf"TABLE (?:IF (?:NOT )?EXISTS )?(?P<table>{_WORD}(?:\. {_WORD})*)"
_CREATE = re.compile(rf"CREATE (?:OR REPLACE )?(?P<temporary>(?:LOCAL )?TEMP\w* )?{_TABLE}(?=\()")
_ADD = re.compile(rf"ALTER {_TABLE}ADD (?:COLUMN )?(?:IF NOT EXISTS )?+{_WORD}(?=PROBABILITY )")


@dataclass(frozen=True)
class ProbabilityColumn:
    name: str
    table: tuple[str, ...]
    creates_table: bool
    temporary: bool
    plain_sql: str  # the statement with DOUBLE in place of PROBABILITY


def find_probability_column(sql: str) -> ProbabilityColumn | None:
    """
    >>> find_probability_column("CREATE TABLE r (probability INT, p probability)").plain_sql
    'CREATE TABLE r (probability INT, p DOUBLE)'
    """
    try:
        tokens = tokenize(sql, read="duckdb") if "probability" in sql.lower() else []
    except TokenError:
        return None
    words = [_word(token) for token in tokens]
    outline = "".join(f"{word} " for word in words)
    match = _CREATE.match(outline) or _ADD.match(outline)
    if match is None:
        return None
    first, last, end = (outline.count(" ", 0, at) for at in (*match.span("table"), match.end()))
    creates = match.re is _CREATE
    places = _in_column_list(words, end) if creates else [end]
    if len(places) > 1:
        raise QueryError("A table can have only one column of type PROBABILITY.")
    if not places:
        return None
    name, kind = tokens[places[0] - 1 : places[0] + 1]
    return ProbabilityColumn(
        name=name.text,
        table=tuple(token.text for token in tokens[first:last:2]),
        creates_table=creates,
        temporary=creates and bool(match["temporary"]),
        plain_sql=f"{sql[: kind.start]}DOUBLE{sql[kind.end + 1 :]}",
    )


def _word(token: Token) -> str:
    is_quoted = token.token_type in (TokenType.IDENTIFIER, TokenType.STRING)
    return "_" if is_quoted else re.sub(r"\s", "_", token.text.upper())


def _in_column_list(words: list[str], start: int) -> list[int]:
    """Where PROBABILITY is the second word of an item in the list that opens at `start`."""
    places, depth = [], 0
    for place in range(start, len(words) - 3):
        depth += (words[place] in ("(", "[", "{")) - (words[place] in (")", "]", "}"))
        if depth == 0:
            break
        opens_item = place == start or (depth == 1 and words[place] == ",")
        name, kind, after = words[place + 1 : place + 4]
        if opens_item and kind == "PROBABILITY" and name != "CONSTRAINT" and after != "[":
            places.append(place + 2)
    return places
