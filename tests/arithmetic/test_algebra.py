import math
import random
from fractions import Fraction

import sympy

from probdb.arithmetic.algebra import Rationals, Symbols


def test_long_products_are_in_lowest_terms():
    rng = random.Random(0)
    for _ in range(200):
        denominators = rng.choice([[10, 100, 1000], [2, 3, 7, 10, 625, 4096]])
        factors = [
            Fraction(rng.randint(rng.random() < 0.98, d), d)
            for d in rng.choices(denominators, k=rng.randint(0, 40))
        ]
        product = Rationals().all_of(factors)
        assert type(product) is Fraction
        assert product.as_integer_ratio() == math.prod(factors).as_integer_ratio()


def test_symbolic_results_agree_with_rational_ones():
    rng = random.Random(1)
    rationals, symbols = Rationals(), Symbols()
    point = {sympy.Symbol("a"): sympy.Rational(2, 7), sympy.Symbol("b"): sympy.Rational(5, 11)}
    for _ in range(20):
        pool = [*point, symbols.zero, symbols.one, sympy.Rational(1, 3)]
        for _ in range(12):
            chosen = rng.choices(pool, k=3)
            operation = rng.choice(
                [
                    lambda algebra, values: algebra.either(*values),
                    lambda algebra, values: algebra.all_of(values),
                    lambda algebra, values: algebra.any_of(values),
                    lambda algebra, values: algebra.total(zip((1, -1, 2), values, strict=True)),
                ]
            )
            pool.append(operation(symbols, chosen))
            exact = operation(rationals, [Fraction(value.xreplace(point)) for value in chosen])
            assert Fraction(pool[-1].xreplace(point)) == exact


def test_a_chain_of_decisions_stays_flat():
    symbols, p = Symbols(), sympy.Symbol("p")
    rest = symbols.zero
    for _ in range(300):
        rest = symbols.either(p, symbols.either(p, symbols.one, rest), rest)
    assert rest == 1 - (1 - p**2) ** 300
