"""Reads Python rows. Each column goes to DuckDB as one list."""

import sys
from collections.abc import Iterable, Mapping, Sequence
from datetime import date, datetime, time, timedelta
from decimal import Decimal
from fractions import Fraction
from numbers import Rational
from typing import Any
from uuid import UUID

from ..arithmetic.numbers import is_number, rational
from ..errors import DataError, QueryError
from ..sql.quoting import quote
from ..storage.duck import DuckDBEngine
from .request import Request

Typed = tuple[Sequence[Any], str | None]  # values, and their SQL type unless DuckDB is to find it

_SQL_TYPES: dict[type, str | None] = {
    bool: "BOOLEAN",
    int: "BIGINT",
    float: "DOUBLE",
    Decimal: "DECIMAL",
    str: "VARCHAR",
    bytes: "BLOB",
    UUID: "UUID",
    timedelta: "INTERVAL",
    date: "DATE",
    datetime: None,
    time: None,
    list: None,
    tuple: None,
    dict: None,
}


def select_rows(engine: DuckDBEngine, source: object, request: Request) -> str:
    return select_columns(engine, *_transpose(source, request), request)


def select_dict(engine: DuckDBEngine, source: Any, request: Request) -> str:
    keys, columns = request.keys([source]), []
    for key in keys:
        values = source.get(key, ())
        if not isinstance(values, Iterable) or isinstance(values, str | bytes | Mapping | set):
            raise request.error(f"the column {key} is {_shown(values)[:40]}, not a list of values")
        columns.append(list(values))
    if len(set(map(len, columns))) > 1:
        sizes = (f"{key} has {len(column)}" for key, column in zip(keys, columns, strict=True))
        raise request.error(f"the columns differ in length: {', '.join(sizes)}")
    return select_columns(engine, request.names(list(map(str, keys))), columns, request)


def select_columns(
    engine: DuckDBEngine, names: Sequence[str], columns: Sequence[Sequence[Any]], request: Request
) -> str:
    probability = request.probability_place(names)
    typed = [
        (_probabilities if place == probability else _values)(_plain(values), name, request)
        for place, (name, values) in enumerate(zip(names, columns, strict=True))
    ]
    lists = ", ".join(
        f"unnest(${place}{f'::{kind}[]' if kind else ''}) AS {quote(name)}"
        for place, (name, (_, kind)) in enumerate(zip(names, typed, strict=True), 1)
    )
    table = request.keep(engine.temporary(f"SELECT {lists}", [values for values, _ in typed]))
    return f"FROM {table}"


def _transpose(source: object, request: Request) -> tuple[list[str], list[Sequence[Any]]]:
    if not isinstance(source, Iterable) or isinstance(source, bytes):
        kind = type(source).__name__
        raise QueryError(f"Cannot load a {kind}. Pass a path, a data frame or a list of rows.")
    rows = list(source)
    if rows and all(isinstance(row, Mapping) for row in rows):
        keys = request.keys(rows)
        return request.names(list(map(str, keys))), [[row.get(k) for row in rows] for k in keys]
    names = request.options.columns or (rows and getattr(rows[0], "_fields", None))
    if not names:
        raise QueryError(f"{request.label}: pass columns=[...] to name the columns of the rows.")
    if not set(map(type, rows)) <= {tuple, list} or set(map(len, rows)) != {len(names)}:
        rows = [_row(row, number, names, request) for number, row in enumerate(rows, 1)]
    return request.names(names), [[row[place] for row in rows] for place in range(len(names))]


def _row(row: object, number: int, names: Sequence[str], request: Request) -> tuple[Any, ...]:
    if not isinstance(row, Iterable) or isinstance(row, str | bytes | Mapping | set):
        raise request.error(f"{row!r} is not a tuple of values", f"row {number}")
    values = tuple(row)
    if len(values) != len(names):
        problem = f"{values!r} has {len(values)} values for the columns {', '.join(names)}"
        raise request.error(problem, f"row {number}")
    return values


def _plain(values: Sequence[Any]) -> Sequence[Any]:
    """With built-in values in place of NumPy's, pandas's and those of subclasses."""
    if set(map(type, values)) <= {*_SQL_TYPES, type(None)}:
        return values
    return [_plain_value(value) for value in values]


def _plain_value(value: Any) -> Any:
    kind = type(value)
    if kind.__name__ in ("NAType", "NaTType"):
        return None
    if kind.__module__ == "numpy":
        if kind.__name__ in ("float16", "float32"):
            return float(str(value))
        if kind.__name__ in ("datetime64", "timedelta64") and "[ns]" in value.dtype.name:
            value = value.astype(f"{kind.__name__}[us]")
        return value.tolist()
    if isinstance(value, str):
        return str.__str__(value)
    if kind is not bool and isinstance(value, int | float):
        return int(value) if isinstance(value, int) else float(value)
    return bytes(value) if isinstance(value, bytearray | memoryview) else value


