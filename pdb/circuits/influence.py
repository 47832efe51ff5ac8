"""How much each row matters to a query, from one backward pass over its circuit."""

import math
from decimal import Decimal, localcontext
from typing import Any, NamedTuple

import numpy as np

from ..arithmetic import numbers
from ..common.answers import Row
from ..common.options import Options
from ..ground.grounding import Fact, ground
from ..ground.meter import Meter, limits_of
from ..logic.query import Query
from ..storage.engine import Engine
from .compiling import compile_grounding
from .diagram import Diagram
from .evaluation import AND, DECISION, NOT, OR, XOR, Chances, chances, node_at
from .variables import float_weights

# A gradient is a difference. These are the precisions tried while it cancels too many digits:
# the last is enough for anything that a float can tell from 0.
_FLOAT_DIGITS = 16
_DECIMAL_DIGITS = (50, 340)
_DIGITS_WANTED = 11

_BYTES_PER_NUMBER = 110
_NUMBERS_PER_NODE = 4
_FLOATS_PER_PASS = 1 << 25


def influence_by_circuit(
    engine: Engine, query: Query, answer: Row | None, measure: str, options: Options
) -> list[tuple[str, Row, float]]:
    """For each row that makes a difference, largest magnitude first."""
    limits = limits_of(engine, options)
    meter = Meter(limits, "computing influence")
    with engine.snapshot():
        grounding = ground(engine, query, answer=answer)
        lineage, facts = float_weights(grounding), grounding.facts()
    diagram = compile_grounding(query, grounding, "dldd", limits, options.progress)
    weights = Chances(lineage.probabilities.tolist(), lineage.complements.tolist())
    if measure == "gradient":
        values = _gradients(diagram, weights, facts, meter)
    else:
        values = _shapley_values(diagram, weights, meter)
    found = [(fact.table.name, fact.row, value) for fact, value in zip(facts, values, strict=True)]
    return sorted((entry for entry in found if entry[2]), key=lambda entry: -abs(entry[2]))


class _Slopes(NamedTuple):
    """Derivatives, each the difference of two sums that lose no digits on their own."""

    gains: list[Any]
    losses: list[Any]

    @classmethod
    def zeros(cls, count: int) -> "_Slopes":
        return cls([0] * count, [0] * count)

    def precise(self, digits: int) -> bool:
        cancellable = 10 ** (digits - _DIGITS_WANTED)
        return all(abs(up - down) * cancellable >= up for up, down in zip(*self, strict=True))

    def net(self) -> list[Any]:
        return [up - down for up, down in zip(*self, strict=True)]


def _gradients(diagram: Diagram, weights: Chances, facts: list[Fact], meter: Meter) -> list[float]:
    slopes = _backward(diagram, weights, meter)
    if slopes.precise(_FLOAT_DIGITS):
        return [float(value) for value in slopes.net()]
    ratios = [numbers.rational(fact.stored).as_integer_ratio() for fact in facts]
    for digits in _DECIMAL_DIGITS:
        meter.spend((_BYTES_PER_NUMBER + digits // 2) * _NUMBERS_PER_NODE * len(diagram.ops))
        with localcontext(prec=digits):
            present = [Decimal(n) / d for n, d in ratios]
            absent = [Decimal(d - n) / d for n, d in ratios]
            slopes = _backward(diagram, Chances(present, absent), meter)
            values = [float(value) + 0.0 for value in slopes.net()]  # + 0.0 clears the sign of 0
            if slopes.precise(digits):
                break
    return values


def _shapley_values(diagram: Diagram, weights: Chances, meter: Meter) -> list[float]:
    """A row's value is its p times the mean of its gradient at t * p, for t from 0 to 1 (Owen).

    That gradient is a polynomial in t with one degree per row, so Gauss-Legendre quadrature is
    exact with half as many points. Its features are no narrower than 1 / sqrt(rows), which makes
    5 * sqrt(rows) points enough for an error near exp(-50).
    """
    rows = len(weights.true)
    points, masses = np.polynomial.legendre.leggauss(1 + min(rows // 2, 5 * math.isqrt(rows)))
    numbers_held = _NUMBERS_PER_NODE * (len(diagram.ops) + rows)
    width = min(len(points), 1 + _FLOATS_PER_PASS // numbers_held)
    meter.spend(numbers_held * (_BYTES_PER_NUMBER + 8 * width))
    means = np.zeros(rows)
    for start in range(0, len(points), width):
        batch = slice(start, start + width)
        t, rest = (1 + points[batch]) / 2, (1 - points[batch]) / 2
        scaled = Chances([t * p for p in weights.true], [rest + t * q for q in weights.false])
        gradients = _backward(diagram, scaled, meter).net()
        means += [np.sum(gradient * masses[batch]) / 2 for gradient in gradients]
    return list((means * weights.true).tolist())


def _backward(diagram: Diagram, weights: Chances, meter: Meter) -> _Slopes:
    """The derivative of the root's probability by each variable's. Nothing is divided."""
    below = chances(diagram, weights, meter)
    true, false = below
    by_node, by_variable = _Slopes.zeros(len(diagram.ops)), _Slopes.zeros(len(weights.true))
    gains, losses = by_node
    gains[diagram.roots[0]] = 1
    for node in reversed(range(len(diagram.ops))):
        meter.spend()
        op, variable, children = node_at(diagram, node)
        gain, loss = gains[node], losses[node]
        if op == DECISION:
            low, high = children
            rise, fall = true[high] * false[low], false[high] * true[low]
            by_variable.gains[variable] += gain * rise + loss * fall
            by_variable.losses[variable] += gain * fall + loss * rise
            factors = [weights.false[variable], weights.true[variable]]
        elif op in (AND, OR):
            factors = _products_of_others([(true if op == AND else false)[c] for c in children])
        else:
            for child, rise, fall in _signed_factors(op, children, below):
                gains[child] += gain * rise + loss * fall
                losses[child] += gain * fall + loss * rise
            continue
        for child, factor in zip(children, factors, strict=True):
            gains[child] += gain * factor
            losses[child] += loss * factor
    return by_variable


def _products_of_others(factors: list[Any]) -> list[Any]:
    products, running = [], 1
    for factor in factors:
        products.append(running)
        running = running * factor
    running = 1
    for place in reversed(range(len(factors))):
        products[place] = products[place] * running
        running = running * factors[place]
    return products


def _signed_factors(op: int, children: list[int], below: Chances) -> list[tuple[int, Any, Any]]:
    """Each child, with the chances that making it true raises the node, and that it lowers it."""
    if op == NOT:
        return [(children[0], 0, 1)]
    raises, lowers = (below.false, below.true) if op == XOR else below
    return [(a, raises[b], lowers[b]) for a, b in zip(children, children[::-1], strict=True)]
