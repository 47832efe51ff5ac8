"""Scripts cut into tokens and statements, without parsing either language.

The languages share their quotes, but `%` is modulo in SQL and a comment in first-order text, so
the lexer decides on a language wherever a query starts.
"""

import re
from collections.abc import Iterable, Iterator
from typing import Literal, NamedTuple

Language = Literal["first-order", "query", "statement"]  # the last two are SQL

_QUERY_WORDS = "select|from|values|with|table|pivot|unpivot"
_STATEMENT_WORDS = (
    "abort|alter|analyze|attach|begin|call|checkpoint|comment|commit|copy|create|deallocate|delete|"
    "desc|describe|detach|drop|end|execute|explain|export|force|import|insert|install|load|merge|"
    "pragma|prepare|reset|rollback|set|show|start|summarize|truncate|update|use|vacuum"
)
_BLANK = r"(?:\s|(?:--|%)[^\n]*+|/\*.*?\*/)"
# What follows a word that is a table's or a rule's name, such as `call` in `call(x, y)`.
_AS_NAME = r"\s*(?::-|\((?!\s*(?:select|from|with)\b))"
_QUERY = re.compile(
    rf"(?is)(?:{_BLANK}|\()*+(?:(?:select|from|values)\b|(?:{_QUERY_WORDS})\b(?!{_AS_NAME}))"
)
_STATEMENT = re.compile(
    rf"(?is){_BLANK}*+(?:(?:{_STATEMENT_WORDS})\b(?!{_AS_NAME})|copy\s*\([^;]*\)\s*to\s+')"
)
_COPY_OF_QUERY = re.compile(r"(?i)copy\s*\(")

# The words that may stand before a query in either language.
PREFIX = re.compile(
    r"""(?ix) (?P<explain> explain\b (?!\(|\s*:-) \s* (?P<analyze> analy[sz]e\b (?!\() \s* )? )
      | create \s+ (?: or \s+ replace \s+ )? (?: temp(?:orary)? \s+ )?
        table \s+ (?: if \s+ not \s+ exists \s+ )?
        (?P<table> (?: (?: \w++ | "(?:[^"]|"")++" ) \.? )++ ) \s+ as \b \s*"""
)
# Alone on a line, these need neither their dot nor a semicolon.
BARE_COMMANDS = ("help", "exit", "quit", "tables")
_COMMAND = re.compile(rf"(?im)\.[a-z][^\n]*|(?:{'|'.join(BARE_COMMANDS)})(?=[ \t\r]*$)")
_TOKEN = r"""(?x) \s*+ (?:
      (?P<comment> (?:--%s)[^\n]* )
    | (?P<block> /\* )
    | (?P<string> [eE]'(?:[^'\\]|\\[\s\S]|'')*+' | '(?:[^']|'')*+'
                | (?P<tag>\$(?:[^\W\d]\w*)?\$) [\s\S]*? (?P=tag) )
    | (?P<quoted> "(?:[^"]|"")*+" )
    | (?P<unclosed> (?:[eE]?'|"|\$(?:[^\W\d]\w*)?\$) [\s\S]* )
    | (?P<number> \d+ (?:\.\d+)? (?:[eE][-+]?\d+)? )
    | (?P<word> \w[\w$]* )
    | (?P<end> ; )
    | (?P<symbol> \S ) )"""
_SQL_TOKEN = re.compile(_TOKEN % "")
_FIRST_ORDER_TOKEN = re.compile(_TOKEN % "|%")
_COMMENT_MARK = re.compile(r"/\*|\*/")

_WANTS_OPERAND = re.compile(
    "(?i)all|and|as|between|by|case|distinct|else|exists|forall|from|having|ilike|in|join|like|"
    "not|on|or|recursive|select|then|when|where|with|xor"
)
_AFTER_ALIAS = re.compile(
    r"(?i)\s*(?:anti|asof|cross|except|from|full|group|having|inner|intersect|join|left|limit|"
    r"natural|offset|on|order|positional|qualify|right|semi|union|using|where|window)\b"
)
# Anything that can start a query, but not a flat list in brackets: that makes `given` a name.
_EVIDENCE = re.compile(rf"(?is){_BLANK}*+(?!\((?!\s*select\b)[^()]*\))[\w\"'(~¬∃∀]")


class Token(NamedTuple):
    # A group of _TOKEN, or "command" for a dot command, or "given" for the keyword.
    kind: str
    text: str
    start: int

    @property
    def end(self) -> int:
        return self.start + len(self.text)


class Statement(NamedTuple):
    text: str  # without its semicolon, or the comments around it
    line: int
    finished: bool


def split(script: str) -> Iterator[Statement]:
    r"""The statements and dot commands of a script.

    >>> [statement.text for statement in split("SELECT 7 % 2; R(x) % it's; fine\n;\n.quit")]
    ['SELECT 7 % 2', 'R(x)', '.quit']
    """
    line, counted_to = 1, 0
    for tokens in _token_groups(script):
        if body := [token for token in tokens if token.kind not in ("comment", "end")]:
            line += script.count("\n", counted_to, body[0].start)
            counted_to = body[0].start
            finished = tokens[-1].kind in ("end", "command")
            yield Statement(script[body[0].start : body[-1].end], line, finished)


