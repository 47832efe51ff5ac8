"""Types and comparisons, with SQL's rules for NULL spelled out. Both languages use them."""

import math
import re
import struct
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass
from datetime import date, datetime
from decimal import Context, Decimal

from ..errors import QueryError
from ..logic.formula import (
    FALSE,
    NULL,
    Computed,
    Const,
    Equal,
    Formula,
    Less,
    Not,
    Term,
    Test,
    Var,
    conjunction,
    not_null,
)
from ..logic.schema import Column, Schema
from .literals import UNTYPED, Literal

OPPOSITE = {"=": "!=", "!=": "=", "<": ">=", ">=": "<", ">": "<=", "<=": ">"}
MIRRORED = {"=": "=", "!=": "!=", "<": ">", ">": "<", "<=": ">=", ">=": "<="}

_SMALL_INTEGERS = {"TINYINT", "SMALLINT", "UTINYINT", "USMALLINT"}
_WORD_INTEGERS = _SMALL_INTEGERS | {"INTEGER", "BIGINT", "UINTEGER", "UBIGINT"}
_INTEGERS = _WORD_INTEGERS | {"HUGEINT", "UHUGEINT"}
_FLOATS = {"FLOAT", "DOUBLE"}
_ISO_INSTANT = re.compile(r"\d{4}-\d\d-\d\d([ T]\d\d:\d\d:\d\d(\.\d{1,6})?)?", re.ASCII)


@dataclass(frozen=True)
class Variable:
    var: Var
    type: str


Operand = Variable | Literal


def compare(operator: str, left: Operand, right: Operand, schema: Schema) -> Formula:
    """Where the comparison is TRUE, which it never is of a NULL."""
    if UNTYPED in (left.type, right.type):
        return FALSE
    if isinstance(left, Literal) and isinstance(right, Variable):
        return compare(MIRRORED[operator], right, left, schema)
    if not (isinstance(right, Literal) and _reads_as(right, left.type)):
        check_alike(left.type, right.type)
    terms = _exact_terms(left, right)
    by_enum = operator not in ("=", "!=") and "ENUM" in (_base(left.type), _base(right.type))
    if terms is None or by_enum:
        return _engine_comparison(operator, left, right, schema)
    first, second = reversed(terms) if operator in (">", "<=") else terms
    if operator == "=":
        guard = not_null(second if isinstance(second, Const) else first)
        return conjunction([Equal(first, second), guard])
    core = Equal(first, second) if operator == "!=" else Less(first, second)
    return conjunction([core if operator in ("<", ">") else Not(core), *map(not_null, terms)])


def assign(target: Variable, source: Operand) -> Formula:
    """`target` holds the value of `source`, NULL included, converted to its own type."""
    if source.type == UNTYPED:
        return Equal(target.var, NULL)
    if isinstance(source, Literal):
        const = constant(source, target.type)
        if const is None:
            return Computed(target.var, f"CAST({source.sql} AS {target.type})", ())
        return Equal(target.var, const)
    if interchangeable(target.type, source.type):
        return Equal(target.var, source.var)
    converted = f"CAST({placeholder(1, source.type)} AS {target.type})"
    return Computed(target.var, converted, (source.var,))


def placeholder(position: int, type_name: str) -> str:
    """An argument of a Test or a Computed.

    The cast keeps the meaning whichever column or constant ends up supplying the value. It may
    see rows that a join has yet to drop, so it must not fail.
    """
    if type_name in ("VARCHAR", UNTYPED):
        return f"${position}"
    return f"TRY_CAST(${position} AS {type_name})"


def constant(given: Literal, type_name: str) -> Const | None:
    """The literal as a value of that type, if Python then compares it as DuckDB does."""
    value, base = given.value, _base(type_name)
    if family(given.type) == family(type_name) == "number":
        return _number(value, base)
    if given.type == "VARCHAR" and base in ("VARCHAR", "ENUM"):
        return Const(value)
    if given.type == base == "BOOLEAN":
        return Const(value)
    if given.type in ("VARCHAR", "DATE", "TIMESTAMP") and base in ("DATE", "TIMESTAMP"):
        return _instant(str(value), base)
    return None


