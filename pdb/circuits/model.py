"""A prepared query, as users hold it."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..common.answers import hashable
from ..common.columns import Row, making_rows
from ..common.formatting import counted
from ..errors import DataError, QueryError
from ..logic.schema import BLOCK_ROUNDING, Table
from .function import Array, Chances, Function


class Model:
    """A query's answers as a function of its rows' probabilities. Made by `Database.prepare`.

    It needs no database, and each call keeps to the limits on time and memory that preparing had.
    """

    def __init__(
        self,
        _function: Function,
        _answers: list[Row],
        _rows: dict[Table, list[Row]],
        _stored: Chances,
        /,
    ) -> None:
        self._function, self._answers, self._stored = _function, _answers, _stored
        with making_rows():
            self._rows = [(table.name, row) for table, rows in _rows.items() for row in rows]
        self._blocks = _blocks(_rows)

    @property
    def answers(self) -> list[Row]:
        """All that are possible under some probabilities. A Boolean query has `[()]`."""
        return self._answers

    @property
    def rows(self) -> list[tuple[str, Row]]:
        """The uncertain rows that matter, each as its table and its values."""
        return self._rows

    @property
    def p(self) -> Array:
        """Their stored probabilities, in a new array."""
        return self._stored.present.copy()

    def evaluate(self, p: ArrayLike | None = None) -> Array:
        """One probability per answer. A batch of shape (B, rows) gives the shape (B, answers)."""
        chances = self._checked(p, dimensions=(1, 2))
        found = self._function.probabilities(Chances(*map(np.atleast_2d, chances)))
        return found if chances.present.ndim == 2 else found.reshape(-1)

    def gradient(self, p: ArrayLike | None = None, weights: ArrayLike | None = None) -> Array:
        """The derivative of the sum of weights[i] * P(answer i), by each row's probability."""
        count = len(self._answers)
        shares = np.ones(count) if weights is None else _numbers("weights", weights)
        if shares.shape != (count,):
            raise QueryError(f"weights must have the shape ({count},), not {shares.shape}.")
        if not np.isfinite(shares).all():
            raise DataError("weights must be finite.")
        return self._function.gradient(self._checked(p, dimensions=(1,)), shares, "weights")

    def __repr__(self) -> str:
        answers, rows = counted(len(self._answers), "answer"), counted(len(self._rows), "row")
        return f"<Model: {answers} over {rows}>"

    def _checked(self, p: ArrayLike | None, dimensions: Sequence[int]) -> Chances:
        if p is None:
            return self._stored
        present, count = _numbers("p", p), len(self._rows)
        if present.ndim not in dimensions or present.shape[-1] != count:
            shapes = f"({count},) or (B, {count})" if 2 in dimensions else f"({count},)"
            raise QueryError(f"p must have the shape {shapes}, not {present.shape}.")
        if not (present.min(initial=0) >= 0 and present.max(initial=0) <= 1):
            where = np.argwhere(~((present >= 0) & (present <= 1)))[0]
            value, row = present[tuple(where)], self._named(where[-1])
            raise DataError(f"The probability of {row} must be from 0 to 1, not {value}.")
        members = np.flatnonzero(self._blocks >= 0)
        for each in np.atleast_2d(present) if len(members) else ():
            sums = np.bincount(self._blocks[members], each[members])
            if sums.max() > 1 + BLOCK_ROUNDING:
                row = self._named(sums.argmax())
                raise DataError(f"{row} and its alternatives sum to {sums.max():.12g}, over 1.")
        return Chances(present, 1 - present)

    def _named(self, place: Any) -> str:
        table, row = self._rows[place]
        return f"{table}({', '.join(map(repr, row))})"


def _numbers(name: str, given: ArrayLike) -> Array:
    try:
        return np.asarray(given, float)
    except (TypeError, ValueError, RuntimeError) as error:
        raise DataError(f"{name} must be an array of numbers: {error}") from None


def _blocks(rows: dict[Table, list[Row]]) -> Array:
    """For each row, the place of its first alternative; -1 for an independent row."""
    blocks, start = np.full(sum(map(len, rows.values())), -1), 0
    for table, own in rows.items():
        if table.exclusive is not None:
            places, firsts = list(map(table.value_columns.index, table.exclusive)), dict[Any, int]()
            for at, row in enumerate(own, start):
                blocks[at] = firsts.setdefault(hashable([row[place] for place in places]), at)
        start += len(own)
    return blocks
