"""From any FBDD for f(h_k0, ..., h_kk), one that computes all the h_ki: O(k * 2**k * n**3 * N).

This is the step that carries the lower bound for h_k over to every f that depends on all its
arguments. The new diagram follows the old one while four independent transversals are left, but
tests at once each unit, a row that would make some h_ki true by itself. What is then left of f
reveals what is left of every h_ki, so the old nodes need no copies. Anywhere else the transversals
are few, and an ordered diagram finishes the work.
"""

from collections.abc import Generator, Sequence

import numpy as np

from ...ground.meter import Meter, memoized
from ..diagram import DECISION, Diagram
from .builder import Builder
from .residuals import Residual, Residuals
from .transversals import ChainRow, joining, reading_order, transversal_cover

_FEW_TRANSVERSALS = 3

_Place = tuple[int, Residual]  # a node of the old diagram, or a position in an order


def multi_output_fbdd(
    fbdd: Diagram, rows: Sequence[ChainRow], k: int, meter: Meter
) -> tuple[Builder, int]:
    """A diagram and its root. Bit i of the sink that a world reaches is the value of h_ki."""
    conversion = _Conversion(fbdd, joining(rows, range(k + 1)), k, meter)
    start = int(fbdd.roots[0]), conversion.residuals.start
    return conversion.builder, memoized(conversion.following, meter)(start)


class _Conversion:
    def __init__(self, fbdd: Diagram, rows: list[ChainRow], k: int, meter: Meter) -> None:
        self._fbdd, self._rows, self._k = fbdd, rows, k
        sinks = np.arange(2 ** (k + 1)).reshape([2] * (k + 1), order="F")
        self.residuals = Residuals(rows, sinks.reshape(*sinks.shape, *[1] * (k + 2)))
        self.builder = Builder(meter, sinks.size)
        self._finished: dict[Residual, int] = {}

    def following(self, place: _Place) -> Generator[_Place, int, int]:
        node, residual = place
        op, variable, children = self._fbdd.node(node)
        if transversal_cover(self._live(residual), self._k, _FEW_TRANSVERSALS) is not None:
            return self._ordered(residual)
        assert op == DECISION, "f must depend on all its arguments"
        if units := max(residual.units):
            variable, children = units.bit_length() - 1, [node, node]
        elif not residual.rows >> variable & 1:  # a unit that was absent, or of no account
            return (yield children[0], residual)
        low = yield children[0], self.residuals.after(residual, variable, False)
        high = yield children[1], self.residuals.after(residual, variable, True)
        return self.builder.decision(variable, low, high)

    def _ordered(self, start: Residual) -> int:
        if start in self._finished:
            return self._finished[start]
        live = self._live(start)
        order = reading_order(live, transversal_cover(live, self._k, _FEW_TRANSVERSALS) or ())

        def reading(place: _Place) -> Generator[_Place, int, int]:
            position, residual = place
            if not residual.function.axes:
                return residual.function.constant
            variable = order[position].variable
            low = yield position + 1, self.residuals.after(residual, variable, False)
            high = yield position + 1, self.residuals.after(residual, variable, True)
            return self.builder.decision(variable, low, high)

        self._finished[start] = memoized(reading, self.builder.meter)((0, start))
        return self._finished[start]

    def _live(self, residual: Residual) -> list[ChainRow]:
        """The rows that still matter, each in the groups where it still needs a partner."""
        untested, pairs = residual.rows, residual.pairs
        return [
            row._replace(groups=tuple(g for g in row.groups if pairs[g.link] >> row.variable & 1))
            for row in self._rows
            if untested >> row.variable & 1
        ]
