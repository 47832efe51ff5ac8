"""Arithmetic as a DAG, and how to write it as SQL without repeating any of it."""

from collections import Counter
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass
from functools import partial

from sqlglot import exp

from ..sql import trees
from ..sql.trees import Tree

# Deeper expressions are cut into columns, since sqlglot and the engines recurse on them.
_MAX_DEPTH = 16


@dataclass(frozen=True, eq=False)
class Scalar:
    """An operation on other scalars, or without `build` an input that `name` identifies."""

    build: Callable[..., Tree] | None
    operands: tuple["Scalar", ...] = ()
    name: Hashable = None

    def __add__(self, other: "Scalar") -> "Scalar":
        return other if self is ZERO else self if other is ZERO else _infix(exp.Add, self, other)

    def __sub__(self, other: "Scalar") -> "Scalar":
        if self is other:
            return ZERO
        return self if other is ZERO else _infix(exp.Sub, self, other)

    def __mul__(self, other: "Scalar") -> "Scalar":
        if ZERO in (self, other):
            return ZERO
        return other if self is ONE else self if other is ONE else _infix(exp.Mul, self, other)

    def __truediv__(self, other: "Scalar") -> "Scalar":
        return ZERO if self is ZERO else _infix(exp.Div, self, other)

    def __lt__(self, other: "Scalar") -> "Scalar":
        return _infix(exp.LT, self, other)


def _literal(value: float) -> Scalar:
    return Scalar(lambda: trees.literal(value))


ZERO, ONE = _literal(0.0), _literal(1.0)


def number(value: float) -> Scalar:
    return ZERO if value == 0 else ONE if value == 1 else _literal(float(value))


def call(function: str, *operands: Scalar) -> Scalar:
    return Scalar(partial(trees.call, function), operands)


def choose(test: Scalar, then: Scalar, otherwise: Scalar) -> Scalar:
    def build(test: Tree, then: Tree, otherwise: Tree) -> Tree:
        return exp.Case(ifs=[exp.If(this=test, true=then)], default=otherwise)

    return then if then is otherwise else Scalar(build, (test, then, otherwise))


def _infix(operator: type[exp.Binary], left: Scalar, right: Scalar) -> Scalar:
    def build(*sides: Tree) -> Tree:
        this, other = (exp.Paren(this=s) if isinstance(s, exp.Binary) else s for s in sides)
        return operator(this=this, expression=other)

    return Scalar(build, (left, right))


class Layers:
    """Outputs as a stack of SELECT lists: the inputs, then each value that is used again."""

    def __init__(self, outputs: Sequence[Scalar]) -> None:
        order = _operands_first(outputs)
        uses = Counter([*outputs, *(operand for scalar in order for operand in scalar.operands)])
        self._columns: dict[Scalar, str] = {}
        self.inputs: dict[str, Hashable] = {}
        self._stored: list[list[Scalar]] = []
        # For each scalar: how many layers must come before it can be written, and how deep it is.
        ready: dict[Scalar, int] = {}
        depth: dict[Scalar, int] = {}
        for scalar in order:
            ready[scalar] = max((ready[operand] for operand in scalar.operands), default=0)
            depth[scalar] = max((depth[operand] + 1 for operand in scalar.operands), default=0)
            name = f"v{len(self._columns)}"
            if scalar.build is None:
                self._columns[scalar], self.inputs[name] = name, scalar.name
            elif scalar.operands and (uses[scalar] > 1 or depth[scalar] > _MAX_DEPTH):
                if ready[scalar] == len(self._stored):
                    self._stored.append([])
                self._stored[ready[scalar]].append(scalar)
                self._columns[scalar] = name
                ready[scalar], depth[scalar] = ready[scalar] + 1, 0

    def steps(self) -> list[list[Tree]]:
        """The columns that each layer adds to those before."""
        return [
            [trees.named(self._written_out(scalar), self._columns[scalar]) for scalar in layer]
            for layer in self._stored
        ]

    def tree(self, scalar: Scalar) -> Tree:
        """The scalar in terms of the columns of all layers."""
        if scalar in self._columns:
            return trees.field(self._columns[scalar])
        return self._written_out(scalar)

    def _written_out(self, scalar: Scalar) -> Tree:
        assert scalar.build is not None
        return scalar.build(*map(self.tree, scalar.operands))


def _operands_first(outputs: Sequence[Scalar]) -> list[Scalar]:
    order: dict[Scalar, None] = {}
    stack = list(reversed(outputs))
    while stack:
        waiting = [operand for operand in stack[-1].operands if operand not in order]
        if waiting:
            stack.extend(reversed(waiting))
        else:
            order[stack.pop()] = None
    return list(order)
