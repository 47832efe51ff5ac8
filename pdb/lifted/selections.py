"""The last SELECT of a lifted statement: which of the answers to fetch, and in what form."""

from collections.abc import Sequence

from sqlglot import exp

from ..parse.statement import Moment
from ..sql import trees
from ..sql.trees import Tree, select_from
from ..storage.engine import OPTIONAL_ORDER
from .statement import ERROR, PROBABILITY, Valuation

# Half of the promised relative error. The other half is ample for all other rounding.
_TOLERANCE = 5e-10


def everything(values: Valuation) -> exp.Select:
    return select_from(values.name, [exp.Star()])


def plain_answers(values: Valuation, names: Sequence[str] | None) -> exp.Select:
    """For people to run. It has no second pass, so it drops what may be rounding noise."""
    noise = trees.field(ERROR) if values.bounded else trees.literal(0.0)
    possible = exp.GT(this=trees.field(PROBABILITY), expression=noise)
    select = _listed(values, trees.field(PROBABILITY), possible)
    if names:
        pairs = zip(select.expressions, names, strict=True)
        renamed = [exp.Alias(this=e.unalias(), alias=trees.identifier(name)) for e, name in pairs]
        select.set("expressions", renamed)
    if values.columns:
        select.args["order"].meta[OPTIONAL_ORDER] = False
    return select


def answers_or_doubts(
    values: Valuation, top: int | None, threshold: float | None, totals: tuple[Moment, ...]
) -> exp.Select:
    """A doubtful answer or total has NULL for its number, and comes first."""
    kept = _possible(threshold)
    number = trees.field(PROBABILITY)
    if values.bounded:
        kept = trees.any_of([kept, _doubtful(values)])
        number = exp.Case(ifs=[exp.If(this=_doubtful(values), true=exp.Null())], default=number)
    if totals and totals[0].groups < len(values.columns):
        return _totals(values, number, kept, totals)
    select = _listed(values, number, kept)
    if top is not None and values.columns:
        select.args["order"].meta[OPTIONAL_ORDER] = False
        for column in values.columns:  # so that a tie is always broken alike
            select.args["order"].append("expressions", exp.Ordered(this=trees.field(column)))
        select.set("limit", exp.Limit(expression=trees.literal(min(top, 2**31 - 1))))
    return select


def sure_answers(values: Valuation, floor: float) -> exp.Select:
    sure = exp.Not(this=exp.Paren(this=_doubtful(values, floor)))
    return _where(values, trees.all_of([sure, _possible()]))


def doubts(values: Valuation, floor: float) -> exp.Select:
    """The answers that are under `floor`, or whose error bound is too wide."""
    return _where(values, _doubtful(values, floor))


def _where(values: Valuation, test: Tree) -> exp.Select:
    select = select_from(values.name, map(trees.field, [*values.columns, PROBABILITY]))
    return select.where(test, copy=False)


def _listed(values: Valuation, number: Tree, kept: Tree) -> exp.Select:
    columns = [*map(trees.field, values.columns), trees.named(number, "prob")]
    select = select_from(values.name, columns)
    if values.columns:
        select.set("where", exp.Where(this=kept))
        select.set("order", _largest_first(len(columns)))
    return select


def _totals(values: Valuation, number: Tree, kept: Tree, totals: tuple[Moment, ...]) -> exp.Select:
    def term(total: Moment) -> Tree:
        if total.weight is None:
            return number.copy()
        weight = trees.cast(trees.field(values.columns[total.weight]), "DOUBLE")
        return trees.call("coalesce", weight, trees.literal(0.0)) * number.copy()

    def sum_of(name: str) -> Tree:
        # A doubtful term is NULL. An infinite one is left to Python too, as engines differ on it.
        finite = trees.call("count_if", trees.call("isfinite", trees.field(name)))
        is_sure = finite.eq(exp.Count(this=exp.Star()))
        return exp.Case(ifs=[exp.If(this=is_sure, true=trees.call("fsum", trees.field(name)))])

    groups = values.columns[: totals[0].groups]
    terms = {f"term{i}": term(total) for i, total in enumerate(totals)}
    named = [trees.named(tree, name) for name, tree in terms.items()]
    rows = select_from(values.name, [*map(trees.field, groups), *named]).where(kept, copy=False)
    select = select_from(rows, [*map(trees.field, groups), *map(sum_of, terms)])
    if groups:
        select.set("group", exp.Group(expressions=list(map(trees.field, groups))))
    select.set("having", exp.Having(this=exp.Count(this=exp.Star()) > trees.literal(0)))
    select.set("order", _largest_first(len(groups) + len(totals)))
    return select


def _largest_first(position: int) -> exp.Order:
    first = exp.Ordered(this=trees.literal(position), desc=True, nulls_first=True)
    order = exp.Order(expressions=[first])
    order.meta[OPTIONAL_ORDER] = True
    return order


def _possible(threshold: float | None = None) -> Tree:
    return exp.GT(this=trees.field(PROBABILITY), expression=trees.literal(threshold or 0.0))


def _doubtful(values: Valuation, floor: float = 0) -> Tree:
    allowed = exp.Mul(this=trees.literal(_TOLERANCE), expression=trees.field(PROBABILITY))
    tests = [exp.GT(this=trees.field(ERROR), expression=allowed)] * values.bounded
    tiny = [exp.LT(this=trees.field(PROBABILITY), expression=trees.literal(floor))] * bool(floor)
    return trees.any_of([*tests, *tiny])
