"""Answers a query by its safe plan."""

from collections.abc import Callable
from decimal import Decimal
from functools import lru_cache
from typing import Any, NamedTuple

from sqlglot import exp

from ..answers import Row
from ..errors import QueryError
from ..logic.algebra import Rationals, Symbols
from ..logic.query import Query
from ..options import Numbers
from ..planner.plan import Verdict
from ..storage import numbers as stored
from ..storage import trees
from ..storage.engine import Engine
from . import decimals
from .relations import select_from
from .statement import ERROR, PROBABILITY, Valuation, valuation

# Half of the promised relative error. The other half is ample for all other rounding.
_TOLERANCE = 5e-10
# A float this small may have lost digits to underflow, which matters once it is divided.
_TINY = 1e-305


class Planned(NamedTuple):
    query: Query
    verdict: Verdict


def answer_by_plan(
    engine: Engine, planned: Planned, numbers: Numbers, evidence: Planned | None = None
) -> list[Row]:
    """The possible answers, most probable first unless the numbers are symbolic.

    With `evidence`, `planned` is the query and the evidence together.
    """
    if numbers == "float" and evidence is None:
        return _floats(engine, planned)
    if numbers == "float":
        assert evidence is not None
        return _conditional_floats(engine, planned, evidence)
    algebra, read = (
        (Rationals(), stored.rational) if numbers == "rational" else (Symbols(), stored.symbolic)
    )
    rows = _exactly(engine, planned, algebra, read)
    if evidence is not None:
        likelihood = _likelihood(_exactly(engine, evidence, algebra, read))
        rows = [(*row[:-1], row[-1] / likelihood) for row in rows]
    return _most_probable_first(rows) if numbers == "rational" else rows


def plan_sql(engine: Engine, planned: Planned) -> str:
    """The one statement that gives the answers in floating point."""
    return _sql(engine, planned, _answers)


def _floats(engine: Engine, planned: Planned, floor: float = 0) -> list[Row]:
    """Answers under `floor`, and those whose error bound is too wide, are left as decimals."""
    if not floor:
        rows = engine.rows(_sql(engine, planned, _answers_or_doubts))
        if not rows or rows[0][-1] is not None:
            return rows
    # Sums differ from run to run in their last digits, so doubt is judged on one stored run.
    with engine.temporary(_sql(engine, planned, _everything)) as values:
        shape = _valuation(planned)._replace(definitions=[], name=values)

        def where(doubtful: bool, columns: list[str]) -> str:
            select = select_from(values, map(trees.field, columns))
            test = _doubtful(shape, floor)
            wanted = (
                test
                if doubtful
                else trees.all_of([exp.Not(this=exp.Paren(this=test)), _possible()])
            )
            select.set("where", exp.Where(this=wanted))
            return engine.render(select)

        rows = engine.rows(where(False, [*shape.columns, PROBABILITY]))
        with engine.temporary(where(True, [*shape.columns, PROBABILITY])) as doubts:
            if engine.rows(engine.render(select_from(doubts, [exp.Count(this=exp.Star())])))[0][0]:
                rows += _decimals(engine, planned, doubts)
    if not floor:
        rows = [(*row[:-1], float(row[-1])) for row in rows if float(row[-1])]
    return _most_probable_first(rows)


def _conditional_floats(engine: Engine, joint: Planned, evidence: Planned) -> list[Row]:
    found = _floats(engine, evidence, _TINY) or _exactly(
        engine, evidence, Rationals(), stored.rational
    )
    likelihood = _likelihood(found)
    rows = _floats(engine, joint, _TINY if likelihood < 1e-5 else 0)
    with decimals.long_arithmetic():
        if isinstance(likelihood, float):
            divisor = Decimal(likelihood)
        else:
            divisor = (
                Decimal(likelihood)
                if isinstance(likelihood, Decimal)
                else Decimal(likelihood.numerator) / likelihood.denominator
            )

        def quotient(joint: float | Decimal) -> float:
            plain = isinstance(joint, float) and isinstance(likelihood, float)
            return min(1.0, joint / likelihood if plain else float(Decimal(joint) / divisor))

        return [(*row[:-1], p) for row in rows if (p := quotient(row[-1]))]


