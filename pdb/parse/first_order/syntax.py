"""Parses first-order text, and words its syntax errors."""

import os
import re
from functools import cache
from importlib.resources import files
from pathlib import Path

from lark import Lark, Token, Tree, UnexpectedCharacters, UnexpectedToken

from ...errors import did_you_mean
from ..faults import Fault

Node = Tree[Token]

_KEYWORDS = ("and", "or", "xor", "not", "exists", "forall")
# What to call the tokens that could have come next. The first entry that fits is enough.
_WANTED = {
    "_NOT": "an atom, a comparison or a quantifier",
    "NUMBER": "a variable or a constant",
    "NAME": "a variable",
}
_PUNCTUATION = {"COMMA": "a comma", "RPAR": "')'", "_OR": "a connective", "DOT": "a full stop"}
_PROBLOG = {
    r"\\\+": "Negation is written not, as in not R(x).",
    r"[\d.]*\s*::": (
        "A probability belongs to a row of a table, and not to a query. Load the facts as a table "
        "with a column p, or CREATE TABLE a (x INT, p PROBABILITY) and insert them."
    ),
    r"\\=": "Inequality is written !=.",
}


def parse(text: str) -> list[Node]:
    """The rules and formulas of a text."""
    try:
        return subtrees(_parser().parse(text))
    except UnexpectedCharacters as error:
        found = error.char
        problem = "This quote is never closed." if found in "'\"" else f"Unexpected {found!r}."
        fault = Fault(problem, error.pos_in_stream)
    except UnexpectedToken as error:
        fault = _unexpected(error, text)
    for sign, advice in _PROBLOG.items():
        if found_sign := re.compile(sign).match(text, fault.offset or 0):
            raise Fault(advice, found_sign.start())
    raise fault


def subtrees(node: Node) -> list[Node]:
    return [child for child in node.children if isinstance(child, Tree)]


def tokens(node: Node) -> list[Token]:
    return [child for child in node.children if isinstance(child, Token)]


def start(node: Node) -> int | None:
    """Where the first name or constant under a node stands."""
    while isinstance(first := node.children[0], Tree):
        node = first
    return first.start_pos


def unquoted(token: Token) -> str:
    if token.type in ("QUOTED", "STRING"):
        return token[1:-1].replace(token[0] * 2, token[0])
    return str(token)


@cache
def _parser() -> Lark:
    grammar = files(__name__.partition(".")[0]).joinpath("grammar.lark")
    return Lark(grammar.read_text(encoding="utf-8"), parser="lalr", cache=_tables_file())


def _tables_file() -> str | bool:
    """The tables take 50 ms to build. Lark's own place for them is one that all users can write."""
    try:
        folder = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache", "probdb")
        folder.mkdir(0o700, exist_ok=True)
    except (OSError, RuntimeError):
        return False
    return str(folder / "grammar.tables")


def _unexpected(error: UnexpectedToken, text: str) -> Fault:
    token, accepted = error.token, error.accepts or error.expected
    wanted = next((words for name, words in _WANTED.items() if name in accepted), None)
    wanted = wanted or " or ".join(w for name, w in _PUNCTUATION.items() if name in accepted)
    wanted = wanted or ("a comparison" if "COMPARATOR" in accepted else "the end of the query")
    if token.type == "$END":
        return Fault(f"The query ends too soon: expected {wanted}.", len(text.rstrip()))
    hint = ""
    if token.type == "NAME" and token.lower() not in _KEYWORDS:
        last_word = text[: token.start_pos].split()[-1]
        hint = did_you_mean(token, _KEYWORDS) if len(token) > 1 else ""
        if not hint and last_word.isalpha() and last_word.lower() not in _KEYWORDS:
            hint = did_you_mean(last_word, (*_KEYWORDS, "SELECT"))
    return Fault(f"Unexpected {token[:40]!r}: expected {wanted}.{hint}", token.start_pos)
