"""Parses and prints SQL with sqlglot, keeping it as close to what was written as possible."""

from collections.abc import Iterable, Iterator
from itertools import count

from sqlglot import ErrorLevel, ParseError, exp
from sqlglot.dialects.duckdb import DuckDB
from sqlglot.errors import SqlglotError, TokenError
from sqlglot.tokenizer_core import Token, TokenType

from ..faults import Fault, located
from ..limits import MAX_OPERATORS, check_width, too_deep
from ..literals import Parameters, parameter

Node = exp.Expr


class _Verbatim(DuckDB):
    def to_json_path(self, path: Node | None) -> Node | None:
        """sqlglot would parse the path, and cannot print all that it parses."""
        return path


_DIALECT = _Verbatim()
# Some malformed texts trip sqlglot up instead of being reported.
_TRIPPED = (
    SqlglotError,
    ArithmeticError,
    AssertionError,
    AttributeError,
    LookupError,
    TypeError,
    ValueError,
)
_OUT_OF_NODES = "Maximum number of AST nodes"
_QUANTIFIERS: dict[str, type[Node]] = {"all": exp.All, "some": exp.Any, "exists": exp.Exists}
_OPENERS = {"select", "with", "from", "values", "table", "pivot", "unpivot", "("}
# What users call the parts that sqlglot calls otherwise.
_NAMES = {
    "by_name": "BY NAME",
    "except_": "EXCLUDE",
    "limit": "LIMIT in a subquery",
    "offset": "OFFSET in a subquery",
    "limit_options": "LIMIT with PERCENT or WITH TIES",
    "locks": "FOR UPDATE",
    "on": "DISTINCT ON",
    "pivots": "PIVOT",
    "sample": "Sampling",
    "when": "AT",
    "windows": "A window function",
}
_AS_WRITTEN: dict[str | None, str] = {
    "group_concat": "string_agg",
    "percentile_cont": "quantile_cont",
    "percentile_disc": "quantile_disc",
}


class Unsupported(Fault):
    """Valid SQL, perhaps, but without a meaning here unless all its tables are certain."""

    def __init__(self, construct: str, node: Node, advice: str = "") -> None:
        message = f"{construct} is not supported over uncertain rows. {advice}"
        super().__init__(message.rstrip(), offset(node))
        self._construct = construct

    def on(self, engine: str) -> Fault:
        """The refusal for certain tables, on an engine that does not run DuckDB's SQL."""
        advice = f"Put that part in a {engine} view."
        return Fault(f"{self._construct} is not supported on {engine}. {advice}", self.offset)


def parse_query(text: str, params: Parameters) -> Node:
    """The one query in `text`, with its parameters written in as literals."""
    tokens = list(_with_parameters(_tokenize(text), params))
    if not tokens:
        raise Fault("The query is empty.")
    if tokens[0].text.lower() not in _OPENERS:
        word = tokens[0].text.upper()
        advice = (
            "explain(query) to see its plan" if word == "EXPLAIN" else "execute() for plain SQL"
        )
        raise Fault(f"{word} does not start a query. Use {advice}.", tokens[0].start)
    while tokens[-1].token_type == TokenType.SEMICOLON:
        tokens.pop()
    for token in tokens:
        if token.token_type == TokenType.SEMICOLON:
            raise Fault("Only one query can be run at a time.", token.start)
    tree = _parse(tokens, text)
    _check_shape(tree)
    _check_joins(tree, tokens)
    return tree


def parse_fragment(sql: str) -> Node:
    """The `sql` of a Test or a Computed, or a SELECT, for printing in DuckDB's dialect again."""
    return _parse(_tokenize(sql), sql)


def spell_out(keys: Iterable[exp.Ordered]) -> None:
    """Makes them print their direction and place for NULLs, which a setting could else decide."""
    for key in list(keys):
        key.set("desc", bool(key.args.get("desc")))
        if not key.args.get("nulls_first"):  # sqlglot omits what it takes for DuckDB's default
            key.set("with_fill", exp.var("NULLS LAST"))


def render(node: Node) -> str:
    try:
        return _DIALECT.generate(
            node, comments=False, normalize_functions=False, unsupported_level=ErrorLevel.RAISE
        )
    except _TRIPPED as error:
        raise Fault(f"This is not DuckDB's SQL: {error}", offset(node)) from None


def offset(node: Node) -> int | None:
    """Where the first name or constant under a node stands, or else one near it."""
    for part in node.dfs():
        if (start := part.meta.get("start")) is not None:
            return int(start)
    return offset(node.parent) if node.parent else None


def accept(node: Node, *understood: str) -> None:
    """Refuse by name any part of a node that its reader would otherwise ignore."""
    for key, part in node.args.items():
        if part and key not in understood:
            first = part[0] if isinstance(part, list) else part
            name = _NAMES.get(key, key.strip("_").replace("_", " ").upper())
            raise Unsupported(name, first if isinstance(first, Node) else node)