def family(type_name: str) -> str:
    """Types of one family can be joined and compared."""
    base = _base(type_name)
    if base in _INTEGERS | _FLOATS | {"DECIMAL", "BIGNUM"}:
        return "number"
    if base == "DATE" or base.startswith("TIMESTAMP"):
        return "instant"
    if base == "LIST":
        return family(type_name[: type_name.rindex("[")]) + "[]"
    return "text" if base in ("VARCHAR", "ENUM") else base


def check_alike(first: str, second: str) -> None:
    if family(first) != family(second) and UNTYPED not in (first, second):
        raise QueryError(f"Cannot join or compare {first} with {second}: the types are unlike.")


def interchangeable(first: str, second: str) -> bool:
    """Whether one variable can stand for columns of both types, since neither rounds the other.

    An integer that a DOUBLE would round is refused when the rows are checked.
    """
    bases = {_base(first), _base(second)}
    groups = (
        _WORD_INTEGERS | {"HUGEINT", "DECIMAL"},
        _WORD_INTEGERS | {"DOUBLE"},
        _SMALL_INTEGERS | _FLOATS,
        {"VARCHAR", "ENUM"},
    )
    return first == second or any(bases <= group for group in groups)


def common_type(types: Iterable[str], schema: Schema) -> str:
    """The type that DuckDB gives to a union of these."""
    distinct = [name for name in dict.fromkeys(types) if name != UNTYPED]
    if len(distinct) < 2:
        return distinct[0] if distinct else UNTYPED
    union = " UNION ALL ".join(f"SELECT CAST(NULL AS {name})" for name in distinct)
    return schema.describe(union)[0].type


def answer_type(type_name: str) -> str:
    return "INTEGER" if type_name == UNTYPED else type_name


def check_uncollated(column: Column) -> None:
    if column.collated:
        raise QueryError(
            f"The column {column.name} has a collation, which is not supported in a query over "
            "uncertain rows. Store its values in one spelling, in a column without COLLATE."
        )


def _base(type_name: str) -> str:
    return "LIST" if type_name.endswith("]") else type_name.partition("(")[0]


def _reads_as(given: Literal, type_name: str) -> bool:
    """Whether this is a string that spells a value of a type without literals of its own."""
    return given.type == "VARCHAR" and family(type_name) not in ("number", "BOOLEAN")


def _exact_terms(left: Operand, right: Operand) -> tuple[Term, Term] | None:
    if isinstance(right, Variable):
        assert isinstance(left, Variable)
        return (left.var, right.var) if interchangeable(left.type, right.type) else None
    first = left.var if isinstance(left, Variable) else constant(left, left.type)
    second = constant(right, left.type)
    return (first, second) if first and second else None


def _engine_comparison(operator: str, left: Operand, right: Operand, schema: Schema) -> Test:
    if isinstance(right, Literal) and right.type == "VARCHAR" and family(left.type) != "text":
        # A table function's argument is evaluated at once, so a misspelt value is found here.
        schema.describe(f"FROM range(CAST(CAST({right.sql} AS {left.type}) IS NULL AS INTEGER))")
    sides = [
        side.sql if isinstance(side, Literal) else placeholder(position, side.type)
        for position, side in enumerate((left, right), 1)
    ]
    variables = tuple(side.var for side in (left, right) if isinstance(side, Variable))
    return Test(f" {operator} ".join(sides), variables)


def _number(value: int | float | Decimal, base: str) -> Const | None:
    """Whole numbers become ints, so that equal values are equal constants in any numeric type."""
    if not math.isfinite(value) or base == "BIGNUM":
        return None
    if base == "FLOAT":
        single = (
            struct.unpack("f", struct.pack("f", value))[0] if -1e38 < float(value) < 1e38 else None
        )
        if single is None or (isinstance(value, float) and single != value):
            return None
        value = single
    elif base == "DOUBLE":
        value = float(value)
    if value == int(value) and (not isinstance(value, float) or abs(value) < 2**53):
        return None if isinstance(value, float) and base == "DECIMAL" else Const(int(value))
    if base == "DECIMAL" and isinstance(value, Decimal):
        return Const(value.normalize(Context(prec=38)))
    return Const(value) if base in _FLOATS else None


def _instant(text: str, base: str) -> Const | None:
    if _ISO_INSTANT.fullmatch(text):
        with suppress(ValueError):
            return Const((date if base == "DATE" else datetime).fromisoformat(text))
    return None
