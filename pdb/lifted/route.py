"""Answers a query by its safe plan: in floating point, and again where that is not enough."""

from collections.abc import Callable, Hashable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from decimal import Decimal
from fractions import Fraction
from functools import lru_cache, partial
from typing import Any, NamedTuple

from sqlglot import exp

from ..arithmetic import decimals
from ..arithmetic import numbers as stored
from ..arithmetic.algebra import Rationals, Symbols
from ..common.answers import Answers
from ..common.columns import Row, Values, has_null, listed
from ..common.options import Numbers, Options
from ..errors import impossible_evidence
from ..logic.query import Query
from ..parse.statement import Moment
from ..planner.plan import Verdict
from ..sql import trees
from ..storage.engine import Engine
from . import selections
from .layout import NO_SHORTCUTS, Scan, Shortcuts
from .shortcuts import shortcuts_for
from .statement import Valuation, valuation

# A float this small may have lost digits to underflow, which matters once it is divided.
_TINY = 1e-305
_UNLIKELY = 1e-5

Pairs = list[tuple[Row, Any]]  # answers, each with its probability


class Planned(NamedTuple):
    query: Query
    verdict: Verdict


def answer_by_plan(engine: Engine, planned: Planned) -> Answers:
    """All possible answers, in floating point."""
    return totals_by_plan(engine, planned, Options(), ())[0]


def totals_by_plan(
    engine: Engine, planned: Planned, options: Options, totals: tuple[Moment, ...]
) -> list[Answers]:
    """Each total's groups, from one pass. Without totals that SQL can sum, just the answers: at
    least those that the options keep.
    """
    if options.numbers != "float":
        return [_answers(planned, _exact(engine, planned, options.numbers))]
    columns = _columns(engine, planned, options, totals)
    width = totals[0].groups if totals else len(planned.query.head)
    # Of long columns, only the last comes as NumPy's.
    numbers = [*map(listed, columns[width:-1]), columns[-1]]
    if any(map(has_null, numbers)):
        return [_answers(planned, _as_floats(_refined(engine, planned)))]
    groups = columns[:width]  # one list for all, by which `expectations` knows that they line up
    return [Answers(groups, column, "lifted") for column in numbers]


def answer_given(engine: Engine, joint: Planned, evidence: Planned, options: Options) -> Answers:
    """`joint` is the query and the evidence together."""
    numbers = options.numbers
    if numbers == "float" and (found := _refined(engine, evidence, _TINY)):
        ((_, likelihood),) = found
        return _conditional_floats(engine, joint, likelihood)
    # Only exact numbers tell impossible evidence from a sum that cancels 400 digits.
    for _, likelihood in _exact(engine, evidence, numbers):
        pairs = [(answer, p / likelihood) for answer, p in _exact(engine, joint, numbers)]
        return _answers(joint, _as_floats(pairs) if numbers == "float" else pairs)
    raise impossible_evidence()


def likelihood_of(engine: Engine, evidence: Planned) -> float | Decimal:
    for _, likelihood in _refined(engine, evidence, _TINY):
        return likelihood  # type: ignore[no-any-return]
    raise impossible_evidence()


def underflow_floor(likelihood: float | Decimal) -> float:
    """Joint probabilities under this need more digits before they are divided."""
    return 0 if likelihood >= _UNLIKELY else _TINY


@contextmanager
def sure_and_refined(engine: Engine, planned: Planned, floor: float) -> Iterator[tuple[str, Pairs]]:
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
        refined = [(answer, p) for answer, (p, _) in pairs if p]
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


def _columns(
    engine: Engine, planned: Planned, options: Options, totals: tuple[Moment, ...]
) -> list[Values]:
    cuts = options.top, options.threshold, totals
    many = any(table.large for table in planned.query.tables) and bool(planned.query.head)
    return engine.columns(_sql(engine, planned, selections.answers_or_doubts, *cuts), many)


def _answers(planned: Planned, pairs: Pairs) -> Answers:
    return Answers.of_pairs(pairs, len(planned.query.head), "lifted")


def _refined(engine: Engine, planned: Planned, floor: float = 0) -> Pairs:
    with sure_and_refined(engine, planned, floor) as (sure, refined):
        return [*Answers.of_columns(engine.columns(sure), "lifted").items(), *refined]


def _conditional_floats(engine: Engine, joint: Planned, likelihood: float | Decimal) -> Answers:
    if not (floor := underflow_floor(likelihood)):
        answers = answer_by_plan(engine, joint)
        shares = [min(1.0, p / float(likelihood)) for p in listed(answers.probabilities)]
        return replace(answers, probabilities=shares)
    pairs = _refined(engine, joint, floor)
    with decimals.long_arithmetic():
        pairs = [(answer, Decimal(p) / Decimal(likelihood)) for answer, p in pairs]
    return _answers(joint, _as_floats(pairs))


def _as_floats(pairs: Pairs) -> Pairs:
    return [(answer, min(1.0, float(p))) for answer, p in pairs if float(p)]


def _exact(engine: Engine, planned: Planned, numbers: Numbers) -> Pairs:
    if numbers == "symbolic":
        return _evaluated(engine, planned, Symbols(), stored.symbolic)
    # Rounding may have left a block's sum just over 1.
    pairs = _evaluated(engine, planned, Rationals(), stored.rational)
    return [(answer, min(p, Fraction(1))) for answer, p in pairs if p > 0]


def _evaluated(
    engine: Engine,
    planned: Planned,
    algebra: Any,
    read: Callable[[str], Any],
    only: str | None = None,
) -> Pairs:
    # These need NumPy and the kernel, which are slow to import.
    import numpy as np

    from ..circuits.evaluation import evaluate
    from ..ground.meter import Limits, Meter
    from .circuit import circuit_of
    from .unrolling import unroll

    unrolled, texts = unroll(engine, *planned, only), dict[str, int]()

    def variables(_: object, scan: Scan) -> Any:
        chances = unrolled.scans[scan].chances.tolist()
        return np.array([texts.setdefault(text, len(texts)) for text in chances], np.int32)

    # Rows of equal probability share a leaf, which is all the same to an arithmetic circuit.
    circuit, meter = circuit_of([unrolled], variables, Limits()), Meter(Limits(), "evaluating")
    found = evaluate(circuit, list(map(read, texts)), algebra, meter)
    values = zip(unrolled.answers, found, strict=True)
    return [(answer, value) for answer, value in values if value != algebra.zero]


def _sql(
    engine: Engine, planned: Planned, selection: Callable[..., exp.Select], *more: Hashable
) -> str:
    shortcuts = shortcuts_for(engine, *planned)
    build = partial(statement, planned, shortcuts, selection, *more)
    return engine.written(build.args, build)


@lru_cache(maxsize=256)
def _outline(planned: Planned) -> Valuation:
    return valuation(*planned, NO_SHORTCUTS)._replace(definitions=[])
