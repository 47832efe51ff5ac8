"""Floating-point formulas for plan nodes that keep their relative precision.

A probability and its complement are computed apart, each from sums and products of
non-negative numbers, and only where needed. Many independent events are combined by summing
h = -ln(1 - p) / 2 = atanh(p / (2 - p)); their union then has probability 2t / (1 + t) with
t = tanh(sum), and its complement exp(-2 sum). Both are accurate for the tiniest p, where
`1 - product(1 - p)` is 0.

Only a Möbius sum and the complement of a block of alternatives subtract. From there up a value
carries a bound on its error, by which the route tells the answers that need another pass.

>>> from probdb.lifted.scalars import Layers
>>> union = Formulas({}).chance(planned("R(x)")[1].plan, True).value
>>> (layers := Layers([union])).tree(union).sql(), layers.inputs["v0"].summand.name
('(2.0e0 * v0) / (1.0e0 + v0)', 'HALF_LOG')
"""

import math
from collections.abc import Callable, Collection, Hashable, Sequence
from dataclasses import dataclass
from enum import Enum, auto
from functools import cache, reduce
from typing import NamedTuple

from ..common.caching import cached_method
from ..planner.plan import (
    Case,
    Complement,
    Conditioning,
    Constant,
    IndependentJoin,
    IndependentUnion,
    Lookup,
    Mobius,
    Plan,
    Project,
    nodes,
)
from .scalars import ONE, ZERO, Scalar, call, choose, number
from .support import Known

# The relative error that one plan node can add: a dozen roundings, library functions included.
NODE_ROUNDING = 12 * 2.0**-53
# Up to here, five terms of its series give a logarithm to the last digit.
_SERIES_BELOW = 1e-3
_HALF, _TWO = number(0.5), number(2)


class Summand(Enum):
    """What a leaf sums over its rows."""

    COUNT = auto()  # 1
    CHANCE = auto()  # p
    CHANCE_ERROR = auto()
    COMPLEMENT = auto()  # 1 - p, of a single row
    FACTOR = auto()  # 1 - p, to be multiplied: the total is the union's probability
    HALF_LOG = auto()  # h, good enough for the union but not for its complement
    HALF_LOG_HIGH = auto()  # the same, with p at the top of its error bound
    FULL_HALF_LOG = auto()  # h, accurate also where p is near 1
    FULL_HALF_LOG_LOW = auto()


class Total(NamedTuple):
    """A column of a group. It is 0 for keys that the group lacks."""

    leaf: Plan
    summand: Summand

    @property
    def function(self) -> str | None:
        """Applied to the sum in the group, so that levels that share it need not."""
        return "tanh" if self.summand in (Summand.HALF_LOG, Summand.HALF_LOG_HIGH) else None


@dataclass(frozen=True)
class Bounded:
    """A value, and a bound on its absolute error beyond the relative error of rounding."""

    value: Scalar
    error: Scalar = ZERO

    def __add__(self, other: "Bounded") -> "Bounded":
        return Bounded(self.value + other.value, self.error + other.error)

    def __mul__(self, other: "Bounded") -> "Bounded":
        error = self.error * (other.value + other.error) + self.value * other.error
        return Bounded(self.value * other.value, error)

    def rest(self) -> "Bounded":
        """1 - value, with a small absolute error but perhaps a large relative one."""
        return Bounded(ONE - self.value, self.error)


def summand(kind: Summand, chance: Callable[[bool], Bounded], many: bool) -> Scalar:
    """One row's part of a total, given the chance that its event does or does not occur.

    For `many` rows, a longer formula is used that runs faster.
    """
    match kind:
        case Summand.COUNT:
            return ONE
        case Summand.CHANCE | Summand.COMPLEMENT:
            return chance(kind is Summand.CHANCE).value
        case Summand.FACTOR:
            return ONE - chance(True).value
        case Summand.CHANCE_ERROR:
            return chance(True).error
        case Summand.HALF_LOG if many:
            p = chance(True).value
            return choose(p < number(_SERIES_BELOW), _half_log_series(p), _half_log(p))
        case Summand.HALF_LOG:
            return _half_log(chance(True).value)
        case Summand.HALF_LOG_HIGH:
            return _half_log(_clamped(chance(True).value + chance(True).error))
    p, q = chance(True).value, chance(False).value
    if kind is Summand.FULL_HALF_LOG_LOW:
        p, q = _clamped(p - chance(True).error), _clamped(q + chance(False).error)
    near_one = choose(q > ZERO, number(-0.5) * call("ln", q), number(math.inf))
    return choose(p < _HALF, _half_log(p), near_one)


