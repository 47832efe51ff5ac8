"""Statistics of a distribution that is given value by value, in floats or in exact numbers."""

import math
from collections.abc import Iterable, Sequence
from contextlib import suppress
from fractions import Fraction
from typing import Any

# Each value with its probability. These need not sum to 1.
Distribution = Sequence[tuple[Any, Any]]

_ROUNDING = 1e-12


def total(terms: Iterable[Any]) -> Any:
    listed = list(terms)
    if listed and isinstance(listed[0], float):
        with suppress(ValueError, OverflowError):  # of infinite terms
            return math.fsum(listed)
    return sum(listed)


def mean(distribution: Distribution) -> Any:
    return total(p * value for value, p in distribution) / total(p for _, p in distribution)


def variance(distribution: Distribution) -> Any:
    """
    >>> variance([(1e9, 0.5), (1e9 + 1, 0.5)])
    0.25
    """
    centre = mean(distribution)
    return mean([((value - centre) ** 2, p) for value, p in distribution])


def quantile(distribution: Distribution, level: Fraction | float) -> Any:
    """The least value at or below which that share lies. The nearer tail is the one summed.

    >>> quantile([(0, 0.1), (1, 0.2), (2, 0.7)], Fraction(3, 10))
    1
    """
    whole, is_upper = total(p for _, p in distribution), level > 0.5
    slack = _ROUNDING if isinstance(whole, float) else 0
    ordered, tail = sorted(distribution, key=lambda pair: pair[0], reverse=is_upper), 0
    for value, p in ordered:
        tail += p
        if (
            tail > (1 - level) * whole * (1 + slack)
            if is_upper
            else tail >= level * whole * (1 - slack)
        ):
            return value
    return ordered[-1][0]