def bare(node: Node) -> Node:
    """An expression without the parentheses around it."""
    while isinstance(node, exp.Paren):
        node = node.this
    return node


def called(node: Node) -> str | None:
    """The name of the function, if the node is a call."""
    if isinstance(node, exp.Anonymous):
        return node.name.lower()
    name = node.sql_name().lower() if isinstance(node, exp.AggFunc) else None
    return _AS_WRITTEN.get(name, name)


def operands(node: Node, kind: type[exp.And | exp.Or]) -> list[Node]:
    """The parts of a chain of ANDs or of ORs, however it is parenthesised."""
    parts = node.dfs(prune=lambda part: not isinstance(part, kind | exp.Paren))
    return [part for part in parts if not isinstance(part, kind | exp.Paren)]


def is_plain(node: Node) -> bool:
    """Whether a node adds nothing to the one inside it, like a comma join or mere parentheses."""
    return not any(part for key, part in node.args.items() if key != "this")


def _tokenize(text: str) -> list[Token]:
    tokenizer = _DIALECT.tokenizer()
    try:
        return tokenizer.tokenize(text)
    except TokenError:
        end = tokenizer.tokens[-1].end + 1 if tokenizer.tokens else 0
        start = len(text) - len(text[end:].lstrip())
        raise Fault("This quote, comment or number is malformed or never closed.", start) from None


def _with_parameters(tokens: list[Token], params: Parameters) -> Iterator[Token]:
    positions, stream = count(1), iter(tokens)
    for token in stream:
        if token.token_type == TokenType.PLACEHOLDER:
            name = str(next(positions))
        elif token.token_type == TokenType.PARAMETER and token.text == "$":
            name = next(stream, token).text
        else:
            yield token
            continue
        with located(token.start):
            spelling = parameter(name, params).sql
        for part in _tokenize(spelling):
            yield Token(part.token_type, part.text, token.line, token.col, token.start, token.end)


def _parse(tokens: list[Token], text: str) -> Node:
    for token in tokens:
        # This comment stops sqlglot from trading a function for one it takes to be the same.
        token.comments = [exp.SQLGLOT_ANONYMOUS] if token.token_type == TokenType.R_PAREN else []
    try:
        # sqlglot backtracks, and on nested calls such as date(date(...)) exponentially often.
        (tree,) = _DIALECT.parser(max_nodes=20_000 + 5 * len(tokens)).parse(tokens, text)
    except ParseError as error:
        if isinstance(error.__cause__, RecursionError) or str(error).startswith(_OUT_OF_NODES):
            raise too_deep() from None
        raise _syntax_error(error, tokens) from None
    except _TRIPPED as error:
        raise Fault(f"The SQL is malformed ({error}).", 0) from None
    assert tree is not None
    for node in tree.walk():
        node.comments = None
    for call in list(tree.find_all(exp.Anonymous)):
        # Before two opening parentheses, sqlglot takes these for functions.
        kind = _QUANTIFIERS.get(call.name.lower())
        if kind and [isinstance(part, exp.Query) for part in call.expressions] == [True]:
            call.replace(kind(this=exp.Subquery(this=call.expressions[0].unnest())))
    return tree


def _syntax_error(error: ParseError, tokens: list[Token]) -> Fault:
    details = error.errors[0] if error.errors else {}
    place = details.get("line"), details.get("col")
    token = next((token for token in tokens if (token.line, token.col) == place), tokens[-1])
    problem = str(details.get("description", "")).partition(" but got ")[0]
    advice = f" {problem}." if problem.startswith("Expect") else ""
    if any(each.text.lower() == "given" for each in tokens):
        advice += " GIVEN is the shell's: in Python, pass the evidence as given=."
    return Fault(f"Syntax error at or near {token.text[:40]!r}.{advice}", token.start)


def _check_shape(tree: Node) -> None:
    """sqlglot parses `a + b + ...` without recursing, but what follows has to descend into it."""
    waiting = [(tree, 0)]
    while waiting:
        node, depth = waiting.pop()
        if depth > MAX_OPERATORS:
            raise too_deep()
        check_width(len(node.args.get("joins") or ()), "joins in one FROM clause")
        if isinstance(node, exp.Select | exp.With | exp.Group | exp.Order):
            check_width(len(node.expressions), f"items in one {node.key.upper()} clause")
        is_flat = isinstance(node, exp.And | exp.Or | exp.SetOperation)
        waiting += [(part, depth + (not is_flat)) for part in node.iter_expressions()]


def _check_joins(tree: Node, tokens: list[Token]) -> None:
    """sqlglot reads a JOIN without a condition as a CROSS JOIN, but DuckDB rightly refuses it."""
    crossed = [join for join in tree.find_all(exp.Join) if join.kind == "CROSS"]
    if len(crossed) > sum(token.token_type == TokenType.CROSS for token in tokens):
        raise Fault("A JOIN needs ON or USING.", offset(crossed[-1]))