def _values(values: Sequence[Any], name: str, request: Request) -> Typed:
    kinds = {datetime if issubclass(k, datetime) else k for k in set(map(type, values))}
    kinds.discard(type(None))
    if not kinds:
        return values, '"NULL"'  # a type that compares with every other
    if kinds == {int}:
        return values, _integer_type(values, name, request)
    if kinds <= {int, Decimal} and (kind := _decimal_type(values)):
        return [None if value is None else format(Decimal(value), "f") for value in values], kind
    if kinds <= {int, float, Decimal, Fraction}:
        return values if kinds == {float} else _floats(values, name, request), "DOUBLE"
    if kinds & {datetime, time}:
        _require_like_zones(values, name, request)
    if kinds == {date, datetime} or kinds == {list, tuple}:
        return values, None
    if len(kinds) == 1 and kinds <= _SQL_TYPES.keys():
        return values, _SQL_TYPES[kinds.pop()]
    raise _mixture(values, name, request)


def _require_like_zones(values: Sequence[Any], name: str, request: Request) -> None:
    """DuckDB would take a value without a time zone to be in this machine's."""
    first_rows: dict[bool, int] = {}
    for number, value in enumerate(values, 1):
        if isinstance(value, date | time):
            first_rows.setdefault(getattr(value, "tzinfo", None) is None, number)
    if len(first_rows) > 1:
        problem = f"column {name} holds times both with and without a time zone"
        raise request.error(problem, f"row {max(first_rows.values())}")


def _integer_type(values: Sequence[int | None], name: str, request: Request) -> str:
    widest = max((value for value in values if value is not None), key=abs)
    if widest.bit_length() > 127:
        problem = f"column {name} holds an integer of more than 127 bits. Pass it as text"
        raise request.error(problem, f"row {values.index(widest) + 1}")
    return "BIGINT" if widest.bit_length() < 64 else "HUGEINT"


def _decimal_type(values: Sequence[Any]) -> str | None:
    """The DECIMAL that holds all of these exactly, if there is one."""
    numbers = [Decimal(value) for value in values if value is not None]
    if not all(number.is_finite() for number in numbers):
        return None
    scale = max(0, *(-int(number.as_tuple().exponent) for number in numbers))
    digits = scale + max(1, *(number.adjusted() + 1 for number in numbers))
    return f"DECIMAL({18 if digits <= 18 else 38}, {scale})" if digits <= 38 else None


def _floats(values: Sequence[Any], name: str, request: Request) -> list[float | None]:
    floats: list[float | None] = []
    for number, value in enumerate(values, 1):
        try:
            floats.append(None if value is None else float(value))
            if isinstance(value, int) and floats[-1] != value:
                raise OverflowError
        except (OverflowError, ValueError):
            problem = f"column {name} holds floats, and a float cannot hold this number exactly"
            raise request.error(problem, f"row {number}") from None
    return floats


def _mixture(values: Sequence[Any], name: str, request: Request) -> DataError:
    present = [(number, value) for number, value in enumerate(values, 1) if value is not None]
    number, first = present[0]
    problem = f"column {name} holds {_shown(first)}, and a {type(first).__name__} cannot be stored"
    if type(first) in _SQL_TYPES:
        number, other = next(pair for pair in present if type(pair[1]) is not type(first))
        problem = f"column {name} holds both {_shown(first)} and {_shown(other)}. Give it one type"
    return request.error(problem, f"row {number}")


def _shown(value: object) -> str:
    try:
        return repr(value)
    except ValueError:  # Python prints no integer of more than 4300 digits
        return "a huge number"


def _probabilities(values: Sequence[Any], name: str, request: Request) -> Typed:
    """As numbers where that loses nothing, and otherwise as text."""
    kinds = set(map(type, values)) - {type(None)}
    if kinds <= {float}:
        return values, "DOUBLE"
    if Decimal in kinds and kinds <= {int, Decimal} and _decimal_type(values):
        return _values(values, name, request)
    texts: dict[Any, str | None] = {}
    for number, value in enumerate(values, 1):
        try:
            if value not in texts:
                texts[value] = _probability_text(value)
        except (DataError, TypeError, ValueError) as error:
            problem = f"the probability {name} = {_shown(value)} cannot be stored: {error}"
            raise request.error(problem, f"row {number}") from None
    request.has_sympy |= any(kind.__module__.startswith("sympy") for kind in kinds)
    exact = all(text is None or _is_float(text) for text in texts.values())
    floats = {value: text and float(rational(text)) for value, text in texts.items() if exact}
    return [(floats or texts)[value] for value in values], "DOUBLE" if exact else "VARCHAR"


def _probability_text(value: object) -> str | None:
    if value is None:
        return None
    if isinstance(value, Rational):
        return str(Fraction(int(value.numerator), int(value.denominator)))
    if isinstance(value, float | Decimal | str):
        return str(value).strip()
    if "sympy" not in sys.modules or not isinstance(value, sys.modules["sympy"].Expr):
        raise DataError("it is neither a number nor a SymPy expression")
    from ..arithmetic.expressions import to_text

    return to_text(value)


def _is_float(text: str) -> bool:
    """Whether this is a decimal, or a fraction that a float stands for exactly."""
    if not is_number(text):
        return False
    number = rational(text)
    return abs(number) < 1e300 and ("/" not in text or rational(float(number)) == number)
