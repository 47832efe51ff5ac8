"""Finds the query in CREATE TABLE AS, INSERT or COPY. It need not be SQL, so nothing is parsed."""

import re
from typing import Literal, NamedTuple

_OPAQUE = re.compile(
    r"""(?P<comment> --[^\n]* | /\*.*?\*/ )
      | \b[eE]'(?:[^'\\]|\\.|'')*+' | '(?:[^']|'')*+' | "(?:[^"]|"")*+"
      | (?P<tag> \$(?:[^\W\d]\w*)?\$ ) .*? (?P=tag)""",
    re.VERBOSE | re.DOTALL,
)
_NAME = r"(?P<target> (?: \w++ \s*+ \. \s*+ )*+ \w++ ) \s*+"
_COLUMNS = r"(?: \( (?! [\s(]* (?:select|from|with|values)\b ) [^()]*+ \) \s*+ )?"
_FORMS: dict["Verb", str] = {
    "CREATE TABLE AS": rf"""create \s+ (?P<replaces> or \s+ replace \s+ )?
        (?: local \s+ )? (?P<temporary> temp(?:orary)? \s+ )? table \s+
        (?P<only_if_new> if \s+ not \s+ exists \s+ )? {_NAME} {_COLUMNS} as \b
        (?P<query> .*? ) (?: \b with \s+ data )?""",
    "INSERT": rf"""(?P<ctes> with \b .*? \) \s*+ )? insert \s+ (?: or \s+ \w+ \s+ )? into \s+
        {_NAME} (?: as \s+ \w+ \s*+ )? (?: by \s+ \w+ \s*+ )? {_COLUMNS}
        (?P<query> .*? ) (?: \b (?: on \s+ conflict | returning ) \b .* )?""",
    "COPY": r"copy \s* \( (?P<query> .* ) \) \s* to \b .*",
}

Verb = Literal["CREATE TABLE AS", "INSERT", "COPY"]


class Transfer(NamedTuple):
    verb: Verb
    before: str
    query: str
    after: str
    bare_query: str  # with its comments, strings and quoted names blotted out
    target: str  # as written; empty for COPY
    replaces: bool
    temporary: bool
    only_if_new: bool

    @property
    def creates(self) -> bool:
        return self.verb == "CREATE TABLE AS"

    def with_query(self, other: str) -> str:
        return f"{self.before} {other} {self.after}"


def find_transfer(sql: str) -> Transfer | None:
    """
    >>> find_transfer("COPY (SELECT ') TO' FROM r) TO 'r.csv'").query
    "SELECT ') TO' FROM r"
    >>> find_transfer('WITH w AS (FROM r) INSERT INTO "a b" (x) FROM w RETURNING x').query
    'WITH w AS (FROM r) FROM w '
    """
    bare = _OPAQUE.sub(lambda found: (" " if found["comment"] else "_") * len(found[0]), sql)
    start, end = len(bare) - len(bare.lstrip()), len(bare.rstrip("; \t\r\n"))
    for verb, form in _FORMS.items():
        if found := re.compile(form, re.VERBOSE | re.DOTALL | re.I).fullmatch(bare, start, end):
            parts = {name: sql[slice(*found.span(name))] for name in found.groupdict()}
            ctes, (first, last) = parts.get("ctes", ""), found.span("query")
            flags = (bool(parts.get(name)) for name in Transfer._fields[-3:])
            return Transfer(
                verb, sql[start + len(ctes) : first], ctes + parts["query"], sql[last:end],
                bare[start : start + len(ctes)] + found["query"], parts.get("target", ""), *flags,
            )  # fmt: skip
    return None