def _likelihood(rows: list[Row]) -> Any:
    if not rows:
        raise QueryError("The evidence is impossible: its probability is 0.")
    return rows[0][-1]


def _decimals(engine: Engine, planned: Planned, only: str) -> list[Row]:
    with decimals.long_arithmetic():
        rows = _exactly(engine, planned, decimals.Decimals(), decimals.read, only)
    return [(*row[:-1], row[-1][0]) for row in rows if row[-1][0]]


def _exactly(
    engine: Engine,
    planned: Planned,
    algebra: Any,
    read: Callable[[str], Any],
    only: str | None = None,
) -> list[Row]:
    # These need NumPy, which is slow to import.
    from .exact import evaluate
    from .unrolling import unroll

    assert planned.verdict.plan is not None
    values = evaluate(unroll(engine, *planned, only), planned.verdict.plan, algebra, read)
    return [(*answer, value) for answer, value in values if value != algebra.zero]


def _most_probable_first(rows: list[Row]) -> list[Row]:
    return sorted(rows, key=lambda row: row[-1], reverse=True)


Shape = Callable[[Valuation], exp.Select]


def _sql(engine: Engine, planned: Planned, shape: Shape) -> str:
    texts, key = _rendered(planned), (type(engine), shape)
    if key not in texts:
        values = valuation(*planned)
        select = shape(values)
        select.set("with_", exp.With(expressions=values.definitions))
        texts[key] = engine.render(select)
    return texts[key]


@lru_cache(maxsize=256)
def _rendered(planned: Planned) -> dict[object, str]:
    """A plan's statements, kept since writing one takes longer than a small query runs."""
    return {}


def _valuation(planned: Planned) -> Valuation:
    return valuation(*planned)


def _everything(values: Valuation) -> exp.Select:
    return select_from(values.name, [exp.Star()])


def _answers(values: Valuation) -> exp.Select:
    noise = trees.field(ERROR) if values.bounded else trees.literal(0.0)
    possible = exp.GT(this=trees.field(PROBABILITY), expression=noise)
    return _listed(values, trees.field(PROBABILITY), possible)


def _answers_or_doubts(values: Valuation) -> exp.Select:
    """A doubtful answer has NULL for its probability, and comes first."""
    if not values.bounded:
        return _answers(values)
    sure = exp.If(this=_doubtful(values, 0), true=exp.Null())
    probability = exp.Case(ifs=[sure], default=trees.field(PROBABILITY))
    return _listed(values, probability, trees.any_of([_possible(), _doubtful(values, 0)]))


def _listed(values: Valuation, probability: trees.Tree, wanted: trees.Tree) -> exp.Select:
    columns = [*map(trees.field, values.columns), trees.named(probability, "prob")]
    select = select_from(values.name, columns)
    if values.columns:
        first = exp.Ordered(this=trees.field("prob"), desc=True, nulls_first=True)
        select.set("where", exp.Where(this=wanted))
        select.set("order", exp.Order(expressions=[first]))
    return select


def _possible() -> trees.Tree:
    return exp.GT(this=trees.field(PROBABILITY), expression=trees.literal(0.0))


def _doubtful(values: Valuation, floor: float) -> trees.Tree:
    allowed = exp.Mul(this=trees.literal(_TOLERANCE), expression=trees.field(PROBABILITY))
    tests = [exp.GT(this=trees.field(ERROR), expression=allowed)] * values.bounded
    tiny = [exp.LT(this=trees.field(PROBABILITY), expression=trees.literal(floor))] * bool(floor)
    return trees.any_of([*tests, *tiny])
