"""Checks that stored rows keep what was declared. Anyone may have written to them since."""

import re
from collections.abc import Iterable, Sequence

from ..arithmetic.numbers import probability_fault
from ..common.columns import Row
from ..errors import DataError
from ..logic.query import Query
from ..logic.schema import BLOCK_ROUNDING, Column, Key, Table
from ..sql.quoting import quote, quote_each
from .engine import Engine
from .rounding import check_joined_integers

_PROBABILITY_TYPE = re.compile(
    r'U?(TINY|SMALL|BIG|HUGE)INT|U?INTEGER|DOUBLE|FLOAT|DECIMAL.*|VARCHAR|"NULL"'
)


def check_query(engine: Engine, query: Query, keys: Iterable[tuple[Table, Key]] = ()) -> None:
    """Check all that a query's answers rely on, given the `keys` that its plan uses."""
    check_tables(engine, query.tables, keys)
    check_joined_integers(engine, query.body)


def check_tables(
    engine: Engine, tables: Iterable[Table], keys: Iterable[tuple[Table, Key]] = ()
) -> None:
    """Raise DataError for a bad probability, an overfull block, or a broken one of `keys`."""
    uncertain = [table for table in dict.fromkeys(tables) if not table.certain]
    engine.guard(uncertain)
    _check_structure(engine, uncertain, keys)


def check_declared(engine: Engine, table: Table) -> None:
    """Check all that is declared about one table."""
    uncertain = [] if table.certain else [table]
    check_probabilities(engine, uncertain)
    _check_structure(engine, uncertain, [(table, key) for key in table.keys])


def _check_structure(
    engine: Engine, uncertain: Sequence[Table], keys: Iterable[tuple[Table, Key]]
) -> None:
    for table in uncertain:
        if table.exclusive is not None:
            _check_blocks(engine, table, table.exclusive)
    declared = dict.fromkeys((table, key.columns) for table, key in keys if not key.enforced)
    sound = engine.surely_distinct(declared)
    for table, columns in (key for key in declared if key not in sound):
        _check_key(engine, table, columns)


def check_probabilities(engine: Engine, tables: Sequence[Table]) -> None:
    """One statement for all tables, which DuckDB answers from each row group's extremes."""
    suspects = []
    for place, table in enumerate(tables):
        column = _probability(table)
        if column.type == "VARCHAR":
            _check_texts(engine, table)
        elif not table.constrained:
            suspects.append(f"SELECT {place} FROM {table.source} WHERE {_invalid(column)}")
    if suspects and (found := _rows(engine, " UNION ALL ".join(suspects) + " LIMIT 1")):
        table = tables[found[0][0]]
        raise _row_error(engine, table, _invalid(_probability(table)), "is not between 0 and 1")


def _probability(table: Table) -> Column:
    column = table.probability
    assert column is not None
    if not _PROBABILITY_TYPE.fullmatch(column.type) or column.type.endswith("]"):
        raise DataError(
            f"{table.name}: the probability column {column.name} holds {column.type}, not numbers."
        )
    return column


def _invalid(column: Column) -> str:
    # In DuckDB, NaN is greater than every number.
    return "{0} < 0 OR {0} > 1 OR {0} IS NULL".format(_number(column))


def _number(column: Column) -> str:
    """A probability's value. For text it is NULL unless that is a decimal or a fraction."""
    name = quote(column.name)
    if column.type != "VARCHAR":
        return name
    above, below = (f"TRY_CAST(split_part({name}, '/', {n}) AS DOUBLE)" for n in (1, 2))
    is_fraction = rf"regexp_full_match({name}, '\d+/\d+')"
    return f"if({is_fraction}, {above} / {below}, TRY_CAST({name} AS DOUBLE))"


def _check_texts(engine: Engine, table: Table) -> None:
    column = _probability(table)
    exact = f'{quote(column.name)} COLLATE "binary"'
    sql = f"SELECT DISTINCT {exact} FROM {table.source} WHERE {_invalid(column)}"
    for (text,) in engine.rows(sql):
        if fault := probability_fault(text):
            wanted = "NULL" if text is None else f"decode(unhex('{text.encode().hex()}'))"
            raise _row_error(engine, table, f"{exact} IS NOT DISTINCT FROM {wanted}", fault)


def _row_error(engine: Engine, table: Table, condition: str, fault: str) -> DataError:
    column = _probability(table)
    names = quote_each(other.name for other in (*table.value_columns, column))
    numbered = f'(SELECT {engine.row_position} AS "probdb row", {names} FROM {table.source})'
    number, *values, value = _rows(engine, f"SELECT * FROM {numbered} WHERE {condition} LIMIT 1")[0]
    row = f"row {number}" if number else "a row"
    row += f" ({_assignments(table.value_columns, values)})" if values else ""
    fault = "is missing" if value is None else fault
    return DataError(
        f"{table.name}, {row}: the probability {column.name} = {_shown(value)} {fault}."
    )


def _check_blocks(engine: Engine, table: Table, block: Sequence[Column]) -> None:
    column = _probability(table)
    rounding = BLOCK_ROUNDING if column.type == "FLOAT" else 1e-9
    total = f"sum(CAST({_number(column)} AS DOUBLE))"
    selected = ", ".join([total, *(quote(part.name) for part in block)])
    sql = f"SELECT {selected} FROM {table.source} GROUP BY ALL HAVING {total} > {1 + rounding}"
    for found, *values in _rows(engine, sql + " LIMIT 1"):
        rows = f"the block {_assignments(block, values)}" if block else "all rows"
        raise DataError(
            f"{table.name}: the probabilities of {rows} sum to {found:.12g}. "
            "These rows are exclusive, so the sum must not exceed 1."
        )


def _check_key(engine: Engine, table: Table, key: tuple[Column, ...]) -> None:
    names = quote_each(column.name for column in key)
    complete = " AND ".join(f"{quote(column.name)} IS NOT NULL" for column in key)
    rows = f"{table.source} WHERE {complete}"
    sql = f"SELECT count(*), {names} FROM {rows} GROUP BY ALL HAVING count(*) > 1 LIMIT 1"
    for count, *values in _rows(engine, sql):
        raise DataError(
            f"{table.name}: the key ({', '.join(column.name for column in key)}) is broken: "
            f"{count} rows have {_assignments(key, values)}."
        )


def _rows(engine: Engine, sql: str) -> list[Row]:
    return engine.rows(engine.verbatim(sql))


def _assignments(columns: Sequence[Column], values: Sequence[object]) -> str:
    pairs = zip(columns, values, strict=True)
    return ", ".join(f"{column.name} = {_shown(value)}" for column, value in pairs)


def _shown(value: object) -> str:
    if value is None or value != value:
        return "NULL" if value is None else "NaN"
    text = repr(value) if isinstance(value, str) else str(value)
    return text if len(text) <= 60 else text[:57] + "..."
