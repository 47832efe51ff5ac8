"""Probabilities of independent events, combined exactly: as Fractions or as SymPy expressions."""

import math
import numbers
from collections import Counter
from collections.abc import Iterable
from fractions import Fraction
from typing import Any, NamedTuple, Protocol, TypeVar

N = TypeVar("N")

_FEW = 8


class Algebra(Protocol[N]):
    """One type of number. A class that inherits from this gets `any_of` by De Morgan's law."""

    zero: N
    one: N

    def complement(self, value: N) -> N: ...

    def all_of(self, values: Iterable[N]) -> N: ...

    def any_of(self, values: Iterable[N]) -> N:
        return self.complement(self.all_of(map(self.complement, values)))

    def either(self, test: N, then: N, otherwise: N) -> N:
        """`then` where an independent event of probability `test` occurs, else `otherwise`."""

    def total(self, weighted: Iterable[tuple[int, N]]) -> N: ...


class Rationals(Algebra[Fraction]):
    """
    >>> Rationals().any_of([Fraction(1, 2), Fraction(1, 10)])
    Fraction(11, 20)
    """

    zero = Fraction(0)
    one = Fraction(1)

    def complement(self, value: Fraction) -> Fraction:
        return 1 - value

    def all_of(self, values: Iterable[Fraction]) -> Fraction:
        factors = list(values)
        if not all(factors):
            return self.zero
        return _long_product(factors) if len(factors) > _FEW else math.prod(factors, start=self.one)

    def either(self, test: Fraction, then: Fraction, otherwise: Fraction) -> Fraction:
        return otherwise + test * (then - otherwise)

    def total(self, weighted: Iterable[tuple[int, Fraction]]) -> Fraction:
        return sum((weight * value for weight, value in weighted), self.zero)


class Symbols(Algebra[Any]):
    """SymPy expressions, in factored form and with powers for repeated factors.

    >>> import sympy
    >>> Symbols().any_of([sympy.Symbol("p")] * 1000)
    1 - (1 - p)**1000
    """

    def __init__(self) -> None:
        import sympy

        self._sympy = sympy
        self.zero = sympy.S.Zero
        self.one = sympy.S.One

    def complement(self, value: Any) -> Any:
        return self.one - value

    def all_of(self, values: Iterable[Any]) -> Any:
        return self._product(Counter(values))

    def either(self, test: Any, then: Any, otherwise: Any) -> Any:
        # What the branches share is written once, so that chains of decisions stay flat.
        if then == otherwise:
            return then
        shared, high, low = self._common_factor(then, otherwise)
        if shared != self.one:
            return shared * self._mixture(test, high, low)
        shared, high, low = self._common_factor(self.complement(then), self.complement(otherwise))
        if shared != self.one:
            return self.complement(shared * self._mixture(test, high, low))
        return self._mixture(test, then, otherwise)

    def total(self, weighted: Iterable[tuple[int, Any]]) -> Any:
        return self._sympy.Add(*(weight * value for weight, value in weighted))

    def _mixture(self, test: Any, then: Any, otherwise: Any) -> Any:
        if otherwise == self.one:
            return self.complement(test * self.complement(then))
        return test * then + self.complement(test) * otherwise

    def _common_factor(self, left: Any, right: Any) -> tuple[Any, Any, Any]:
        """The symbolic factors that two products share, and what remains of each."""
        if self.zero in (left, right):
            rest = (self.zero if value == self.zero else self.one for value in (left, right))
            return left + right, *rest
        powers = self._powers(left), self._powers(right)
        shared = powers[0] & powers[1]
        if not shared:
            return self.one, left, right
        remains = (self._product(each - shared) for each in powers)
        return self._product(shared), *remains

    def _powers(self, product: Any) -> Counter[Any]:
        powers = Counter[Any]()
        for factor in self._sympy.Mul.make_args(product):
            base, exponent = factor.as_base_exp()
            if not factor.is_Number and exponent.is_Integer and exponent > 0:
                powers[base] += int(exponent)
            else:
                powers[factor] += 1
        return powers

    def _product(self, powers: Counter[Any]) -> Any:
        return self._sympy.Mul(*(base**count for base, count in powers.items()))


@numbers.Rational.register
class _Reduced(NamedTuple):
    """Lowest terms, which `Fraction` takes on trust."""

    numerator: int
    denominator: int


def _long_product(factors: list[Fraction]) -> Fraction:
    """Reducing a long fraction takes quadratic time. Decimals can share only twos and fives, so
    those are counted apart, and little or nothing is left to cancel."""
    exponents = {2: 0, 5: 0}
    above: list[int] = []
    below: list[int] = []
    for rests, sign, integers in (
        (above, 1, Counter(factor.numerator for factor in factors)),
        (below, -1, Counter(factor.denominator for factor in factors)),
    ):
        for integer, count in integers.items():
            for prime in exponents:
                integer, exponent = _divide_out(integer, prime)
                exponents[prime] += sign * count * exponent
            rests.append(integer**count)
    numerator, denominator = Fraction(_balanced(above), _balanced(below)).as_integer_ratio()
    for prime, exponent in exponents.items():
        numerator *= prime ** max(exponent, 0)
        denominator *= prime ** max(-exponent, 0)
    return Fraction(_Reduced(numerator, denominator))  # type: ignore[call-overload, no-any-return]


def _divide_out(integer: int, divisor: int) -> tuple[int, int]:
    """What remains of `integer` once `divisor` no longer divides it, and how often it did."""
    if integer % divisor:
        return integer, 0
    rest, squares = _divide_out(integer // divisor, divisor * divisor)
    return (rest, 2 * squares + 1) if rest % divisor else (rest // divisor, 2 * squares + 2)


def _balanced(integers: list[int]) -> int:
    """The product, taken in pairs: long numbers multiply fastest with others of their length."""
    while len(integers) > 1:
        integers = [math.prod(integers[i : i + 2]) for i in range(0, len(integers), 2)]
    return integers[0]
