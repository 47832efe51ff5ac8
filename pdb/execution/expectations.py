"""Each group's moments, from the answers to their queries.

An expected count or sum is linear: each answer adds its weight times its probability. For any
other moment the answers exclude each other, and are the aggregate's distribution.
"""

import math
from collections.abc import Iterable
from dataclasses import replace
from fractions import Fraction
from functools import partial
from typing import Any, NamedTuple

from ..common import statistics
from ..common.answers import Answers, Bounds, hashable, summary
from ..common.columns import Row, to_columns
from ..common.options import Numbers, Options
from ..errors import LimitError, QueryError
from ..parse.statement import Moment, Statement

_ROUNDING = 1e-14  # by which probabilities may miss a sum of 1
_TRIMMED = 1e-290  # a distribution that gets as low as this has lost the ends of its tails


class _Term(NamedTuple):
    weight: Any
    probability: Any
    bounds: tuple[Any, Any]


def expectations(statement: Statement, answers: list[Answers], options: Options) -> Answers:
    """For each group, its values and then one total per query. The bounds are those of the last."""
    if _are_summed_together(statement, answers):
        *others, final = (part.probabilities for part in answers)
        return replace(summary(answers), values=[*answers[0].values, *others], probabilities=final)
    groups: dict[Any, Row] = {} if statement.group_types else {(): ()}
    totals, reducers = [], []
    for how, query, part in zip(statement.moments, statement.queries, answers, strict=True):
        terms: dict[Any, list[_Term]] = {}
        place = how.weight if len(part.values) == len(query.head) else None  # else summed already
        if part.limit_reached and place is not None and not how.is_linear:
            raise LimitError(part.limit_reached)
        for (answer, p), ends in zip(part.items(), part.bounds_or_points().pairs(), strict=True):
            key = hashable(answer[: how.groups])
            groups.setdefault(key, answer[: how.groups])
            weight = 1 if place is None else answer[place]
            terms.setdefault(key, []).append(_Term(weight, p, ends))
        if part.bounds and not part.limit_reached and not options.margin:
            _refuse_cancelling_estimates(terms.values())
        totals.append(terms)
        reduce = _total if how.is_linear else partial(_statistic, how, place is None)
        reducers.append(partial(reduce, options.numbers))
    *earlier, last = (
        [reduce(terms.get(key, [])) for key in groups]
        for reduce, terms in zip(reducers, totals, strict=True)
    )
    bounds = None
    if answers[-1].bounds:
        bounds = Bounds(*to_columns([_total_bounds(totals[-1].get(key, [])) for key in groups], 2))
    elif any(part.bounds for part in answers):
        bounds = Bounds(last, last)
    values = [*to_columns(list(groups.values()), len(statement.group_types)), *earlier]
    return replace(summary(answers), values=values, probabilities=last, bounds=bounds)


def _are_summed_together(statement: Statement, answers: list[Answers]) -> bool:
    """Whether one safe plan has given every total, in rows that are the groups."""
    return bool(statement.group_types) and all(
        how.is_linear
        and part.method == "lifted"
        and part.values is answers[0].values
        and len(part.values) < len(query.head)
        for how, query, part in zip(statement.moments, statement.queries, answers, strict=True)
    )


def _refuse_cancelling_estimates(sums: Iterable[list[_Term]]) -> None:
    for terms in sums:
        estimated = any(weight and ends[0] < ends[1] for weight, _, ends in terms)
        weights = [weight or 0 for weight, _, _ in terms]
        if estimated and min(weights) < 0 < max(weights):
            raise QueryError(
                "expected(sum()) over values of both signs cannot be estimated to a relative "
                "error. Leave out epsilon, or sum the positive and the negative values apart."
            )


def _total(numbers: Numbers, terms: list[_Term]) -> Any:
    if not terms:
        return as_number(0, numbers)
    return statistics.total(p * _weight(weight or 0, p) for weight, p, _ in terms)


def _weight(weight: Any, probability: Any) -> Any:
    return float(weight) if isinstance(probability, float) else as_number(weight, "rational")


def _statistic(how: Moment, is_found: bool, numbers: Numbers, terms: list[_Term]) -> Any:
    """If it `is_found`, the route has given it in place of a probability."""
    if is_found and terms:
        return terms[0].probability
    if how.statistic == "stddev" and numbers == "rational":
        raise QueryError('stddev() is seldom a fraction. Use numbers="float" or "symbolic".')
    if how.statistic == "quantile" and numbers == "symbolic":
        raise QueryError(
            'quantile() needs probabilities that have an order: use numbers="rational".'
        )
    pairs = [(_weight(weight, p), p) for weight, p, _ in terms if weight is not None]
    rest = as_number(1, numbers) - statistics.total(p for _, p in pairs)
    if not how.is_conditioned and (rest > _ROUNDING if numbers == "float" else rest != 0):
        pairs.append((as_number(0, numbers), rest))
    if not pairs:
        return None
    if how.level is not None:
        if how.level in (0, 1) and numbers == "float" and min(p for _, p in pairs) < _TRIMMED:
            raise LimitError("This quantile is less likely than 1e-300. Ask for a nearer one.")
        return statistics.quantile(pairs, how.level)
    if how.statistic == "mean":
        return statistics.mean(pairs)
    return statistics.variance(pairs) ** as_number(0.5, numbers)


def _total_bounds(terms: list[_Term]) -> tuple[Any, Any]:
    if terms and terms[0].probability is None:
        return None, None
    ends = [sorted(float(w or 0) * float(end) for end in bounds) for w, _, bounds in terms]
    return sum(low for low, _ in ends), sum(high for _, high in ends)


def as_number(value: Any, numbers: Numbers) -> Any:
    if numbers == "float":
        return float(value)
    if not math.isfinite(value):
        raise QueryError(f"The value {value} has no exact form. Use numbers='float'.")
    exact = Fraction(str(value))
    if numbers == "rational":
        return exact
    import sympy

    return sympy.Rational(exact.numerator, exact.denominator)
