"""Constants as a query gives them, in its text or as parameters, before they meet a column."""

import math
import numbers
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import date, datetime, time, timedelta
from decimal import Decimal
from typing import Any
from uuid import UUID

from ..errors import QueryError, did_you_mean
from .names import fold

Parameters = Mapping[str, Any] | Sequence[Any] | None

# The type of a bare NULL, which goes with any other.
UNTYPED = '"NULL"'
_MAX_DIGITS = 38


@dataclass(frozen=True)
class Literal:
    value: Any
    type: str  # as DuckDB spells it; empty for a list, which is left to DuckDB
    sql: str


def literal(value: Any) -> Literal:
    """A Python value as DuckDB would see it.

    >>> literal("it's").sql, literal(-0.5).sql, literal(Decimal("1.50")).type
    ("'it''s'", '(-0.5e0)', 'DECIMAL(3,2)')
    """
    match value:
        case None:
            return Literal(None, UNTYPED, "NULL")
        case bool():
            return Literal(value, "BOOLEAN", str(value).upper())
        case str():
            check_text(value)
            return Literal(str.__str__(value), "VARCHAR", "'" + value.replace("'", "''") + "'")
        case numbers.Integral() | Decimal():
            return _exact(Decimal(value if isinstance(value, Decimal) else int(value)))
        case numbers.Real():
            return _double(float(value))
        case list() | tuple():
            return Literal(None, "", f"[{', '.join(literal(item).sql for item in value)}]")
        case bytes():
            return _cast(value, "".join(f"\\x{byte:02x}" for byte in value), "BLOB")
        case UUID():
            return _cast(value, str(value), "UUID")
        case date() | time() | timedelta():
            return _temporal(value)
    if type(value).__module__ == "numpy" and type(value.tolist()).__module__ != "numpy":
        return literal(
            value.astype("M8[us]").tolist() if value.dtype.kind == "M" else value.tolist()
        )
    raise QueryError(f"A parameter cannot be of type {type(value).__name__}.")


def number(text: str) -> Literal:
    """A numeral: exact, as in DuckDB, unless it has an exponent or too many digits."""
    return _double(float(text)) if "e" in text.lower() else _exact(Decimal(text))


class Positional(dict[str, Any]):
    """A list of values as `$1`, `$2`, ..., which notes those that are asked for."""

    def __init__(self, values: Sequence[Any]) -> None:
        super().__init__((str(position), value) for position, value in enumerate(values, 1))
        self._unused = dict.fromkeys(self)

    def __getitem__(self, name: str) -> Any:
        self._unused.pop(name, None)
        return super().__getitem__(name)

    def require_all_used(self) -> None:
        for position in self._unused:
            raise QueryError(
                f"Parameter {position} of {len(self)} is not used. Each text counts its own ? "
                "from 1, so write $1, $2 and so on to share a list with `given`."
            )


def parameter(name: str, params: Parameters) -> Literal:
    """The value of `$name`."""
    given = params if isinstance(params, Mapping) else Positional(params or ())
    keys = {str(key): key for key in given}
    found = name if name in keys else next((k for k in keys if fold(k) == fold(name)), None)
    if found is None:
        hint = did_you_mean(name, keys)
        raise QueryError(f"No value was given for the parameter ${name}.{hint}")
    return literal(given[keys[found]])


def check_text(text: str) -> None:
    """Refuse what DuckDB would cut short or could not encode."""
    if "\0" in text or text.encode(errors="replace").decode() != text:
        raise QueryError("A query cannot hold a NUL character or a lone surrogate.")


def _exact(value: Decimal) -> Literal:
    _, digits, exponent = value.as_tuple()
    if not isinstance(exponent, int):
        return _double(math.nan if value.is_nan() else float(value))
    width = max(len(digits) + exponent, 1) + max(-exponent, 0)
    if exponent < 0 and width <= _MAX_DIGITS:
        return Literal(value, f"DECIMAL({width},{-exponent})", _signed(format(value, "f")))
    if exponent >= 0 and width <= _MAX_DIGITS + 1:
        whole = int(value)
        for type_name, bits in (("INTEGER", 31), ("BIGINT", 63), ("HUGEINT", 127)):
            if abs(whole) < 2**bits:
                return Literal(whole, type_name, _signed(str(whole)))
        if 0 < whole < 2**128:
            return Literal(whole, "UHUGEINT", str(whole))
    if exponent == 0:  # only DuckDB compares it with integers, and it gets every digit
        return Literal(float(value), "BIGNUM", _signed(format(value, "f")))
    return _double(float(value))


def _double(value: float) -> Literal:
    text = repr(value)
    if not math.isfinite(value):
        return _cast(value, text, "DOUBLE")
    return Literal(value, "DOUBLE", _signed(text if "e" in text else text + "e0"))


def _signed(numeral: str) -> str:
    return f"({numeral})" if numeral.startswith("-") else numeral


def _temporal(value: date | time | timedelta) -> Literal:
    if isinstance(value, timedelta):
        text = f"{value.days} days {value.seconds} seconds {value.microseconds} microseconds"
        return _cast(value, text, "INTERVAL")
    if not isinstance(value, datetime | time):
        return _cast(value, value.isoformat(), "DATE")
    kind = "TIME" if isinstance(value, time) else "TIMESTAMP"
    return _cast(value, value.isoformat(), f"{kind} WITH TIME ZONE" if value.tzinfo else kind)


def _cast(value: Any, text: str, type_name: str) -> Literal:
    return Literal(value, type_name, f"CAST('{text}' AS {type_name})")
