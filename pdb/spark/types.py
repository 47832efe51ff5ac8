"""Column types, in DuckDB's spelling and in Spark's."""

import re
from typing import Any

from pyspark.sql import types

from ..errors import QueryError
from ..logic.schema import Column

# Arrays, maps, structs, intervals and the like. A query may pass over such a column, not read it.
OPAQUE = 'STRUCT("a type that probdb does not read on Spark" BOOLEAN)'

_SPARK_NAMES = {
    **{name: name for name in ("BOOLEAN", "TINYINT", "SMALLINT", "BIGINT", "FLOAT", "DOUBLE")},
    "INTEGER": "INT",
    "VARCHAR": "STRING",
    "BLOB": "BINARY",
    "DATE": "DATE",
    "TIMESTAMP": "TIMESTAMP_NTZ",
    "TIMESTAMP WITH TIME ZONE": "TIMESTAMP",
}
_DUCKDB_NAMES = {spark: duckdb for duckdb, spark in _SPARK_NAMES.items()}
# What only DuckDB or sqlglot calls a type, and the name of one that holds its values.
_SYNONYMS = {
    **dict.fromkeys(["INT", "UTINYINT", "USMALLINT", '"NULL"', "NULL"], "INTEGER"),
    **dict.fromkeys(["HUGEINT", "INT128", "UBIGINT"], "DECIMAL(38,0)"),
    "UINTEGER": "BIGINT",
    "TEXT": "VARCHAR",
    "REAL": "FLOAT",
    "TIMESTAMPTZ": "TIMESTAMP WITH TIME ZONE",
}
_DECIMAL = re.compile(r"DECIMAL\(\d+, ?\d+\)")


def column_of(field: Any) -> Column:
    """A field of a Spark schema. Spark does not enforce `nullable`, so it is not believed."""
    kind = field.dataType
    if isinstance(kind, types.StringType):
        return Column(field.name, "VARCHAR", collated=kind.collation != "UTF8_BINARY")
    if isinstance(kind, types.CharType | types.VarcharType):
        return Column(field.name, "VARCHAR")
    name = kind.simpleString().upper()
    if name == "VOID":
        return Column(field.name, '"NULL"')
    return Column(field.name, name if _DECIMAL.fullmatch(name) else _DUCKDB_NAMES.get(name, OPAQUE))


def is_padded(field: Any) -> bool:
    """Whether it is a CHAR(n), which Spark usually reports as a string with a note."""
    written = field.metadata.get("__CHAR_VARCHAR_TYPE_STRING") or field.dataType.simpleString()
    return bool(written.startswith("char("))


def portable(type_name: str) -> str:
    """The DuckDB type that has a twin in Spark, and holds the values of this one."""
    name = _SYNONYMS.get(type_name, type_name)
    if name in _SPARK_NAMES or _DECIMAL.fullmatch(name):
        return name
    what = "A column of a nested or special type" if "probdb" in name else f"The type {name}"
    raise QueryError(f"{what} is not supported in a query on Spark. Cast it in a Spark view.")


def spark_name(type_name: str) -> str:
    """
    >>> spark_name("TIMESTAMP"), spark_name("HUGEINT")
    ('TIMESTAMP_NTZ', 'DECIMAL(38,0)')
    """
    name = portable(type_name)
    return _SPARK_NAMES.get(name, name)
