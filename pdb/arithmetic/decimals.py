"""Probabilities as long decimals, for answers that floating point would get wrong.

Each is a pair of p and 1 - p, so only `total` can cancel. With 400 digits it leaves every
answer above 1e-300 dozens of good ones, and an exponent has practically no bound.
"""

from collections.abc import Iterable
from contextlib import AbstractContextManager
from decimal import MAX_EMAX, MIN_EMIN, Context, Decimal, localcontext

from .algebra import Algebra

Pair = tuple[Decimal, Decimal]

_DIGITS = 400
# A sum this much smaller than its terms is rounding noise, left by terms that cancel exactly.
_NOISE = Decimal(10) ** (20 - _DIGITS)
_ZERO, _ONE = Decimal(0), Decimal(1)


def long_arithmetic() -> AbstractContextManager[Context]:
    """The context in which `Decimals` must be used."""
    return localcontext(Context(prec=_DIGITS, Emin=MIN_EMIN, Emax=MAX_EMAX))


def read(stored: str) -> Pair:
    return Decimal(stored), 1 - Decimal(stored)


class Decimals(Algebra[Pair]):
    zero = (_ZERO, _ONE)
    one = (_ONE, _ZERO)

    def complement(self, value: Pair) -> Pair:
        return value[1], value[0]

    def all_of(self, values: Iterable[Pair]) -> Pair:
        every, not_every = self.one
        for p, q in values:
            every, not_every = every * p, not_every + every * q
        return every, not_every

    def either(self, test: Pair, then: Pair, otherwise: Pair) -> Pair:
        p, q = test
        return p * then[0] + q * otherwise[0], p * then[1] + q * otherwise[1]

    def total(self, weighted: Iterable[tuple[int, Pair]]) -> Pair:
        whole, small, size = 0, _ZERO, _ZERO
        for weight, (p, q) in weighted:
            whole, part = (whole, p) if p < q else (whole + weight, -q)
            small += weight * part
            size += abs(weight * part)
        p, q = (v if v > size * _NOISE else _ZERO for v in (whole + small, 1 - whole - small))
        return min(p, _ONE), min(q, _ONE)
