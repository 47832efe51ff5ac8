"""Fetches rows by their ids."""

from collections.abc import Iterator, Sequence
from functools import partial
from itertools import repeat
from typing import Any

import numpy as np
from numpy.typing import NDArray
from sqlglot import exp

from ..common.columns import ARRAY_TYPES, Row
from ..logic.schema import ROW_ID, Table
from ..sql import trees
from ..sql.trees import Tree, select_from
from .engine import Engine

# Up to this many rows are fetched for each that is wanted, rather than list those.
_MOST_WASTE = 4


def rows_by_id(
    engine: Engine, table: Table, ids: NDArray[np.int64], with_probability: bool = False
) -> Iterator[Row]:
    """The values, and perhaps then the stored probability, of these rows in this order."""
    assert table.probability is not None
    columns = [*table.value_columns, *[table.probability] * with_probability]
    if not len(ids) or not columns:
        return repeat((), len(ids))
    values = [trees.column(table, column, "t") for column in columns]
    if with_probability and table.probability.type == "FLOAT":
        values[-1] = trees.probability(table, "t")
    sql = engine.render(_select(table, values, ids))
    if not ARRAY_TYPES.issuperset(column.type for column in columns):
        rows = {row[0]: row[1:] for row in engine.rows(sql)}
        return map(rows.__getitem__, ids.tolist())
    found, *arrays = engine.arrays(sql).values()
    places = _places(found, ids)
    return zip(*(_listed(array[places]) for array in arrays), strict=True)


def _listed(array: NDArray[Any]) -> Any:
    """Integers that repeat share one object each, which saves most of the time and memory."""
    if array.dtype.kind == "i" and not np.ma.isMaskedArray(array):
        low, high = int(array.min()), int(array.max())
        if 2 * (high - low) < len(array):
            shared = np.array(range(low, high + 1), object)
            return shared[array.astype(np.int64) - low].tolist()
    return array.tolist()


def _select(table: Table, values: Sequence[Tree], ids: NDArray[np.int64]) -> exp.Select:
    row_id = partial(trees.column, table, ROW_ID, "t")
    first, last = int(ids.min()), int(ids.max())
    wanted: list[Tree] = [
        exp.Between(this=row_id(), low=trees.literal(first), high=trees.literal(last))
    ]
    if last - first >= _MOST_WASTE * len(ids):
        # One string is parsed far faster than a long list of numbers.
        listed = trees.literal(",".join(map(str, ids.tolist())))
        items = exp.Explode(this=exp.Split(this=listed, expression=trees.literal(",")))
        texts = exp.Select(expressions=[trees.named(items, "id")])
        numbers = select_from(texts, [trees.cast(trees.field("id"), "BIGINT")])
        wanted.append(exp.In(this=row_id(), query=exp.Subquery(this=numbers)))
    return exp.Select(
        expressions=[trees.named(value, f"c{i}") for i, value in enumerate([row_id(), *values])],
        from_=exp.From(this=trees.scan(table, "t", with_row_id=True)),
        where=exp.Where(this=trees.all_of(wanted)),
    )


def _places(found: NDArray[np.int64], ids: NDArray[np.int64]) -> Any:
    """Where each of `ids` stands in `found`."""
    first = found.min()
    if found.max() - first >= _MOST_WASTE * len(found):
        order = found.argsort()
        return order[found.searchsorted(ids, sorter=order)]
    places = np.empty(found.max() - first + 1, np.intp)
    places[found - first] = np.arange(len(found))
    return places.take(ids - first)
