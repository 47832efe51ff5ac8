"""Exact and symbolic values of stored probabilities."""

import re
from decimal import Decimal
from fractions import Fraction
from functools import lru_cache
from typing import Any

from ..errors import DataError, QueryError

Stored = float | int | Decimal | str

_NUMBER = re.compile(r"\s*[-+]?(\d+/0*[1-9]\d*|(\d+\.?\d*|\.\d+)([eE][-+]?\d{1,4})?)\s*", re.ASCII)
_RANGE = re.compile(r"\s*0?\.\d+\s*-\s*[01]?\.?\d+\s*")


def rational(stored: Stored) -> Fraction:
    """The number that was meant: a float counts as the shortest decimal that gives it.

    A FLOAT column must be read by way of text, since Python widens its values.

    >>> rational(0.1), rational("1/3")
    (Fraction(1, 10), Fraction(1, 3))
    """
    if not isinstance(stored, str):
        return Fraction(Decimal(str(stored)))
    if is_number(stored):
        above, _, below = stored.partition("/")
        return Fraction(Decimal(above)) / Fraction(Decimal(below or 1))
    value = symbolic(stored)
    if not value.is_Rational:
        raise QueryError(
            f"The probability {stored} is symbolic, so it has no value as a number. "
            'Ask for numbers="symbolic", or correct the row if it is a mistake.'
        )
    return Fraction(value.p, value.q)


@lru_cache(maxsize=1 << 16, typed=True)
def symbolic(stored: Stored) -> Any:
    """The SymPy expression for a stored number or text.

    >>> symbolic("1 - 0.5*theta")
    1 - theta/2
    """
    from sympy import Rational

    from .expressions import parse

    if isinstance(stored, str) and not is_number(stored):
        return parse(stored)
    return Rational(*rational(stored).as_integer_ratio())


def is_number(text: str) -> bool:
    return _NUMBER.fullmatch(text) is not None


def probability_fault(text: str | None) -> str | None:
    """Why a text cannot be a probability, as the end of a sentence; None if it can."""
    if text is None:
        return "is missing"
    if is_number(text):
        return None if 0 <= rational(text) <= 1 else "is not between 0 and 1"
    if _RANGE.fullmatch(text):
        return "looks like a range, not one number"
    try:
        value = symbolic(text)
    except DataError as error:
        return f"is neither a number nor a formula: {error}"
    if not value.is_number:
        return None
    try:
        # SymPy cannot always compare exactly, as with sin(1)^2 + cos(1)^2 and 1.
        number = value if value.is_Rational else value.evalf(30)
        return None if number.is_real and 0 <= number <= 1 else "is not between 0 and 1"
    except (TypeError, ArithmeticError):
        return "cannot be evaluated"