def _half_log(chance: Scalar) -> Scalar:
    return ZERO if chance is ZERO else call("atanh", chance / (_TWO - chance))


def _half_log_series(chance: Scalar) -> Scalar:
    return reduce(lambda rest, n: chance * (number(0.5 / n) + rest), range(5, 0, -1), ZERO)


def _clamped(value: Scalar) -> Scalar:
    return call("least", call("greatest", value, ZERO), ONE)


class Formulas:
    """The formulas of one level. Its inputs are `Total`s and conditions."""

    def __init__(
        self, known: Known, single_rows: Collection[Plan] = (), no_tiny_p: Collection[Plan] = ()
    ) -> None:
        """A plain product serves the lookups in `no_tiny_p`."""
        self._known = known
        self._single_rows = single_rows
        self._no_tiny_p = no_tiny_p
        self._inside: Formulas | None = None

    @cached_method
    def input(self, name: Hashable) -> Scalar:
        return Scalar(None, name=name)

    @cached_method
    def chance(self, node: Plan, occurs: bool) -> Bounded:
        """The probability that the node's event occurs, or that it does not."""
        match node:
            case Constant():
                return Bounded(number(node.value == occurs))
            case Lookup() | Project():
                return self._leaf(node, occurs)
            case Complement():
                return self.chance(node.part, not occurs)
            case IndependentJoin() | IndependentUnion():
                parts = [self.chance(part, occurs) for part in node.parts]
                return _balanced(parts, isinstance(node, IndependentJoin) == occurs)
            case Case() if node.condition in self._known:
                return self.chance(
                    node.then if self._known[node.condition] else node.otherwise, occurs
                )
            case Case():
                test = self.input(node.condition)
                high, low = self.chance(node.then, occurs), self.chance(node.otherwise, occurs)
                return Bounded(
                    choose(test, high.value, low.value), choose(test, high.error, low.error)
                )
            case Conditioning():
                return self._conditioned(node, occurs)
        assert isinstance(node, Mobius)
        return self._signed_sum(node, occurs)

    def _leaf(self, leaf: Lookup | Project, occurs: bool) -> Bounded:
        def total(kind: Summand) -> Scalar:
            return self.input(Total(leaf, kind))

        if isinstance(leaf, Lookup) and leaf.match.certain:
            found = total(Summand.COUNT)
            return Bounded(choose(found > ZERO, number(occurs), number(not occurs)))
        if leaf in self._single_rows:
            if occurs:
                return Bounded(total(Summand.CHANCE))
            return Bounded(choose(total(Summand.COUNT) > ZERO, total(Summand.COMPLEMENT), ONE))
        if is_disjoint(leaf):
            chance = total(Summand.CHANCE)
            error = total(Summand.CHANCE_ERROR) if self._cancels(leaf, True) else ZERO
            if occurs:
                return Bounded(call("least", chance, ONE), error)
            return Bounded(_clamped(ONE - chance), error + _rounding(leaf) * chance)
        if occurs and leaf in self._no_tiny_p:
            return Bounded(total(Summand.FACTOR))
        if occurs:
            value, moved, kinds = _union, self._cancels(leaf, True), _FOR_UNION
        else:
            moved = self._cancels(leaf, True) or self._cancels(leaf, False)
            value, kinds = _none, _FOR_NONE
        result = value(total(kinds[0]))
        return Bounded(result, call("abs", value(total(kinds[1])) - result) if moved else ZERO)

    def _cancels(self, leaf: Lookup | Project, occurs: bool) -> bool:
        """Whether the rows that a leaf sums come with an error bound."""
        if isinstance(leaf, Lookup):
            return False
        self._inside = self._inside or Formulas({})
        return self._inside.chance(leaf.body, occurs).error is not ZERO

    def _conditioned(self, node: Conditioning, occurs: bool) -> Bounded:
        high, low = self.chance(node.then, occurs), self.chance(node.otherwise, occurs)
        if node.monotone:
            # The rough weight falls on the smaller branch, where its error is negligible.
            weight = self.chance(node.event, occurs)
            larger, smaller = (high, low) if occurs else (low, high)
            return weight * larger + weight.rest() * smaller
        mixed = self.chance(node.event, True) * high + self.chance(node.event, False) * low
        return Bounded(call("least", mixed.value, ONE), mixed.error)

    def _signed_sum(self, node: Mobius, occurs: bool) -> Bounded:
        """Each term is written as a whole number and a small part, and only small parts round."""
        sign = 1 if occurs else -1
        whole = number(node.constant if occurs else 1 - node.constant)
        small, size, error = [], [], []
        negates = not (node.monotone and occurs) or any(map(_may_negate, nodes(node)))
        for weight, term in node.terms:
            if node.monotone:
                part, near_one = self.chance(term, occurs), number(not occurs)
                signed = number(weight) * part.value
            else:
                p, q = self.chance(term, True), self.chance(term, False)
                rare = p.value < _HALF
                part = Bounded(choose(rare, p.value, q.value), choose(rare, p.error, q.error))
                near_one = choose(rare, ZERO, ONE)
                signed = choose(rare, number(sign * weight), number(-sign * weight)) * part.value
            whole += number(sign * weight) * near_one
            small.append(signed)
            # A complement is an exponential, which magnifies the error of its exponent.
            growth = ONE - call("ln", part.value + number(1e-320)) if negates else ONE
            size.append(number(abs(weight)) * part.value * growth)
            error.append(number(abs(weight)) * part.error)
        bound = _rounding(node) * reduce(Scalar.__add__, size) + reduce(Scalar.__add__, error)
        value = _clamped(whole + reduce(Scalar.__add__, small))
        if not (node.monotone and occurs):
            return Bounded(value, bound)
        # An impossible term settles the matter, which spares many answers a second pass.
        terms = (self.chance(term, True) for term in node.parts)
        possible = call("least", ONE, *(term.value + term.error for term in terms)) > ZERO
        return Bounded(choose(possible, value, ZERO), choose(possible, bound, ZERO))


