"""A diagram's probability as a SymPy expression that SymPy can still work with.

SymPy walks an expression as a tree, by recursion, so the sharing and the depth of a diagram can
each make the factored form unusable. With few symbols the same function has a flat form, a sum of
non-negative terms c * p**i * (1 - p)**j, and that is given instead.
"""

import math
from collections import Counter
from collections.abc import Iterable, Sequence
from fractions import Fraction
from functools import reduce
from typing import Any

import numpy as np
import sympy
from numpy.typing import NDArray

from ..arithmetic.algebra import Algebra, Symbols
from ..errors import LimitError
from ..ground.meter import Meter
from .diagram import Diagram
from .evaluation import evaluate

# Differentiating takes about ten of Python's 1,000 frames for each level.
_MOST_LEVELS = 60
_MOST_OPERATIONS = 2_000_000
_OPERATIONS_PER_EDGE = 10
_OPERATIONS_PER_TERM = 20
_MOST_FLAT_TERMS = 20_000

Coefficients = NDArray[Any]


def expressions(diagram: Diagram, weights: Sequence[Any], meter: Meter) -> list[Any]:
    """Per root."""
    weights = [sympy.Rational(w) if isinstance(w, Fraction) else w for w in weights]
    degrees = Counter(weight for weight in weights if not weight.is_Rational)
    flat_terms = math.prod(degree + 1 for degree in degrees.values())
    can_flatten = flat_terms <= _MOST_FLAT_TERMS
    most = _OPERATIONS_PER_EDGE * len(diagram.children)
    most += _OPERATIONS_PER_TERM * flat_terms if can_flatten else _MOST_OPERATIONS
    try:
        return evaluate(diagram, weights, _Watched(most), meter)
    except _Unwieldy as unwieldy:
        if not can_flatten:
            raise LimitError(
                f"The symbolic answer would pass the limit of {unwieldy}, which SymPy could not "
                "handle. Use fewer distinct symbols, or numbers for some of the rows."
            ) from None
    polynomials = _Polynomials(degrees, meter)
    values = evaluate(diagram, [polynomials.of(weight) for weight in weights], polynomials, meter)
    return [polynomials.expression(value) for value in values]


class _Unwieldy(Exception):
    """Names the limit."""


class _Watched(Symbols):
    """Gives up on an expression whose tree is too deep or too large."""

    def __init__(self, most_operations: int) -> None:
        super().__init__()
        self._most_operations = most_operations
        self._measures: dict[Any, tuple[int, int]] = {}

    def all_of(self, values: Iterable[Any]) -> Any:
        return self._checked(super().all_of(values))

    def either(self, test: Any, then: Any, otherwise: Any) -> Any:
        return self._checked(super().either(test, then, otherwise))

    def _checked(self, value: Any) -> Any:
        levels, operations = self._measure(value)
        if levels > _MOST_LEVELS:
            raise _Unwieldy(f"{_MOST_LEVELS} levels of brackets")
        if operations > self._most_operations:
            raise _Unwieldy(f"{self._most_operations:,} operations")
        return value

    def _measure(self, value: Any) -> tuple[int, int]:
        if not value.args:
            return 0, 0
        if value not in self._measures:
            levels, operations = zip(*map(self._measure, value.args), strict=True)
            self._measures[value] = 1 + max(levels), len(operations) + sum(operations)
        return self._measures[value]


class _Polynomials(Algebra[Coefficients]):
    """Dense arrays of exact coefficients, with an axis for each symbolic probability."""

    def __init__(self, degrees: Counter[Any], meter: Meter) -> None:
        self._degrees = degrees
        self._meter = meter
        self.zero, self.one = self.of(sympy.S.Zero), self.of(sympy.S.One)

    def of(self, weight: Any) -> Coefficients:
        value = np.zeros([1 + (weight == symbol) for symbol in self._degrees] or [1], object)
        value.flat[-1] = 1
        if weight.is_Rational:
            value *= weight.p if weight.is_Integer else Fraction(weight.p, weight.q)
        return value

    def complement(self, value: Coefficients) -> Coefficients:
        return self.total([(1, self.one), (-1, value)])

    def all_of(self, values: Iterable[Coefficients]) -> Coefficients:
        return reduce(self._product, values, self.one)

    def either(
        self, test: Coefficients, then: Coefficients, otherwise: Coefficients
    ) -> Coefficients:
        gain = self._product(test, self.total([(1, then), (-1, otherwise)]))
        return self.total([(1, otherwise), (1, gain)])

    def total(self, weighted: Iterable[tuple[int, Coefficients]]) -> Coefficients:
        terms = list(weighted)
        result = np.zeros(np.max([value.shape for _, value in terms], axis=0), object)
        for weight, value in terms:
            result[tuple(map(slice, value.shape))] += value if weight == 1 else weight * value
        return result

    def expression(self, value: Coefficients) -> Any:
        """In the Bernstein basis, where substituting floats cancels no digits."""
        for axis, degree in enumerate(self._degrees.values()):
            value = self._rebased(value.swapaxes(0, axis), degree).swapaxes(0, axis)
        terms = []
        for powers in zip(*value.nonzero(), strict=True):
            self._meter.spend()
            bases = zip(self._degrees.items(), map(int, powers), strict=False)
            factors = (p**power * (1 - p) ** (degree - power) for (p, degree), power in bases)
            terms.append(sympy.Mul(sympy.Rational(value[powers]), *factors))
        return sympy.Add(*terms)

    def _product(self, left: Coefficients, right: Coefficients) -> Coefficients:
        small, large = sorted((left, right), key=np.size)
        result = np.zeros(np.add(small.shape, large.shape) - 1, object)
        for corner in zip(*small.nonzero(), strict=True):
            self._meter.spend()
            window = tuple(map(slice, corner, np.add(corner, large.shape)))
            result[window] += large if small[corner] == 1 else small[corner] * large
        return result

    def _rebased(self, value: Coefficients, degree: int) -> Coefficients:
        """Horner's rule for the sum of value[j] * s**j * (1 + s)**(degree - j), s = p / (1 - p)."""
        result = np.zeros((degree + 1, *value.shape[1:]), object)
        for power in range(degree + 1):
            self._meter.spend()
            result[1 : power + 1] = result[1 : power + 1] + result[:power]
            if power < len(value):
                result[power] += value[power]
        return result
