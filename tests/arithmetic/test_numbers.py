from decimal import Decimal
from fractions import Fraction

import pytest
import sympy

from probdb.arithmetic.numbers import probability_fault, rational, symbolic
from probdb.errors import DataError, QueryError

x, y = sympy.symbols("x y")


@pytest.mark.parametrize(
    ("stored", "value"),
    [(0.1, "1/10"), (1, "1"), (1e-300, "1e-300"), (Decimal("0.25"), "1/4"), ("1 - 1/3", "2/3")],
)
def test_rational_is_the_number_that_was_meant(stored, value):
    assert rational(stored) == Fraction(value)
    assert symbolic(stored) == sympy.Rational(value)


def test_a_symbol_is_not_a_number():
    with pytest.raises(QueryError, match=r'theta.*numbers="symbolic"'):
        rational("theta")


def test_expressions_come_back_from_a_table(store):
    expressions = [
        *sympy.symbols("lambda E I N pi gamma θ_1 high nan"),
        sympy.Symbol("a `b`; 'c'"),
        sympy.Symbol("0.5"),
        sympy.Symbol("x", positive=True, integer=False) * x,
        1 - (1 - x) ** 3 / (2 + y),
        sympy.exp(-x) / sympy.sqrt(sympy.pi * y),
        x ** sympy.Rational(-2, 3) - x**-y,
        sympy.Min(1, x / sympy.E),
        sympy.Rational(1, 3),
    ]
    stored = store.load([(value,) for value in [*expressions, 0.1, 0.1 * x]], columns=["p"])
    assert [symbolic(text) for (text,) in stored] == [*expressions, sympy.Rational(1, 10), x / 10]


@pytest.mark.parametrize("value", [sympy.Dummy("x"), sympy.Function("f")(x), sympy.I, x > 0])
def test_what_would_not_come_back_is_refused(store, value):
    with pytest.raises(DataError, match="row 1"):
        store.load([(value,)], columns=["p"])


@pytest.mark.parametrize(
    "text",
    [
        *("", "N/A", "nan", "High", "0.5x", "0..5", "x y", "1/0", "sqrt(-1)", "x[odd, even]"),
        *("__import__('os')", "x.y", "x[shiny]", "exp()", "9^9^9", "(2*x)^999999", "1e99999"),
        *("exp(exp(exp(99)))", "(" * 999 + "x" + ")" * 999, "-" * 999 + "x", "Min(sqrt(-1), 1)"),
    ],
    ids=lambda text: text[:20],
)
def test_text_that_is_no_probability(text):
    assert probability_fault(text)


@pytest.mark.parametrize(
    ("text", "fault"),
    [
        ("sin(1)^2 + cos(1)^2", None),
        ("sqrt(1e-300)", None),
        ("erfc(1e9999)", "cannot be evaluated"),
        ("sqrt(1e9999 + 1)", "too large"),
        ("2^(1/1e999)", "too large"),
        ("1e9999*" * 9000 + "x", "too many digits"),
        (f"Max({', '.join(f'x{i}' for i in range(300))})", "too many arguments"),
    ],
    ids=lambda value: str(value)[:20],
)
def test_formulas_that_sympy_cannot_finish(text, fault):
    found = probability_fault(text)
    assert found is None if fault is None else fault in found
