"""What a text asks for: queries, and how their answers become the result's rows."""

from dataclasses import dataclass
from decimal import Decimal
from fractions import Fraction
from typing import Literal

from ..logic.query import Query
from ..logic.schema import Table

# Everything here speaks of wide rows: the values that name a group, then one number per query,
# which is a probability or an expectation. A cell is a position in a wide row, or a DuckDB
# expression in which the columns "0", "1", ... stand for those positions.
Cell = int | str

HOW_TO_SAMPLE = "To estimate the answer from sampled worlds, pass a margin, such as margin=0.01."


@dataclass(frozen=True)
class Moment:
    """A statistic, for each group, of the weights of its answers under their probabilities."""

    groups: int  # how many leading head variables name the group
    weight: int | None  # the head position of the weight; None for 1
    statistic: Literal["mean", "stddev", "quantile"] = "mean"
    # Whether it leaves out the worlds in which the weight is NULL or absent, or takes 0 there.
    is_conditioned: bool = False
    level: Fraction | None = None  # of a quantile

    @property
    def is_linear(self) -> bool:
        """If so it is a plain sum, and the answers need not exclude each other."""
        return self.statistic == "mean" and not self.is_conditioned


@dataclass(frozen=True)
class Cutoff:
    """Keep the wide rows whose number at `position` compares so with `value`."""

    position: int
    operator: str
    value: int | float | Decimal


@dataclass(frozen=True)
class Ordering:
    key: Cell
    descending: bool = False
    nulls_first: bool = False


@dataclass(frozen=True)
class Statement:
    queries: tuple[Query, ...]
    columns: tuple[str, ...]  # the result's names, the probability's included
    # One per query if there is an expectation. Otherwise the one query's answers are the wide rows.
    moments: tuple[Moment, ...] = ()
    outputs: tuple[Cell, ...] | None = None  # one per column; None for the wide row as it is
    having: tuple[Cutoff | str, ...] = ()
    order: tuple[Ordering, ...] = ()
    limit: int | None = None
    offset: int = 0
    warnings: tuple[str, ...] = ()  # each to be given as an UncertaintyWarning
    rules: tuple[Table, ...] = ()  # those that it defines, which its evidence may name
    # For one that has no exact reading, and whose queries are `PerWorld`: why not.
    why_only_sampled: str | None = None
    # For one with aggregates: the same, to estimate from sampled worlds.
    per_world: "Statement | None" = None

    @property
    def group_types(self) -> tuple[str, ...]:
        """The types of a wide row's values before its numbers."""
        return self.queries[0].types[: self.moments[0].groups if self.moments else None]

    @property
    def most_probable_first(self) -> bool:
        by_probability = Ordering(len(self.group_types), descending=True)
        return not self.moments and self.order in ((), (by_probability,))

    def within_reach(self, top: int | None) -> int | None:
        """If set, only so many of the most probable answers can reach the result, given `top`."""
        reached = self.limit + self.offset if self.limit and self.most_probable_first else None
        least = min(filter(None, (reached, top)), default=None)
        return least if len(self._floors()) == len(self.having) else None

    @property
    def threshold(self) -> float | None:
        """If set, no less probable answer can reach the result."""
        floor = max(self._floors(), default=0)
        # A little lower, since a probability within rounding of a cutoff counts as equal to it.
        return floor * (1 - 1e-9) if floor > 0 and self.group_types and not self.moments else None

    def _floors(self) -> list[float]:
        cutoffs = (test for test in self.having if isinstance(test, Cutoff))
        return [float(cutoff.value) for cutoff in cutoffs if cutoff.operator in (">", ">=")]
