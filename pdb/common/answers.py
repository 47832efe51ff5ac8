"""What every route hands back, before ordering and presentation."""

import math
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, Self

from .columns import Positions, Row, Values, joined, listed, taken, to_columns, to_rows


class Bounds(NamedTuple):
    lows: Values
    highs: Values

    def pairs(self) -> list[tuple[Any, Any]]:
        return to_rows(self, len(self.lows))


@dataclass(frozen=True)
class Answers:
    """A query's answers, by column. Impossible ones are left out."""

    values: Sequence[Values]  # a column for each variable of the head
    probabilities: Values  # or expectations, once they are summed
    method: str
    bounds: Bounds | None = None  # None when every answer is exact
    # Set when a limit stopped the work: which limit, and how to raise it.
    limit_reached: str | None = None
    # For EXPLAIN ANALYZE: seconds per stage, and counts such as "lineage terms" or "width".
    seconds: dict[str, float] = field(default_factory=dict)
    counts: dict[str, int] = field(default_factory=dict)

    @classmethod
    def of_columns(cls, columns: Sequence[Values], method: str) -> Self:
        """The last column holds the probabilities."""
        return cls(columns[:-1], columns[-1], method)

    @classmethod
    def of_pairs(cls, pairs: Sequence[tuple[Row, Any]], width: int, method: str) -> Self:
        """Each pair is an answer of `width` values, and its probability."""
        answers, probabilities = to_columns(pairs, 2)
        return cls(to_columns(listed(answers), width), probabilities, method)

    @property
    def count(self) -> int:
        return len(self.probabilities)

    @property
    def columns(self) -> list[Values]:
        return [*self.values, self.probabilities]

    @property
    def exact(self) -> bool:
        return self.bounds is None or listed(self.bounds.lows) == listed(self.bounds.highs)

    def bounds_or_points(self) -> Bounds:
        return self.bounds or Bounds(self.probabilities, self.probabilities)

    def items(self) -> Iterator[tuple[Row, Any]]:
        """Each answer, and its probability."""
        return zip(to_rows(self.values, self.count), listed(self.probabilities), strict=True)

    def rows(self) -> list[Row]:
        """As users see them: an answer's values, and then its probability."""
        return to_rows(self.columns, self.count)

    def take(self, positions: Positions) -> Self:
        """These answers, in this order."""
        return replace(
            self,
            values=[taken(column, positions) for column in self.values],
            probabilities=taken(self.probabilities, positions),
            bounds=self.bounds and Bounds(*(taken(ends, positions) for ends in self.bounds)),
        )


def concatenated(parts: Sequence[Answers]) -> Answers:
    """Batches of one query's answers, together."""
    if len(parts) == 1:
        return parts[0]
    *values, probabilities = map(joined, zip(*(part.columns for part in parts), strict=True))
    ends = zip(*(part.bounds_or_points() for part in parts), strict=True)
    bounds = Bounds(*map(joined, ends)) if any(part.bounds for part in parts) else None
    return replace(summary(parts), values=values, probabilities=probabilities, bounds=bounds)


def summary(parts: Sequence[Answers]) -> Answers:
    """No answers, but all that these say of how they were found."""
    seconds, counts = Counter[str](), Counter[str]()
    for part in parts:
        seconds.update(part.seconds)
        counts.update(part.counts)
    if widths := [part.counts["width"] for part in parts if "width" in part.counts]:
        counts["width"] = max(widths)
    method = max((part.method for part in parts), key=["lifted", "dldd", "fbdd", "approx"].index)
    limit = next((part.limit_reached for part in parts if part.limit_reached), None)
    return Answers([], [], method, None, limit, dict(seconds), dict(counts))


def hashable(value: Any) -> Any:
    """A key under which values that SQL groups together are equal."""
    if isinstance(value, tuple | list | dict):
        return tuple(map(hashable, value.items() if isinstance(value, dict) else value))
    return math.nan if value != value else value
