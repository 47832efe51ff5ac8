"""Finds the probability among a source's columns, or computes it from them."""

from collections.abc import Iterator
from contextlib import suppress

from sqlglot import exp

from ..errors import QueryError, warn_of_uncertainty
from ..logic.schema import Table
from ..parse.names import fold
from ..parse.sql.syntax import parse_fragment, render
from ..parse.values import family
from ..sql.quoting import quote, quote_each
from ..storage.declarations import PROBABILITY_NAMES
from ..storage.duck import DuckDBEngine
from .request import Fix, Request

_SAMPLED_ROWS = 10_000
_SCORE_WORDS = ("score", "percent", "pct", "conf", "weight")


def with_probability(engine: DuckDBEngine, select: str, request: Request) -> tuple[str, str | None]:
    """The SELECT of the table's columns, and which of them is the probability."""
    names, prob = [name for name, _ in engine.bind(select)], request.options.prob
    if prob == "auto":
        return select, _named_like_one(engine, select, names, request)
    if prob is None or fold(prob) in map(fold, names) or not (formula := _expression(prob)):
        return select, prob
    read = {fold(column.parts[0].name) for column in formula.find_all(exp.Column)}
    kept = [name for name in names if fold(name) not in read]
    free = (name for name in (*PROBABILITY_NAMES, prob) if name not in map(fold, kept))
    name, value = next(free), render(formula)
    try:
        ((_, kind),) = engine.bind(f"SELECT {value} FROM ({select}) WHERE ({value}) IS NULL")
    except QueryError as error:
        raise QueryError(f"prob: {request.label} has no column {prob}. As SQL: {error}") from None
    value = value if kind.startswith("DECIMAL") else f"CAST({value} AS DOUBLE)"
    items = filter(None, [quote_each(kept), f"{value} AS {quote(name)}"])
    return f"SELECT {', '.join(items)} FROM ({select})", name


def warn_of_words(engine: DuckDBEngine, table: Table, request: Request) -> None:
    """In a table of triples, `p` is the predicate, and its words would pass for symbols."""
    column = table.probability
    if not column or not table.symbolic or request.options.prob != "auto" or request.has_sympy:
        return
    name = quote(column.name)
    words = rf"SELECT bool_and(regexp_matches({name}, '^\pL')), min({name}) FROM {table.source}"
    ((are_words, example),) = engine.rows(words)
    if are_words:
        fixes = [*_likely(engine, f"FROM {table.source}"), {"prob": column.name}, {"prob": None}]
        warn_of_uncertainty(
            f"{request.label}: column {column.name} holds words such as {example[:40]!r}, which "
            f"are taken for symbolic probabilities. Say what is meant.{request.calls(*fixes)}"
        )


def _named_like_one(engine: DuckDBEngine, select: str, names: list[str], request: Request) -> str:
    named = [name for name in names if fold(name) in PROBABILITY_NAMES]
    if len(named) == 1:
        return named[0]
    problem = f"any of {', '.join(named)} could be" if named else "no column is named like"
    fixes: list[Fix] = [{"prob": name} for name in named] or list(_likely(engine, select))
    raise request.error(
        f"{problem} the probability. The columns are {', '.join(names)}. Name it as prob, or "
        "pass prob=None for a certain table",
        None,
        *fixes,
        {"prob": None},
    )


def _likely(engine: DuckDBEngine, select: str) -> Iterator[Fix]:
    """Columns whose first rows could be probabilities, perhaps in hundredths or thousandths."""
    for name, kind in reversed(engine.bind(select)):
        if family(kind) == "number":
            sample = f"SELECT {quote(name)} AS x FROM ({select}) LIMIT {_SAMPLED_ROWS}"
            ((low, high),) = engine.rows(f"SELECT min(x), max(x) FROM ({sample})")
            is_score = any(word in fold(name) for word in _SCORE_WORDS)
            if high is not None and low >= 0 and high <= 1:
                yield {"prob": name}
            elif high is not None and low >= 0 and high <= 1000 and is_score:
                written = name if name.isidentifier() else quote(name)
                yield {"prob": f"{written} / {100 if high <= 100 else 1000}"}


def _expression(text: str) -> exp.Expr | None:
    """None if the text is no more than a name, or is not SQL."""
    with suppress(QueryError):
        tree = parse_fragment(text)
        if isinstance(tree, exp.Condition) and not isinstance(tree, exp.Column):
            return tree
    return None
