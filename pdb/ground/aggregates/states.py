"""An aggregation's state, as a few integers that rows add to or raise, and its values from that.

Sums are exact, in multiples of a unit, and a sum of floats is rounded once at the end.
"""

import math
from collections.abc import Callable, Collection
from decimal import Context, Decimal
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np
from sqlglot import exp

from ...logic.aggregation import Aggregate
from ...sql import trees
from ...sql.trees import Tree
from .inputs import GROUP, Argument, Array, Inputs

_LARGEST = 2**62
_EXACT = Context(prec=100)


class Field(NamedTuple):
    weights: Array  # by row; Python's integers where their sum might not fit 64 bits
    is_greatest: bool = False
    cuts: Array | None = None  # if any, only how many of these the state reaches matters
    ceiling: int | None = None


class Outcomes(NamedTuple):
    """The states that groups can be in, by group."""

    groups: Array
    states: Array  # a row for each, with a column for each field
    has_rows: Array
    chances: Array  # probabilities, or else nodes of lineage

    def where(self, kept: Array) -> "Outcomes":
        return Outcomes(*(column[kept] for column in self))


# Gives an aggregate's values, and whether each is known.
_Decoder = Callable[[Outcomes], tuple[Array, Array]]


class States:
    def __init__(self, inputs: Inputs) -> None:
        self.fields: list[Field] = []
        self._inputs, aggregation = inputs, inputs.aggregation
        self._decoders = [
            self._encode(aggregate, inputs.arguments[place], aggregation.compared_with.get(place))
            for place, aggregate in enumerate(aggregation.aggregates)
        ]

    def rows(self, outcomes: Outcomes, **others: Array) -> exp.Select:
        """The aggregation's row for each outcome, followed by the `others`."""
        arrays, values = {GROUP: outcomes.groups}, list[Tree | Argument]()
        for place, (argument, decode) in enumerate(
            zip(self._inputs.arguments, self._decoders, strict=True)
        ):
            value, known = f"v{place}", f"known{place}"
            arrays[value], arrays[known] = decode(outcomes)
            unless_null = exp.Case(ifs=[exp.If(this=trees.field(known), true=trees.field(value))])
            values.append(argument if argument.dictionary else unless_null)
        return self._inputs.with_values(arrays | others, values)

    def _encode(
        self, aggregate: Aggregate, argument: Argument, constants: Collection[Any] | None
    ) -> _Decoder:
        if aggregate.is_extreme:
            return self._extreme(argument, aggregate.function == "max")
        weights, unit = _in_units(argument)
        if aggregate.function == "avg":
            total, count = self._add(Field(weights)), self._add(Field(argument.known * 1))
            return lambda o: (_mean(total(o), count(o), unit, argument), count(o) > 0)
        total = self._add(_summed(weights, unit, constants, aggregate.type == "DOUBLE"))
        if aggregate.function == "count":
            return lambda o: (total(o), np.ones(len(o.groups), bool))
        known = self._whether_known(argument, weights, total)
        return lambda o: (_times(total(o), unit, aggregate.type), known(o))

    def _extreme(self, argument: Argument, is_max: bool) -> _Decoder:
        codes = argument.values.astype(np.int64)
        last = codes.max(initial=0)
        rank = self._add(Field((codes + 1 if is_max else last + 1 - codes) * argument.known, True))

        def decode(outcomes: Outcomes) -> tuple[Array, Array]:
            ranks = rank(outcomes).astype(np.int64)
            return np.where(ranks > 0, ranks - 1 if is_max else last + 1 - ranks, -1), ranks > 0

        return decode

    def _whether_known(
        self, argument: Argument, weights: Array, total: Callable[[Outcomes], Array]
    ) -> Callable[[Outcomes], Array]:
        """Whether a sum has a term. That takes a field of its own only if nothing else tells."""
        if argument.known.all():
            return lambda outcomes: outcomes.has_rows
        is_positive = (weights[argument.known] > 0).all()
        sign = total if is_positive else self._add(Field(argument.known * 1, is_greatest=True))
        return lambda outcomes: sign(outcomes) > 0

    def _add(self, new: Field) -> Callable[[Outcomes], Array]:
        def is_same(old: Field) -> bool:
            is_alike = old.is_greatest == new.is_greatest and old.cuts is None and new.cuts is None
            return is_alike and np.array_equal(old.weights, new.weights)

        place = next((n for n, old in enumerate(self.fields) if is_same(old)), len(self.fields))
        self.fields[place : place + 1] = [new]
        return lambda outcomes: outcomes.states[:, place]


def _in_units(argument: Argument) -> tuple[Array, Fraction]:
    values, unit = argument.values, argument.unit
    if values.dtype.kind != "i":
        distinct, places = np.unique(values, return_inverse=True)
        exact = list(map(Fraction, distinct.tolist()))
        unit /= math.lcm(*(value.denominator for value in exact))
        values = np.array([int(value / unit) for value in exact], object)[places]
    if np.gcd.reduce(values[:100]) != 1 and (common := int(np.gcd.reduce(values))) > 1:
        values, unit = values // common, unit * common
    return values.astype(np.int64 if _reach(values) < _LARGEST else object, copy=False), unit


def _reach(weights: Array) -> int:
    """No sum of them is farther from 0."""
    return max(int(weights.max(initial=0)), -int(weights.min(initial=0))) * len(weights)


def _summed(
    weights: Array, unit: Fraction, constants: Collection[Any] | None, is_float: bool
) -> Field:
    """A sum that is only compared with constants need not be followed past the last of them."""
    if constants is None or _reach(weights) * unit.numerator >= (2**53 if is_float else _LARGEST):
        return Field(weights)
    far = Fraction(_LARGEST)
    places = [max(-far, min(Fraction(constant) / unit, far)) for constant in constants]
    cuts = sorted({1, *map(math.ceil, places), *(math.floor(place) + 1 for place in places)})
    return Field(weights, False, np.array(cuts), cuts[-1] if weights.min(initial=0) >= 0 else None)


def _times(states: Array, unit: Fraction, type_name: str) -> Array:
    """As integers or floats where those are exact, and else as text."""
    if type_name == "DOUBLE":
        return np.array([_rounded(state * unit) for state in states.tolist()])
    if unit == 1 and states.dtype != object:
        return states
    size = _EXACT.divide(Decimal(unit.numerator), unit.denominator)
    return np.array([f"{_EXACT.multiply(size, state):f}" for state in states.tolist()], object)


def _rounded(number: Fraction) -> float:
    try:
        return float(number)
    except OverflowError:
        return math.inf if number > 0 else -math.inf


def _mean(totals: Array, counts: Array, unit: Fraction, argument: Argument) -> Array:
    """Rounded as by DuckDB, which divides integers in extended precision."""
    counts = np.maximum(counts, 1).astype(np.longdouble)
    if argument.values.dtype.kind == "f":
        return np.asarray(_times(totals, unit, "DOUBLE") / counts.astype(float))
    quotients = totals.astype(np.longdouble) * unit.numerator / (counts * unit.denominator)
    return np.asarray(quotients, float)
