"""A query's probabilities as a function of its rows', in floating point.

The kernel evaluates the diagram and says how many digits it may have lost. Whatever would break
the promise of nine digits is evaluated again in long decimals.
"""

from dataclasses import dataclass
from decimal import Decimal
from typing import Any, Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..arithmetic.decimals import Decimals, Pair, long_arithmetic
from ..errors import impossible_evidence
from ..ground import _kernel
from ..ground.blocks import Tosses
from ..ground.counting import kernel_limits, limited
from ..ground.meter import Limits, Meter
from .diagram import Diagram
from .evaluation import derivatives, evaluate

Array = NDArray[Any]
# What a gradient has nine digits of: each entry, the largest one, or the sum of the weights.
Precision = Literal["each", "largest", "weights"]

_EVALUATING = "evaluating the circuit"
_PROMISED, _MOST_CANCELLATION, _NOISE = 1e-9, 1e5, 1e-14
# A float this small may have lost digits to underflow, which shows once it is divided.
_TINY, _UNLIKELY = 1e-290, 1e-5
# Stands for an alternative of probability 0, among which tosses could not tell how to choose.
_TRACE = 1e-40


class Chances(NamedTuple):
    """Of the rows, along the last axis."""

    present: Array
    absent: Array  # kept apart, since 1 - p may have lost its digits


@dataclass(frozen=True)
class Function:
    diagram: Diagram
    limits: Limits
    has_evidence: bool = False  # as a last root, which each of the others includes
    tosses: Tosses | None = None  # if those are the variables, rather than the rows

    def probabilities(self, batch: Chances) -> Array:
        """A row of answers for each row of chances."""
        present, absent = self._variables(batch)
        with limited(self.limits, _EVALUATING):
            found = _kernel.evaluate(self.diagram, kernel_limits(self.limits), present, absent)
        values, _, errors = (each.reshape(len(present), len(self.diagram.roots)) for each in found)
        doubtful = errors > _PROMISED * values
        if self.has_evidence:
            doubtful |= doubtful[:, -1:] | (values < _TINY) & (values[:, -1:] < _UNLIKELY)
            doubtful[:, -1] |= doubtful.any(axis=1)
            with np.errstate(all="ignore"):
                values = np.minimum(values[:, :-1] / values[:, -1:], 1)
        for member in np.flatnonzero(doubtful.any(axis=1)):
            places = np.flatnonzero(doubtful[member])
            with long_arithmetic():
                exact = self._in_decimals(_decimals(batch, member), places)
                exact = conditioned(exact) if self.has_evidence else exact
            values[member, places[: len(exact)]] = exact
        return values

    def gradient(self, rows: Chances, weights: Array, precision: Precision) -> Array:
        """Of the weighted sum of the answers, by each row."""
        is_trace = (rows.present == 0) & (self.tosses.is_member if self.tosses else False)
        rows = Chances(np.where(is_trace, _TRACE, rows.present)[None], rows.absent[None])
        with limited(self.limits, _EVALUATING), np.errstate(all="ignore"):
            values, sizes, (roots, complements, errors) = _kernel.differentiate(
                self.diagram, kernel_limits(self.limits), *self._variables(rows), weights
            )
            if self.tosses:
                values = self.tosses.by_rows(rows.present[0], values)
                sizes = self.tosses.by_rows(rows.present[0], sizes, sign=1)
        scale, largest = abs(weights).sum(), abs(values).max(initial=0)
        scales = {"each": abs(values), "largest": largest, "weights": max(largest, scale)}
        is_sure = (sizes <= _MOST_CANCELLATION * scales[precision]).all()
        room = np.minimum(roots, complements).sum() if precision != "weights" else roots.sum()
        if is_sure and errors.sum() <= _PROMISED * room and (roots[len(weights) :] > _TINY).all():
            values = np.where(abs(values) > _NOISE * sizes, values, 0)
        else:
            with long_arithmetic():
                values = self._gradient_in_decimals(_decimals(rows, 0), weights).astype(float)
        floor = _TRACE * 1e10 * scale if is_trace.any() else 0
        return np.where(abs(values) > floor, values, 0.0)

    def _variables(self, rows: Chances) -> Chances:
        if self.tosses is None:
            return rows
        return Chances(*(side.T for side in self.tosses.chances(rows.present.T, rows.absent.T)))

    def _pairs(self, rows: Chances) -> list[Pair]:
        return list(zip(*self._variables(rows), strict=True))

    def _in_decimals(self, rows: Chances, places: Array) -> list[Decimal]:
        roots, meter = self.diagram.roots[places].tolist(), Meter(self.limits, _EVALUATING)
        return [p for p, _ in evaluate(self.diagram, self._pairs(rows), Decimals(), meter, roots)]

    def _gradient_in_decimals(self, rows: Chances, weights: Array) -> Array:
        shares = list(map(Decimal, weights.tolist()))
        if self.has_evidence:
            roots = self._in_decimals(rows, np.arange(len(self.diagram.roots)))
            total = sum(w * p for w, p in zip(shares, conditioned(roots), strict=True))
            shares = [share / roots[-1] for share in [*shares, Decimal(-total)]]
        found = derivatives(
            self.diagram, self._pairs(rows), shares, Meter(self.limits, _EVALUATING)
        )
        values = np.array(found, object)
        return self.tosses.by_rows(rows.present, values) if self.tosses else values


def conditioned(values: list[Any]) -> list[Any]:
    """Each value over the last."""
    *joint, evidence = values
    if evidence == 0:
        raise impossible_evidence()
    return [value / evidence for value in joint]


def _decimals(batch: Chances, member: Any) -> Chances:
    """The smaller side has all its digits, and counts as the shortest decimal that gives it."""
    present, absent = batch.present[member], batch.absent[member]
    small = np.array([Decimal(repr(p)) for p in np.minimum(present, absent).tolist()], object)
    is_rare = present <= absent
    return Chances(np.where(is_rare, small, 1 - small), np.where(is_rare, 1 - small, small))
