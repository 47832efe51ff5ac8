"""The rows behind a circuit's variables: how callers name them, and their probabilities."""

import math
from collections import defaultdict
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from decimal import Decimal
from fractions import Fraction
from functools import cached_property
from numbers import Real
from typing import Any, Self

import numpy as np
from sqlglot import exp

from ..arithmetic import numbers
from ..common.columns import Row
from ..common.formatting import value_text
from ..errors import DataError, QueryError, did_you_mean
from ..ground.blocks import Tosses
from ..ground.grounding import Fact, Grounding
from ..logic.query import Query
from ..logic.schema import BLOCK_ROUNDING, Table
from ..sql import trees
from ..storage.engine import Engine
from .function import Chances

# Tables up to this size are remembered whole, to tell an idle row from a mistaken one.
_MOST_REMEMBERED_ROWS = 10_000

Overrides = Mapping[tuple[str, Row], Any]


@dataclass(frozen=True)
class Variables:
    facts: list[Fact]
    # The tables of the query, each with all its rows if it is uncertain and they are few.
    tables: dict[Table, list[Row] | None]
    tosses: Tosses | None  # which take the places of rows with alternatives

    @classmethod
    def read(cls, engine: Engine, query: Query, grounding: Grounding) -> Self:
        tables, blocks = {t: _all_rows(engine, t) for t in query.tables}, grounding.lineage.blocks
        return cls(grounding.facts(), tables, None if blocks is None else Tosses(blocks))

    def meanings(self) -> list[tuple[Table, list[Row], list[Row]]]:
        """Per variable: that one of some rows is present, given that one of some others is."""
        rows = [fact.row for fact in self.facts]
        found = [(fact.table, [fact.row], list[Row]()) for fact in self.facts]
        for toss, chosen, among in self.tosses.meanings() if self.tosses else ():
            found[toss] = found[toss][0], [rows[i] for i in chosen], [rows[i] for i in among]
        return found

    def weights(self, overrides: Overrides | None) -> list[Any]:
        """Per variable, a Fraction or a SymPy expression."""
        if not isinstance(overrides, Mapping | None):
            raise QueryError("overrides must be a dict from (table, row values) to a probability.")
        weights = list(self._stored)
        for key, value in (overrides or {}).items():
            weight = _checked_probability(key, value)
            for variable in self._find(key):
                weights[variable] = weight
        if self.tosses is None:
            return weights
        tosses = self.tosses.exactly(weights)
        for fact, total in zip(self.facts, tosses, strict=True):
            if isinstance(total, Fraction) and total > 1 + BLOCK_ROUNDING:
                raise DataError(
                    f"The row {fact.row!r} of {fact.table.name} and its alternatives sum to "
                    f"{float(total):.12g}, over 1."
                )
        return [min(toss, Fraction(1)) if isinstance(toss, Fraction) else toss for toss in tosses]

    @cached_property
    def _stored(self) -> list[Any]:
        return [_stored_weight(fact.stored) for fact in self.facts]

    @cached_property
    def _by_row(self) -> dict[tuple[Table, Hashable], list[int]]:
        found: dict[tuple[Table, Hashable], list[int]] = defaultdict(list)
        for variable, fact in enumerate(self.facts):
            found[fact.table, _hashable(fact.row)].append(variable)
        for table, rows in self.tables.items():
            for row in rows or ():
                found.setdefault((table, _hashable(row)), [])
        return dict(found)

    def _find(self, key: Any) -> list[int]:
        match key:
            case (str(name), tuple(row)):
                table = self._table(name)
            case _:
                raise QueryError(
                    f'An override is keyed by (table, row values), as in ("R", (1,)), not {key!r}.'
                )
        if (found := self._by_row.get((table, _hashable(row)))) is not None:
            return found
        if len(row) != len(table.value_columns):
            columns = ", ".join(column.name for column in table.value_columns)
            raise QueryError(f"A row of {table.name} is given as ({columns}), not as {row!r}.")
        if self.tables[table] is None:
            raise QueryError(f"The circuit does not mention a row {row!r} of {table.name}.")
        raise QueryError(f"{table.name} had no row {row!r} when the circuit was compiled.")

    def _table(self, name: str) -> Table:
        names = [table.name for table in self.tables]
        named = [table for table in self.tables if table.name.lower() == name.lower()]
        if not named:
            raise QueryError(f"The query reads no table {name}.{did_you_mean(name, names)}")
        if len(named) > 1:
            raise QueryError(f"The query reads several tables called {name}.")
        if named[0].certain:
            raise QueryError(f"{named[0].name} is certain, so its rows are not in the circuit.")
        return named[0]


def float_chances(weights: Sequence[Fraction]) -> Chances:
    ratios = [weight.as_integer_ratio() for weight in weights]
    return Chances(np.array([n / d for n, d in ratios]), np.array([(d - n) / d for n, d in ratios]))


def stored_chances(grounding: Grounding) -> Chances:
    """Of the lineage's variables, with numbers for the probabilities that are stored as text."""
    if any(table.symbolic for table in grounding.row_ids):
        return float_chances([numbers.rational(fact.stored) for fact in grounding.facts()])
    return Chances(grounding.lineage.probabilities, grounding.lineage.complements)


def json_ready(value: Any) -> Any:
    """What JSON has no exact value for becomes text."""
    match value:
        case None | int() | str():
            return value
        case float() if math.isfinite(value):
            return value
        case Decimal() if Decimal(repr(float(value))) == value:
            return float(value)
        case list() | tuple():
            return [json_ready(item) for item in value]
        case dict():
            return {value_text(key): json_ready(item) for key, item in value.items()}
        case np.generic():
            return json_ready(value.item())
    return value_text(value)


def _hashable(value: Any) -> Hashable:
    """The same for a row as the engine returns it, and as it was exported."""
    if isinstance(value, dict):
        value = list(value.items())
    if isinstance(value, list | tuple):
        return tuple(map(_hashable, value))
    exported: Hashable = json_ready(value)
    return exported


def _stored_weight(stored: numbers.Stored) -> Any:
    if isinstance(stored, str) and not numbers.is_number(stored):
        return _simplest(numbers.symbolic(stored))
    return numbers.rational(stored)


def _checked_probability(key: Any, value: Any) -> Any:
    if hasattr(value, "free_symbols"):
        from ..arithmetic.expressions import to_text

        text = to_text(value)
        if numbers.probability_fault(text) is None:
            return _simplest(numbers.symbolic(text))
    elif isinstance(value, Real | Decimal) and math.isfinite(value) and 0 <= float(value) <= 1:
        return Fraction(value) if isinstance(value, int | Fraction) else Fraction(str(value))
    raise DataError(f"The override for {key!r} must be a probability from 0 to 1, not {value!r}.")


def _simplest(expression: Any) -> Any:
    return Fraction(expression.p, expression.q) if expression.is_Rational else expression


def _all_rows(engine: Engine, table: Table) -> list[Row] | None:
    if table.certain or not table.value_columns:
        return None
    select = exp.Select(
        expressions=[trees.column(table, column, "t") for column in table.value_columns],
        from_=exp.From(this=trees.scan(table, "t")),
        limit=exp.Limit(expression=trees.literal(_MOST_REMEMBERED_ROWS + 1)),
    )
    rows = engine.rows(engine.render(select))
    return rows if len(rows) <= _MOST_REMEMBERED_ROWS else None
