"""Expected counts and sums, by linearity: each answer adds its weight times its probability."""

import math
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import replace
from fractions import Fraction
from typing import Any, NamedTuple

from ..common.answers import Answers, Bounds, hashable, summary
from ..common.columns import Row, to_columns
from ..common.options import Numbers
from ..errors import QueryError
from ..parse.statement import Statement


class _Term(NamedTuple):
    weight: Any
    probability: Any
    bounds: tuple[Any, Any]


def expectations(statement: Statement, answers: list[Answers], numbers: Numbers) -> Answers:
    """For each group, its values and then one total per query. The bounds are those of the last."""
    groups: dict[Any, Row] = {}
    totals = []
    for how, query, part in zip(statement.sums, statement.queries, answers, strict=True):
        terms: dict[Any, list[_Term]] = {}
        place = how.weight if len(part.values) == len(query.head) else None  # else summed already
        for (answer, p), ends in zip(part.items(), part.bounds_or_points().pairs(), strict=True):
            key = hashable(answer[: how.groups])
            groups.setdefault(key, answer[: how.groups])
            weight = 1 if place is None else answer[place] or 0
            terms.setdefault(key, []).append(_Term(weight, p, ends))
        if part.bounds and not part.limit_reached:
            _refuse_cancelling_estimates(terms.values())
        totals.append(terms)
    *earlier, last = ([_total(terms.get(key, []), numbers) for key in groups] for terms in totals)
    bounds = None
    if any(part.bounds for part in answers):
        bounds = Bounds(*to_columns([_total_bounds(totals[-1].get(key, [])) for key in groups], 2))
    values = [*to_columns(list(groups.values()), len(statement.group_types)), *earlier]
    return replace(summary(answers), values=values, probabilities=last, bounds=bounds)


def _refuse_cancelling_estimates(sums: Iterable[list[_Term]]) -> None:
    for terms in sums:
        estimated = any(weight and ends[0] < ends[1] for weight, _, ends in terms)
        weights = [weight for weight, _, _ in terms]
        if estimated and min(weights) < 0 < max(weights):
            raise QueryError(
                "expected(sum()) over values of both signs cannot be estimated to a relative "
                "error. Leave out epsilon, or sum the positive and the negative values apart."
            )


def _total(terms: list[_Term], numbers: Numbers) -> Any:
    if not terms:
        return as_number(0, numbers)
    if isinstance(terms[0].probability, float):
        products = [float(weight) * chance for weight, chance, _ in terms]
        with suppress(ValueError, OverflowError):  # of infinite weights
            return math.fsum(products)
        return sum(products)
    return sum(chance * as_number(weight, "rational") for weight, chance, _ in terms)


def _total_bounds(terms: list[_Term]) -> tuple[float, float]:
    ends = [sorted(float(w) * float(end) for end in bounds) for w, _, bounds in terms]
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