def split_lines(lines: Iterable[str]) -> Iterator[Statement]:
    """Like `split`, but yields statements as their lines arrive."""
    pending: list[str] = []
    lines_done = 0
    for line in lines:
        pending.append(line)
        if line.rstrip().endswith(";") or _COMMAND.match(line):
            statements = list(split("".join(pending)))
            if all(statement.finished for statement in statements):
                yield from (s._replace(line=s.line + lines_done) for s in statements)
                lines_done += len(pending)
                pending.clear()
    yield from (s._replace(line=s.line + lines_done) for s in split("".join(pending)))


def split_given(text: str) -> tuple[str, str | None]:
    """A query and its evidence.

    >>> split_given("SELECT given FROM r GIVEN s('given')")
    ('SELECT given FROM r', "s('given')")
    """
    for token in tokens_of(text):
        if token.kind == "given":
            return text[: token.start].rstrip(), text[token.end :].lstrip()
    return text, None


def is_plain_sql(text: str) -> bool:
    """Whether a statement is DDL, DML or the like, and not a query.

    >>> is_plain_sql("WITH w AS (FROM r) INSERT INTO s FROM w"), is_plain_sql("SELECT (1) update")
    (True, False)
    """
    if not re.match(r"(?i)with\b", text):
        return language_of(text) == "statement"
    depth, previous = 0, ""
    for token in tokens_of(text):
        word = token.text.lower()
        if depth == 0 and previous == ")" and token.kind == "word" and word != "as":
            return word in ("insert", "update", "delete", "merge")
        depth += (word == "(") - (word == ")")
        previous = previous if token.kind == "comment" else word
    return False


def tokens_of(script: str) -> Iterator[Token]:
    for tokens in _token_groups(script):
        yield from tokens


def language_of(text: str, start: int = 0) -> Language:
    """
    >>> language_of("(SELECT 1)"), language_of("CALL f()"), language_of("call(x, y)")
    ('query', 'statement', 'first-order')
    """
    if _QUERY.match(text, start):
        return "query"
    return "statement" if _STATEMENT.match(text, start) else "first-order"


def _token_groups(script: str) -> Iterator[list[Token]]:
    position = 0
    while tokens := list(_statement_tokens(script, position)):
        yield tokens
        position = tokens[-1].end


def _statement_tokens(script: str, position: int) -> Iterator[Token]:
    while (token := _next_token(script, position, "first-order")) and token.kind == "comment":
        yield token
        position = token.end
    if token is None:
        return
    if command := _COMMAND.match(script, token.start):
        yield Token("command", command[0].rstrip(), token.start)
        return
    if prefix := PREFIX.match(script, token.start):
        while (token := _next_token(script, position, "query")) and token.end <= prefix.end():
            yield token
            position = token.end
    yield from _query_tokens(script, position)


def _query_tokens(script: str, position: int) -> Iterator[Token]:
    language: Language = "first-order"  # until the first word, since it has every kind of comment
    previous, depth = None, 0
    while token := _next_token(script, position, language):
        if previous is None and token.kind != "comment":
            language = language_of(script, token.start)
            if language == "statement" and _COPY_OF_QUERY.match(script, token.start):
                language = "query"  # so that it may end in evidence
        if previous and depth == 0 and _is_given(script, previous, token, language):
            token = token._replace(kind="given")
            previous, language = None, "first-order"
        elif token.kind != "comment":
            previous = token
            depth += (token.text in ("(", "[", "{")) - (token.text in (")", "]", "}"))
        yield token
        if token.kind == "end":
            return
        position = token.end


def _next_token(script: str, position: int, language: Language) -> Token | None:
    pattern = _FIRST_ORDER_TOKEN if language == "first-order" else _SQL_TOKEN
    found = pattern.match(script, position)
    if found is None or found.lastgroup is None:
        return None
    kind = found.lastgroup
    if kind == "block":
        return _block_comment(script, found.start(kind))
    return Token(kind, found[kind], found.start(kind))


def _block_comment(script: str, start: int) -> Token:
    depth = 0
    for mark in _COMMENT_MARK.finditer(script, start):
        depth += 1 if mark[0] == "/*" else -1
        if depth == 0:
            return Token("comment", script[start : mark.end()], start)
    return Token("unclosed", script[start:], start)


def _is_given(script: str, previous: Token, token: Token, language: Language) -> bool:
    """Whether the token is GIVEN with a whole query on each side, rather than a name."""
    if token.text.lower() != "given" or language == "statement":
        return False
    if language == "query" and _AFTER_ALIAS.match(script, token.end):
        return False
    if previous.kind == "symbol":
        query_ended = previous.text in (").]}" if language == "first-order" else ")]}")
    else:
        query_ended = not _WANTS_OPERAND.fullmatch(previous.text)
    return query_ended and _EVIDENCE.match(script, token.end) is not None
