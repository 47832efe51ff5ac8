"""Answers a query by its safe plan: in floating point, and again where that is not enough."""

from collections.abc import Callable, Hashable, Iterator, Sequence
from contextlib import contextmanager
from decimal import Decimal
from functools import lru_cache, partial
from typing import Any, NamedTuple

from sqlglot import exp

from ..arithmetic import decimals
from ..arithmetic import numbers as stored
from ..arithmetic.algebra import Rationals, Symbols
from ..common.answers import Row
from ..common.options import Numbers
from ..errors import impossible_evidence
from ..logic.query import Query
from ..planner.plan import Verdict
from ..sql import trees
from ..storage.engine import Engine
from . import selections
from .layout import NO_SHORTCUTS, Shortcuts
from .selections import Wanted
from .shortcuts import shortcuts_for
from .statement import Valuation, valuation

# A float this small may have lost digits to underflow, which matters once it is divided.
_TINY = 1e-305
_UNLIKELY = 1e-5


class Planned(NamedTuple):
    query: Query
    verdict: Verdict


def answer_by_plan(engine: Engine, planned: Planned, numbers: Numbers, wanted: Wanted) -> list[Row]:
    """The possible answers, at least those that are wanted, or else their totals."""
    return (
        _floats(engine, planned, wanted) if numbers == "float" else _exact(engine, planned, numbers)
    )


def answer_given(engine: Engine, joint: Planned, evidence: Planned, numbers: Numbers) -> list[Row]:
    """`joint` is the query and the evidence together."""
    if numbers == "float" and (found := _refined(engine, evidence, _TINY)):
        return _conditional_floats(engine, joint, found[0][-1])
    # Only exact numbers tell impossible evidence from a sum that cancels 400 digits.
    found = _exact(engine, evidence, numbers)
    if not found:
        raise impossible_evidence()
    rows = [(*row[:-1], row[-1] / found[0][-1]) for row in _exact(engine, joint, numbers)]
    return _as_floats(rows) if numbers == "float" else rows


def likelihood_of(engine: Engine, evidence: Planned) -> float | Decimal:
    for (likelihood,) in _refined(engine, evidence, _TINY):
        return likelihood  # type: ignore[no-any-return]
    raise impossible_evidence()


def underflow_floor(likelihood: float | Decimal) -> float:
    """Joint probabilities under this need more digits before they are divided."""
    return 0 if likelihood >= _UNLIKELY else _TINY


@contextmanager
def sure_and_refined(
    engine: Engine, planned: Planned, floor: float
) -> Iterator[tuple[str, list[Row]]]:
    """A SELECT of the answers that floats serve, and the others, evaluated again as decimals.

    Those others are under `floor`, or their error bound is too wide.
    """
    # Sums differ from run to run in their last digits, so doubt is judged on one stored run.
    with engine.temporary(_sql(engine, planned, selections.everything)) as name:
        values = _outline(planned)._replace(name=name)
        pairs = []
        with engine.temporary(engine.render(selections.doubts(values, floor))) as doubts:
            if engine.rows(engine.render(trees.count_of(doubts)))[0][0]:
                with decimals.long_arithmetic():
                    pairs = _evaluated(engine, planned, decimals.Decimals(), decimals.read, doubts)
        refined = [(*row[:-1], row[-1][0]) for row in pairs if row[-1][0]]
        yield engine.render(selections.sure_answers(values, floor)), refined


def plan_sql(engine: Engine, planned: Planned, names: Sequence[str] | None) -> str:
    """The one statement that gives the answers in floating point, laid out for people."""
    return engine.render(
        statement(planned, NO_SHORTCUTS, selections.plain_answers, names), pretty=True
    )


def statement(
    planned: Planned, shortcuts: Shortcuts, selection: Callable[..., exp.Select], *more: Any
) -> exp.Select:
    values = valuation(*planned, shortcuts)
    select = selection(values, *more)
    select.set("with_", exp.With(expressions=values.definitions))
    return select


def _floats(engine: Engine, planned: Planned, wanted: Wanted) -> list[Row]:
    if engine.distributed:
        rows = engine.rows(_sql(engine, planned, selections.unordered_answers, wanted))
    else:
        rows = engine.rows(_sql(engine, planned, selections.answers_or_doubts, wanted))
    doubted = any(row[-1] is None for row in (rows if engine.distributed else rows[:1]))
    return _as_floats(_refined(engine, planned)) if doubted else rows


def _refined(engine: Engine, planned: Planned, floor: float = 0) -> list[Row]:
    with sure_and_refined(engine, planned, floor) as (sure, refined):
        return engine.rows(sure) + refined


def _conditional_floats(engine: Engine, joint: Planned, likelihood: float | Decimal) -> list[Row]:
    if not (floor := underflow_floor(likelihood)):
        rows = _floats(engine, joint, Wanted())
        return [(*row[:-1], min(1.0, row[-1] / float(likelihood))) for row in rows]
    rows = _refined(engine, joint, floor)
    with decimals.long_arithmetic():
        return _as_floats([(*row[:-1], Decimal(row[-1]) / Decimal(likelihood)) for row in rows])


def _as_floats(rows: list[Row]) -> list[Row]:
    return [(*row[:-1], min(1.0, p)) for row in rows if (p := float(row[-1]))]


def _exact(engine: Engine, planned: Planned, numbers: Numbers) -> list[Row]:
    if numbers == "symbolic":
        return _evaluated(engine, planned, Symbols(), stored.symbolic)
    return _evaluated(engine, planned, Rationals(), stored.rational)


def _evaluated(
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


def _sql(
    engine: Engine, planned: Planned, selection: Callable[..., exp.Select], *more: Hashable
) -> str:
    shortcuts = shortcuts_for(engine, *planned)
    build = partial(statement, planned, shortcuts, selection, *more)
    return engine.written(build.args, build)


@lru_cache(maxsize=256)
def _outline(planned: Planned) -> Valuation:
    return valuation(*planned, NO_SHORTCUTS)._replace(definitions=[])