_FOR_UNION = (Summand.HALF_LOG, Summand.HALF_LOG_HIGH)
_FOR_NONE = (Summand.FULL_HALF_LOG, Summand.FULL_HALF_LOG_LOW)


def is_disjoint(leaf: Lookup | Project) -> bool:
    """Whether the rows that a leaf combines exclude each other."""
    if isinstance(leaf, Project):
        return leaf.disjoint
    return any(atom.table.exclusive is not None for atom in leaf.match.atoms)


def _union(tanh: Scalar, /) -> Scalar:
    return _TWO * tanh / (ONE + tanh)


def _none(half_log: Scalar, /) -> Scalar:
    return call("exp", number(-2) * half_log)


def _balanced(parts: Sequence[Bounded], every: bool) -> Bounded:
    """The chance of every one of some independent events, or of any."""
    if len(parts) == 1:
        return parts[0]
    middle = len(parts) // 2
    left, right = _balanced(parts[:middle], every), _balanced(parts[middle:], every)
    return left * right if every else left + left.rest() * right


def may_magnify_errors(plan: Plan) -> bool:
    return any(isinstance(node, Mobius) or _may_negate(node) for node in nodes(plan))


def _may_negate(node: Plan) -> bool:
    return isinstance(node, Complement) or (
        isinstance(node, Conditioning | Mobius) and not node.monotone
    )


def _rounding(node: Plan) -> Scalar:
    """A bound on the relative error of the node's parts. A product adds up its factors'."""

    @cache
    def count(part: Plan) -> int:
        inner = [count(child) for child in part.parts]
        if isinstance(part, Conditioning):
            return 1 + inner[0] + max(inner[1:])
        adds_up = isinstance(part, IndependentJoin | IndependentUnion)
        return 1 + (sum(inner) if adds_up else max(inner, default=0))

    return number(NODE_ROUNDING * count(node))
