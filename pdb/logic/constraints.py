"""What a conjunction of conditions implies.

Equalities are merged, the order is closed under transitivity, and any other condition is an
opaque proposition about its terms. The reasoning is sound but takes every order for dense, so
it does not see that no integer lies between 1 and 2.

>>> x, y = Var("x"), Var("y")
>>> known = Constraints([Less(x, y), Less(y, Const(3))])
>>> known.decide(Equal(x, Const(5))), known.decide(Less(x, Const(1)))
(False, None)
"""

from collections.abc import Iterable
from datetime import date, datetime, time
from decimal import Decimal
from itertools import permutations
from typing import Any

from .formula import NULL, Const, Equal, Formula, Less, Not, Term, Var, free_variables, substitute

_UNKNOWN, _AT_MOST, _BELOW = range(3)


class Constraints:
    def __init__(self, conditions: Iterable[Formula]) -> None:
        self.satisfiable = True
        self._merged: dict[Term, Term] = {}
        self._above: dict[Term, dict[Term, int]] = {}
        order: list[tuple[Term, Term, int]] = []
        distinct: list[Equal] = []
        opaque: list[tuple[Formula, bool]] = []
        for condition in conditions:
            core, holds = polarity(condition)
            if isinstance(core, Equal):
                self._merge(core.left, core.right) if holds else distinct.append(core)
            elif isinstance(core, Less):
                low, high = core.terms if holds else core.terms[::-1]
                order.append((low, high, _BELOW if holds else _AT_MOST))
            else:
                opaque.append((core, holds))
        while order and self.satisfiable and self._close(order):
            pass
        self._distinct = {(self.find(e.left), self.find(e.right)) for e in distinct}
        if any(_identical(left, right) for left, right in self._distinct):
            self.satisfiable = False
        self._opaque: dict[Formula, bool] = {}
        for core, holds in opaque:
            if self._opaque.setdefault(self._canonical(core), holds) != holds:
                self.satisfiable = False

    def find(self, term: Term) -> Term:
        """The representative of a term's equals: a constant, if there is one among them."""
        while term in self._merged:
            term = self._merged[term]
        return term

    def equal(self, left: Term, right: Term) -> bool | None:
        left, right = self.find(left), self.find(right)
        if _identical(left, right):
            return True
        if self._differ(left, right):
            return False
        if self._above and _BELOW in (self._rank(left, right), self._rank(right, left)):
            return False
        return None

    def decide(self, condition: Formula) -> bool | None:
        """True if the condition must hold, False if it cannot, and None if it is open."""
        core, wanted = polarity(condition)
        if isinstance(core, Equal):
            holds = self.equal(core.left, core.right)
        elif isinstance(core, Less):
            left, right = self.find(core.left), self.find(core.right)
            holds = self._rank(left, right) == _BELOW or (
                False if self._rank(right, left) else None
            )
        else:
            holds = self._opaque.get(self._canonical(core))
        return None if holds is None else holds == wanted

    def _canonical(self, condition: Formula) -> Formula:
        return substitute(condition, {v: self.find(v) for v in free_variables(condition)})

    def _merge(self, left: Term, right: Term) -> None:
        left, right = self.find(left), self.find(right)
        if _identical(left, right):
            return
        if isinstance(left, Var):
            self._merged[left] = right
        elif isinstance(right, Var):
            self._merged[right] = left
        else:
            self.satisfiable = False

    def _close(self, order: list[tuple[Term, Term, int]]) -> bool:
        """Close the order. True if it held a cycle, which is then merged into one value."""
        edges = [(self.find(low), self.find(high), rank) for low, high, rank in order]
        above = self._above = {term: {} for edge in edges for term in edge[:2]}
        constants = [term for term in above if isinstance(term, Const)]
        edges += [(a, b, rank) for a, b in permutations(constants, 2) if (rank := _compare(a, b))]
        edges += [(term, NULL, _AT_MOST) for term in above if NULL in above]
        for low, high, rank in edges:
            above[low][high] = max(rank, above[low].get(high, _UNKNOWN))
        for middle, onward in above.items():
            for reached in above.values():
                if first := reached.get(middle):
                    for high, second in list(onward.items()):
                        reached[high] = max(first, second, reached.get(high, _UNKNOWN))
        merged = len(self._merged)
        for low, reached in above.items():
            if reached.get(low) == _BELOW:
                self.satisfiable = False
            for high in reached:
                if low in above[high]:
                    self._merge(low, high)
        return len(self._merged) > merged

    def _differ(self, left: Term, right: Term) -> bool:
        if isinstance(left, Const) and isinstance(right, Const):
            return not _identical(left, right)
        return (left, right) in self._distinct or (right, left) in self._distinct

    def _rank(self, low: Term, high: Term) -> int:
        """How far the constraints put `low` under `high`."""
        if _identical(low, high):
            return _AT_MOST
        reached = self._above.get(low, {})
        rank = reached.get(high, _UNKNOWN)
        if high == NULL:
            rank = max(_AT_MOST, *reached.values(), rank)
        # A constant that no condition mentions is still ordered against those that are.
        if isinstance(high, Const):
            for bound, step in [(low, _AT_MOST), *reached.items()]:
                if isinstance(bound, Const) and (last := _compare(bound, high)):
                    rank = max(rank, step, last)
        elif isinstance(low, Const):
            for bound, onward in self._above.items():
                if isinstance(bound, Const) and high in onward and (first := _compare(low, bound)):
                    rank = max(rank, first, onward[high])
        return _BELOW if rank and self._differ(low, high) else rank


def polarity(condition: Formula) -> tuple[Formula, bool]:
    """The condition without its negation, and whether it had none."""
    return (condition.part, False) if isinstance(condition, Not) else (condition, True)


def _identical(left: Term, right: Term) -> bool:
    if left == right or isinstance(left, Var) or isinstance(right, Var):
        return left == right
    return bool(_comparable(left) == _comparable(right))


def _compare(low: Const, high: Const) -> int:
    if _identical(low, high):
        return _AT_MOST
    if NULL in (low, high):
        return _BELOW if high == NULL else _UNKNOWN
    try:
        return _BELOW if _comparable(low) < _comparable(high) else _UNKNOWN
    except (TypeError, ArithmeticError):  # unlike types, which no query compares
        return _UNKNOWN


def _comparable(constant: Const) -> Any:
    """The value in the widest type of its kind, as the engine would compare it."""
    value = constant.value
    if isinstance(value, float):
        return Decimal(repr(value))
    if isinstance(value, date) and not isinstance(value, datetime):
        return datetime.combine(value, time())
    return value
