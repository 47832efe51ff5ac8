"""Writes an unrolled plan as an arithmetic circuit, whose size is linear in the rows it reads."""

from collections.abc import Callable, Sequence

import numpy as np

from ..circuits.diagram import Diagram, Op
from ..common.caching import cached_method
from ..ground import _kernel
from ..ground.counting import kernel_limits, limited
from ..ground.meter import Limits
from ..planner import plan as plans
from ..planner.plan import Plan
from .floats import is_disjoint
from .layout import Group, Level, Scan, Source
from .unrolling import Array, Unrolled


def circuit_of(
    each: Sequence[Unrolled], variables: Callable[[Unrolled, Scan], Array], limits: Limits
) -> Diagram:
    """With a root for each answer of each plan. `variables` numbers the rows of a scan."""
    builder = _kernel.DiagramBuilder(kernel_limits(limits))
    with limited(limits, "compiling the circuit"):
        roots = [_Writer(one, builder, variables).column(one.top, one.plan) for one in each]
        return Diagram(*builder.finish(np.concatenate(roots)))


class _Writer:
    def __init__(
        self,
        unrolled: Unrolled,
        builder: "_kernel.DiagramBuilder",
        variables: Callable[[Unrolled, Scan], Array],
    ) -> None:
        self._unrolled, self._builder, self._variables = unrolled, builder, variables

    @cached_method
    def column(self, level: Level, step: Plan) -> Array:
        """The step's node in each row of the level."""
        rows = self._unrolled.levels[level]
        match step:
            case plans.Constant():
                return np.full(rows.size, step.value, np.int32)
            case plans.Lookup() | plans.Project():
                group, source = level.origin(step)
                return self._grouped(group, source, step).take(rows.slots[group])
            case plans.Case() if step.condition in level.known:
                return self.column(level, step.parts[not level.known[step.condition]])
        parts = [self.column(level, part) for part in step.parts]
        match step:
            case plans.Case():
                return np.where(rows.conditions[step.condition], *parts)
            case plans.Mobius():
                # A term that is subtracted is its complement, less one.
                terms, constant = list[Array](), step.constant
                for (weight, _), part in zip(step.terms, parts, strict=True):
                    terms += [part if weight > 0 else self._gates(Op.NOT, [part])] * abs(weight)
                    constant += min(weight, 0)
                return self._gates(Op.SUM, terms, constant)
        return self._gates(_OPS[type(step)], parts)

    def _gates(self, op: Op, parts: list[Array], constant: int = 0) -> Array:
        count = len(parts[0])
        parents = np.tile(np.arange(count), len(parts))
        return self._builder.gates(op, count, parents, np.concatenate(parts), constant)

    @cached_method
    def _grouped(self, group: Group, source: Source, leaf: plans.Lookup | plans.Project) -> Array:
        """The leaf's node in each slot of its group."""
        unrolled, builder = self._unrolled, self._builder
        op, parents = Op.SUM if is_disjoint(leaf) else Op.OR, unrolled.parents[source]
        if not isinstance(source, Scan):
            members = self.column(source.level, leaf.parts[0])
        elif source.match.certain:
            op, members = Op.OR, np.ones(len(parents), np.int32)
        else:
            members = builder.leaves(self._variables(unrolled, source))
        nodes = builder.gates(op, unrolled.sizes[group], parents, members, 0)
        if not group.excluded:
            return nodes
        wholes = unrolled.wholes[group] - 1
        count = int(wholes.max(initial=0)) + 1
        if side := group.range:
            within = builder.others(op, count, wholes, nodes[1:], side.is_below, not side.is_below)
            within = self._gates(op, [within, nodes[1:]]) if side.is_inclusive else within
            return np.concatenate([nodes[:1], within])
        others = builder.others(op, count, wholes, nodes[1:], True, True)
        return np.concatenate([nodes[:1], others, builder.gates(op, count, wholes, nodes[1:], 0)])


_OPS: dict[type[Plan], Op] = {
    plans.Complement: Op.NOT,
    plans.IndependentJoin: Op.AND,
    plans.IndependentUnion: Op.OR,
    plans.Conditioning: Op.CHOICE,
}
